"""The analysis on all ranks. The cases are in analysis_cases.py."""

from functools import partial
from pathlib import Path

import pytest

from support.host import other_build
from support.processes import passes_cases

run_cases = partial(passes_cases, Path(__file__).with_name("analysis_cases.py"))


@pytest.mark.parametrize(
    ("ranks", "cases"),
    [
        (2, "odd_graphs random_problems refactorization clustered_again strays_after_nodes"),
        (3, "compressed_factors hard_matrices null_spaces saved_parts gathering_refused"),
        (3, "failures_between_messages merged_fronts structurally_singular"),
        (5, "odd_graphs odd_shapes saddle_points"),
        (8, "good_orderings nothing_whole"),
    ],
)
def test_cases(ranks, cases):
    run_cases(ranks, cases)


def test_64_bit_indices():
    run_cases(3, "odd_graphs", PETSC_DIR=other_build("petsc64-*/*-real"))


def test_public_matrices(shared):
    run_cases(3, "public_matrices", MATRICES=str(shared / "matrices"))
