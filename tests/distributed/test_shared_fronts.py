"""Shared fronts on process grids. The cases are in front_cases.py."""

from functools import partial
from pathlib import Path

from support.host import COMPLEX, other_build
from support.processes import passes_cases

run_cases = partial(passes_cases, Path(__file__).with_name("front_cases.py"))


def test_a_rank_receives_less_as_ranks_are_added():
    run_cases(16, "falling_traffic")


def test_a_grid_with_a_short_row():
    results = "right_on_grids compressed_stages even_memory long_packets counted_traffic"
    run_cases(11, f"{results} failures_among_packets promised_sums")


def test_hermitian_fronts():
    build = {} if COMPLEX else {"PETSC_DIR": other_build("petsc[0-9].*/*-complex")}
    run_cases(8, "right_on_grids compressed_stages", **build)
