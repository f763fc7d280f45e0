"""A multifrontal preconditioner for PETSc whose large fronts are compressed as HSS matrices."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pcstrum._petsc.pc import HSSMF
    from pcstrum._solver.factors import Factors

__all__ = ["HSSMF", "factorize"]
__version__ = "0.1.0"


def factorize(A: Any, **options: Any) -> Factors:
    """Factor a square SciPy sparse matrix, without PETSc. The keywords are those of docs/options.md.

    The result has `solve`, `refactor`, `aslinearoperator` and `stats`. With the default options it is a
    preconditioner, and may be approximate; `compression="none"` makes it a direct solver.
    """
    from pcstrum._solver.factors import Factors
    from pcstrum._solver.options import Options

    return Factors(A, Options(**options))


def __getattr__(name: str) -> Any:
    if name == "HSSMF":  # on demand, since it imports PETSc
        from pcstrum._petsc.pc import HSSMF

        return HSSMF
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
