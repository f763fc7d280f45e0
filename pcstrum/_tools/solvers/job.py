"""What `solve` and `tune` share: reading the system, and choosing the library and ranks for it."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable

import numpy as np

from pcstrum._tools.solvers.problem import Problem, dealt_out, load
from pcstrum._tools.solvers.scipy_solver import ScipySolver
from pcstrum._tools.solvers.solver import Solver
from pcstrum._tools.terminal import warn
from pcstrum._tools.world import World


def petsc_can_hold(problem: Problem, world: World) -> bool:
    return bool(world.petsc) and (not problem.is_complex or np.dtype(world.petsc.ScalarType).kind == "c")


def make_solver(problem: Problem, world: World) -> Solver:
    if not petsc_can_hold(problem, world):
        return ScipySolver(problem, world)
    from pcstrum._tools.solvers.petsc_solver import PetscSolver

    return PetscSolver(problem, world)


def run_job(arguments: Namespace, world: World, work: Callable[[Problem, World], int]) -> int:
    """Call `work` on every rank with its rows; or, where PETSc cannot hold them, on the root with all."""
    whole = world.on_root(lambda: load(arguments.matrix, arguments.rhs, arguments.scalar))
    if world.share(whole is not None and petsc_can_hold(whole, world)):
        problem, whole = dealt_out(whole, world), None
        return work(problem, world)

    def alone() -> int:
        assert whole
        if world.size > 1:
            warn(f"the system is complex and this PETSc is real, so only one of the {world.size} ranks works")
        return work(whole, World())

    return world.agree(alone)
