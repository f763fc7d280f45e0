"""A multifrontal preconditioner for PETSc whose large fronts are compressed as HSS matrices."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from os import PathLike

    import numpy as np

    from pcstrum._petsc.pc import HSSMF
    from pcstrum._solver.factors import Factors

__all__ = ["HSSMF", "factorize", "load", "register", "schur_complement"]
__version__ = "0.1.0"


def factorize(
    A: Any,
    *,
    near_null_space: Any = None,
    coordinates: Any = None,
    block_size: int | None = None,
    **options: Any,
) -> Factors:
    """Factor a square SciPy sparse matrix, without PETSc. The options are those of docs/options.md.

    docs/python.md lists what the result can do. With the default options it is a
    preconditioner, and may be approximate; `compression="none"` makes it a direct solver.

    Compression keeps the columns of `near_null_space` accurate. Without them it does so for the constant of
    each field, of which `block_size` are interleaved, and given the nodes' `coordinates` for rotations too.
    """
    from pcstrum._solver.factors import Factors
    from pcstrum._solver.hints import checked_hints
    from pcstrum._solver.matrix import checked_matrix, require_enough_entries
    from pcstrum._solver.options import Options

    checked = Options(**options)
    if checked.singular != "factor":
        require_enough_entries(A)
    matrix = checked_matrix(A)
    return Factors(matrix, checked, checked_hints(matrix.size, near_null_space, coordinates, block_size))


def load(path: str | PathLike[str], *, threads: int | None = None) -> Factors:
    """The factors that `save` wrote. The file is mapped, so nothing may write to it while they are in use."""
    from pathlib import Path

    from pcstrum._solver.factors import load_factors

    return load_factors(Path(path), threads)


def schur_complement(A: Any, indices: Any, **options: Any) -> np.ndarray:
    """The dense matrix A22 - A21 A11^-1 A12, where the 2 stands for these unknowns, in their order."""
    from pcstrum._solver import schur_complement
    from pcstrum._solver.options import Options

    return schur_complement.schur_complement(A, indices, Options(**options))


def register() -> None:
    """Let PETSc take `-pc_factor_mat_solver_type pcstrum`. The first call ever needs a compiler."""
    from pcstrum._petsc.package.building import register_package

    register_package()


def _unpickle(data: bytes) -> Factors:
    """Pickles name this function, so it must stay."""
    from pcstrum._solver.factors import load_factors

    return load_factors(data)


def __getattr__(name: str) -> Any:
    if name == "HSSMF":  # on demand, since it imports PETSc
        from pcstrum._petsc.pc import HSSMF

        return HSSMF
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
