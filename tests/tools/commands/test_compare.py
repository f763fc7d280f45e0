from pathlib import Path

import pytest

from pcstrum._tools.commands import compare
from pcstrum._tools.commands.peers import peers
from pcstrum._tools.solvers.problem import load
from pcstrum._tools.world import World

from support.command import needs_matplotlib, needs_mpi, needs_petsc, report


def turn(options, ranks=1, seconds=300):
    compare.leave_problem(Path.cwd(), load("P3D:16"))
    return compare.run_solver(Path.cwd(), "solver", options, ranks, seconds)


@needs_petsc
@needs_matplotlib
def test_every_solver_at_hand_solves_the_same_system():
    results = report("compare", "P3D:8", "--plot", "plot.svg", "-ksp_rtol", "1e-4")["solvers"]
    ran = {each["solver"]: each for each in results if each["outcome"] != "skipped: not in this PETSc"}
    assert len(results) == 7 and {"pcstrum", "GAMG", "ILU"} <= ran.keys()
    assert all(each["converged"] and each["residual"] < 1e-4 for each in ran.values())
    assert ran["pcstrum"]["iterations"] == 1 and ran["ILU"]["residual"] > 1e-8
    assert "Time to solution" in Path("plot.svg").read_text()


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=needs_mpi)])
def test_the_time_limit_ends_a_solver(ranks):
    assert turn({}, ranks, seconds=1e-4).outcome == "stopped at the time limit of 0.0001 s"


def test_a_failure_becomes_a_row_with_its_cause():
    result = turn({"pc_hssmf_max_memory": "1K"})
    assert not result.converged and "max_memory" in result.outcome


def test_peers_that_cannot_take_part_say_why():
    assert set(peers(load("P3D:3"), World()).values()) == {"needs petsc4py"}
    world = World(pytest.importorskip("petsc4py.PETSc"))
    assert peers(load("C3D:3"), world)["CHOLMOD"] in ("needs a positive definite matrix", "not in this PETSc")
