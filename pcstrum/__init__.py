"""A multifrontal preconditioner for PETSc whose large fronts are compressed as HSS matrices."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pcstrum._petsc.pc import HSSMF
    from pcstrum._solver.factors import Factors

__all__ = ["HSSMF", "factorize"]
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

    The result has `solve`, `refactor`, `aslinearoperator` and `stats`. With the default options it is a
    preconditioner, and may be approximate; `compression="none"` makes it a direct solver.

    Compression keeps the columns of `near_null_space` accurate. Without them it does so for the constant of
    each field, of which `block_size` are interleaved, and given the nodes' `coordinates` for rotations too.
    """
    from pcstrum._solver.factors import Factors
    from pcstrum._solver.hints import checked_hints
    from pcstrum._solver.matrix import checked_matrix
    from pcstrum._solver.options import Options

    checked, matrix = Options(**options), checked_matrix(A)
    return Factors(matrix, checked, checked_hints(matrix.size, near_null_space, coordinates, block_size))


def __getattr__(name: str) -> Any:
    if name == "HSSMF":  # on demand, since it imports PETSc
        from pcstrum._petsc.pc import HSSMF

        return HSSMF
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
