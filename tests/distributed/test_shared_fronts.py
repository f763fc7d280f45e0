"""Shared fronts on process grids. The cases are in front_cases.py."""

import sys
from pathlib import Path

import pytest

from support.host import COMPLEX, other_build
from support.processes import mpiexec, succeeded


def run_cases(ranks, cases, **variables):
    pytest.importorskip("mpi4py")
    script = Path(__file__).with_name("front_cases.py")
    output = succeeded(mpiexec(ranks, sys.executable, script, *cases.split(), **variables))
    assert output.count("passed ") == len(cases.split()), output


def test_a_rank_receives_less_as_ranks_are_added():
    run_cases(16, "falling_traffic")


def test_a_grid_with_a_short_row():
    results = "right_on_grids compressed_stages even_memory long_letters counted_traffic"
    run_cases(11, f"{results} failures_among_letters promised_sums")


def test_hermitian_fronts():
    build = {} if COMPLEX else {"PETSC_DIR": other_build("petsc[0-9].*/*-complex")}
    run_cases(8, "right_on_grids compressed_stages", **build)
