"""Delayed pivots in shared fronts. The cases are in delay_cases.py."""

from functools import partial
from pathlib import Path

import pytest

from support.host import COMPLEX, other_build
from support.processes import passes_cases

run_cases = partial(passes_cases, Path(__file__).with_name("delay_cases.py"))
KINDS = "dense_fronts block_low_rank_fronts scaled_fronts"


@pytest.mark.parametrize("ranks", [2, 3, 4, 5, 9])
def test_solves_inertia_and_determinant(ranks):
    run_cases(ranks, KINDS)


@pytest.mark.parametrize("ranks", [2, 5])
def test_complex_scalars(ranks):
    build = {} if COMPLEX else {"PETSC_DIR": other_build("petsc[0-9].*/*-complex")}
    run_cases(ranks, KINDS, **build)


def test_threads_and_files_change_no_bit():
    run_cases(3, "same_bits")


@pytest.mark.skipif(COMPLEX, reason="the samples are real")
def test_files_of_every_format_load():
    """Shared fronts took no delayed pivots in format 1. The samples must never be written again."""
    passes_cases(Path(__file__).with_name("format_cases.py"), 2, "load_samples")
