"""One factorization across MPI ranks. The cases are in mpi_cases.py, and each run has a time-out."""

import sys
from functools import partial
from pathlib import Path

import pytest

from support.host import COMPLEX, other_build
from support.processes import ROOT, last_number, mpiexec, passes_cases, succeeded

FACTORS = "exact_factors one_dense_front compressed_factors"


run_cases = partial(passes_cases, Path(__file__).with_name("mpi_cases.py"))


@pytest.mark.parametrize(
    ("ranks", "cases"),
    [
        (2, f"{FACTORS} iterations refactorization files"),
        (3, f"{FACTORS} automatic_choices whole_run hard_matrices other_operators null_spaces long_messages"),
        (4, "block_low_rank grids sub_communicators inner_solvers refactorization"),
        (5, "odd_shapes failures near_resonance"),
        (3, "failed_allocations failures_between_messages"),
        (2, "random_problems"),
        (3, "saved_parts"),
        (8, "exact_factors iterations"),
    ],
)
def test_cases(ranks, cases):
    run_cases(ranks, cases)


def test_complex_scalars():
    build = {} if COMPLEX else {"PETSC_DIR": other_build("petsc[0-9].*/*-complex")}
    run_cases(3, f"{FACTORS} hard_matrices block_low_rank", **build)


def test_64_bit_indices():
    run_cases(3, "hard_matrices refactorization", PETSC_DIR=other_build("petsc64-*/*-real"))


def test_public_matrices(shared):
    run_cases(3, "public_matrices", MATRICES=str(shared / "matrices"))


@pytest.mark.parametrize("ranks", [1, 2])
def test_threads_add_up_to_the_cores(ranks, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    run_cases(ranks, "threads", "--bind-to", "none")


def test_demo():
    output = succeeded(mpiexec(2, sys.executable, ROOT / "examples/demo.py", "-k", 16))
    assert last_number("relative residual", output) < 1e-6 and "ranks 2" in output
