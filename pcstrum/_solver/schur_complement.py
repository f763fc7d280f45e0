"""The Schur complement of a sparse matrix on some of its unknowns."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from pcstrum._policy.options import Options
from pcstrum._policy.records import Diagnosis

NOT_INVERTIBLE = "the block of the other unknowns cannot be inverted"
_COLUMNS_AT_ONCE = 64


def require_invertible(found: Diagnosis) -> None:
    if found.is_singular or found.fault:
        raise np.linalg.LinAlgError(f"{NOT_INVERTIBLE}: {found.cause or 'it is singular to rounding'}")


def require_exact_options(options: Options) -> None:
    if options.asks_for_compression or options.precision not in ("auto", "double"):
        raise ValueError("the Schur complement is exact, so the options must not ask for approximate factors")


def split_unknowns(size: int, indices: Any) -> tuple[np.ndarray, np.ndarray]:
    """The checked indices, in their order, and all others."""
    indices = np.asarray(indices)
    if indices.ndim != 1 or indices.size and indices.dtype.kind not in "iu":
        raise TypeError("the indices of a Schur complement must be a one-dimensional array of integers")
    if len(outside := indices[(indices < 0) | (indices >= size)]):
        raise ValueError(f"the indices hold {outside[0]}, outside the range 0 to {size - 1}")
    counts = np.bincount(indices := indices.astype(np.intp), minlength=size)
    if counts.max(initial=0) > 1:
        raise ValueError(f"the indices hold {counts.argmax()} more than once")
    return indices, np.flatnonzero(counts == 0)


def complement_from(
    solve: Callable[[np.ndarray], np.ndarray], A: sp.csr_array, indices: np.ndarray, interior: np.ndarray
) -> np.ndarray:
    """A22 - A21 A11^-1 A12, where `solve` applies A11^-1 to a block."""
    rows, columns = A[indices], sp.csc_array(A[interior][:, indices])
    wide = np.promote_types(A.dtype, np.float64)
    result, couplings = rows[:, indices].toarray().astype(wide), rows[:, interior]
    coupled = np.flatnonzero(np.diff(columns.indptr))
    for first in range(0, len(coupled), _COLUMNS_AT_ONCE):
        batch = coupled[first : first + _COLUMNS_AT_ONCE]
        result[:, batch] -= couplings @ solve(columns[:, batch].toarray().astype(wide))
    return result.astype(A.dtype, copy=False)
