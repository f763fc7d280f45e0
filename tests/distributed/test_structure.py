"""Reducible and singular matrices across ranks. The cases are in structure_cases.py."""

from functools import partial
from pathlib import Path

import pytest

from support.host import COMPLEX, other_build
from support.processes import passes_cases

run_cases = partial(passes_cases, Path(__file__).with_name("structure_cases.py"))


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.parametrize(
    "cases",
    [
        "reducible_matrices own_digits triangular_matrices",
        "revealed_ranks rows_of_zeros loads interior_points true_residuals partial_matchings",
    ],
)
def test_cases(cases, ranks):
    run_cases(ranks, cases)


def test_complex_scalars():
    build = {} if COMPLEX else {"PETSC_DIR": other_build("petsc[0-9].*/*-complex")}
    run_cases(2, "reducible_matrices rows_of_zeros loads", **build)
