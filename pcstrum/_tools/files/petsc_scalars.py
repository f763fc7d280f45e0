"""The scalars of a PETSc binary file, which does not say what they are.

The size of the file gives their width. Where two types have that width, the bits decide: the tail of a
mantissa, read as a number of its own, has an arbitrary exponent, and an imaginary part has not.
"""

from __future__ import annotations

import numpy as np

# Bytes per scalar, the most usual first. The last two are those of --with-precision=__float128.
WIDTHS = {
    "float64": 8,
    "complex128": 16,
    "float32": 4,
    "complex64": 8,
    "float16": 2,
    "float128": 16,
    "complex256": 32,
}
_SAMPLE = 1 << 16  # scalars
_ENOUGH_FOR_PROOF = 6  # distinct values


def decode(raw: memoryview, scalar: str) -> np.ndarray:
    """In double precision."""
    is_complex = scalar.startswith("complex")
    width = WIDTHS[scalar] // (1 + is_complex)
    with np.errstate(all="ignore"):
        reals = _from_quadruple(raw) if width == 16 else np.frombuffer(raw, f">f{width}").astype(np.float64)
    return reals.view(np.complex128) if is_complex else reals


def identify(raw: memoryview, width: int) -> tuple[str | None, str | None]:
    """The type of these scalars, or None if they are the start of wider ones; and a type they may also be."""
    if width == 32:
        return "complex256", None
    halves = decode(raw[: _SAMPLE * width], "float64" if width == 16 else "float32")
    heads, tails = np.abs(halves[: len(halves) - 1 : 2]), np.abs(halves[1::2])
    if width == 4:
        return None if _are_cut_doubles(heads, tails) else "float32", None
    heads, tails = np.unique(heads[heads != 0]), np.unique(tails[tails != 0])
    if not len(heads):
        return "float64" if width == 8 else "complex128", None
    if width == 8:
        if len(tails) >= _ENOUGH_FOR_PROOF and np.mean(_near(tails, heads, 2.0**20)) > 0.9:
            return "complex64", None
        return "float64", "complex64" if len(tails) and _near(tails, heads, 2.0**6).all() else None
    # The head of a quadruple has a longer exponent than a double, so read as one it stays close to 2.
    if 2.0**-8 < heads[0] and heads[-1] < 2.0**8 and not _near(tails, heads, 2.0**200).all():
        return "float128", None
    return "complex128", "float128" if 1.5 <= heads[0] and heads[-1] < 3 else None


def _are_cut_doubles(heads: np.ndarray, tails: np.ndarray) -> bool:
    nonzero = heads != 0
    if nonzero.sum() < 2 or tails[~nonzero].any():
        return False
    return bool(np.mean(_near(tails[nonzero], heads[nonzero], 2.0**12)) < 0.4)


def _near(values: np.ndarray, others: np.ndarray, factor: float) -> np.ndarray:
    with np.errstate(all="ignore"):
        return (values > others.min() / factor) & (values < others.max() * factor)


def _from_quadruple(raw: memoryview) -> np.ndarray:
    """IEEE binary128: a sign, 15 bits of exponent and 112 of mantissa."""
    high, low = np.frombuffer(raw, ">u8").reshape(-1, 2).T
    exponent = (high >> 48 & 0x7FFF).astype(np.int32)
    mantissa = 1 + (high & 2**48 - 1) / 2.0**48 + low / 2.0**112
    return np.where(high >> 63, -1, 1) * np.ldexp(mantissa, exponent - 16383)
