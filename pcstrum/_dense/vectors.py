"""Between the caller's vectors and the double-precision blocks that the kernels take."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

Operator = Callable[[np.ndarray, int], np.ndarray]


def apply_operator(
    operator: Operator, size: int, dtype: np.dtype, vectors: ArrayLike, trans: str
) -> np.ndarray:
    """Apply an operator with scalars of `dtype`, or its transpose or adjoint, to a vector or a block.

    `operator(block, side)` gets a contiguous block that it must not change; side 1 asks for the transpose.
    """
    if trans not in ("N", "T", "H"):
        raise ValueError(f'trans is {trans!r}, but must be "N", "T" or "H"')
    given = np.asarray(vectors)
    if given.dtype.kind not in "biufc":
        raise TypeError(f"the vectors must hold numbers, not {given.dtype}")
    if given.ndim not in (1, 2) or len(given) != size:
        raise ValueError(f"the vectors must have the shape ({size},) or ({size}, k), not {given.shape}")
    result_type = np.result_type(dtype, given.dtype)
    if given.size == 0:
        return np.empty(given.shape, result_type)
    wide_type = np.complex128 if result_type.kind == "c" else np.float64
    block = np.require(given.reshape(size, -1), wide_type, ["A"])
    if not block.flags.forc:
        block = np.ascontiguousarray(block)
    side = int(trans != "N")
    if dtype.kind == "f" and result_type.kind == "c":
        parts = operator(np.ascontiguousarray(block).view(np.float64), side)
        result = np.ascontiguousarray(parts).view(np.complex128)
    elif dtype.kind == "c" and trans == "H":
        result = operator(block.conj(), side).conj()
    else:
        result = operator(block, side)
    return result.reshape(given.shape).astype(result_type, copy=False)
