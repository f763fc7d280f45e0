"""A multifrontal preconditioner for PETSc whose large fronts are compressed as HSS matrices."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from os import PathLike

    import numpy as np

    from pcstrum._petsc.pc import HSSMF
    from pcstrum._solver.interface import Analysis, Factorization, Solver

__all__ = ["HSSMF", "Solver", "analyze", "factorize", "load", "register", "schur_complement", "spsolve"]
__version__ = "0.1.0"


def factorize(
    A: Any,
    *,
    near_null_space: Any = None,
    coordinates: Any = None,
    block_size: int | None = None,
    **options: Any,
) -> Factorization:
    """Factor a square SciPy sparse matrix, without PETSc. The options are those of docs/options.md.

    docs/python.md lists what the result can do. With the default options it is a
    preconditioner, and may be approximate; `compression="none"` makes it a direct solver.

    Compression keeps the columns of `near_null_space` accurate. Without them it does so for the constant of
    each field, of which `block_size` are interleaved, and given the nodes' `coordinates` for rotations too.
    """
    from pcstrum._solver import interface

    return interface.factorize(
        A, dict(options, near_null_space=near_null_space, coordinates=coordinates, block_size=block_size)
    )


def analyze(A: Any, **options: Any) -> Analysis:
    """Order a matrix, and estimate what `factorize` would need with these keywords: see docs/sizing.md."""
    from pcstrum._solver import interface

    return interface.Analysis(A, options)


def spsolve(A: Any, b: Any, tolerance: float | None = None, **options: Any) -> np.ndarray:
    """`Solver(A, **options).solve(b, tolerance)`"""
    from pcstrum._solver import interface

    return interface.Solver(A, **options).solve(b, tolerance)


def load(path: str | PathLike[str], *, threads: int | None = None) -> Factorization:
    """The factors that `save` wrote. The file is mapped, so nothing may write to it while they are in use."""
    from pathlib import Path

    from pcstrum._solver import interface

    return interface.load(Path(path), threads)


def schur_complement(A: Any, indices: Any, **options: Any) -> np.ndarray:
    """The dense matrix A22 - A21 A11^-1 A12, where the 2 stands for these unknowns, in their order."""
    from pcstrum._solver import interface

    return interface.schur_complement(A, indices, options)


def register() -> None:
    """Let PETSc take `-pc_factor_mat_solver_type pcstrum`. The first call ever needs a compiler."""
    from pcstrum._petsc.package.building import register_package

    register_package()


def _unpickle(data: bytes) -> Factorization:
    """Pickles name this function, so it must stay."""
    from pcstrum._solver import interface

    return interface.load(data)


def __getattr__(name: str) -> Any:
    if name == "HSSMF":  # on demand, since it imports PETSc
        from pcstrum._petsc.pc import HSSMF

        return HSSMF
    if name == "Solver":
        from pcstrum._solver.interface import Solver

        return Solver
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
