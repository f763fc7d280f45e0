"""The solvers that `pcstrum compare` runs beside pcstrum: their options, and when they cannot take part."""

from __future__ import annotations

from pcstrum._tools.petsc_options import Options
from pcstrum._tools.solvers.job import petsc_can_hold
from pcstrum._tools.solvers.problem import Problem
from pcstrum._tools.world import World

_PACKAGES = {"MUMPS": "mumps", "SuperLU_DIST": "superlu_dist", "CHOLMOD": "suitesparse", "BoomerAMG": "hypre"}


def peers(problem: Problem, world: World) -> dict[str, Options | str]:
    """For each, its options or the reason why it is left out."""
    matrix = problem.matrix
    rounding = 1e-14 * abs(matrix).max()
    symmetric, hermitian = (abs(matrix - other).max() <= rounding for other in (matrix.T, matrix.T.conj()))

    def direct(package: str, cholesky: bool) -> Options:
        return {"pc_type": "cholesky" if cholesky else "lu", "pc_factor_mat_solver_type": package}

    outer, inner = ({}, "") if world.size == 1 else ({"pc_type": "bjacobi"}, "sub_")
    found: dict[str, Options | str] = {
        # MUMPS guesses its workspace, and stops if the guess is too small.
        "MUMPS": direct("mumps", symmetric) | {"mat_mumps_icntl_14": "60"},
        "SuperLU_DIST": direct("superlu_dist", False),
        "CHOLMOD": direct("cholmod", True),
        "BoomerAMG": {"pc_type": "hypre", "pc_hypre_type": "boomeramg"},
        "GAMG": {"pc_type": "gamg"},
        "ILU": outer | {f"{inner}pc_type": "ilu", f"{inner}pc_factor_shift_type": "nonzero"},
    }
    if not hermitian or (matrix.diagonal().real <= 0).any():
        found["CHOLMOD"] = "needs a positive definite matrix"
    elif world.size > 1:
        found["CHOLMOD"] = "runs on one rank only"
    if not petsc_can_hold(problem, world):
        return dict.fromkeys(found, "needs a complex PETSc" if world.petsc else "needs petsc4py")
    absent = [name for name, package in _PACKAGES.items() if not world.petsc.Sys.hasExternalPackage(package)]
    return found | dict.fromkeys(absent, "not in this PETSc")
