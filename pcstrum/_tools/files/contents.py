"""What every reader returns, and the checks that the readers share.

No reader allocates in proportion to what a header claims, which is why sparse matrices stay in
coordinate form.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

# For each symmetry, the entry across the diagonal from a stored one.
MIRRORS: dict[str, Any] = {"symmetric": np.positive, "skew-symmetric": np.negative, "hermitian": np.conjugate}


class BadFile(ValueError):
    """Says what is wrong. Whoever opened the file adds its name."""


class UnknownFormat(BadFile):
    """Such as the notes in an archive."""


class BadEntry(BadFile):
    """About one of a run of numbers, whose line the reader of a text file can add."""

    def __init__(self, cause: str, entry: int) -> None:
        super().__init__(cause)
        self.entry = entry  # counted from 0


class Contents(NamedTuple):
    format: str
    arrays: dict[str, Any]  # dense or COO, by name; formats without names use A and b
    whereabouts: str = ""  # of the numbers in the file, for when their count is not the expected one


def require_shape(rows: int, columns: int) -> None:
    if not (0 <= rows < 2**31 and 0 <= columns < 2**31):
        raise BadFile(f"its size is given as {rows} x {columns}, but each side must be from 0 to 2^31 - 1")


def from_triplets(
    shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray, values: np.ndarray, first: int
) -> sp.coo_array:
    """A matrix from indices that count from `first`. Duplicates will be summed."""
    require_shape(*shape)
    indices = []
    for name, index, size in zip(("row", "column"), (rows, columns), shape):
        wrong = ~((index >= first) & (index < size + first) & (index == np.floor(index)))
        if wrong.any():
            entry = int(wrong.argmax())
            raise BadEntry(
                f"the {name} index {index[entry]:.15g} of entry {entry + 1} is out of range: "
                f"it must be an integer from {first} to {size + first - 1}",
                entry,
            )
        indices.append((index - first).astype(np.int32))
    return sp.coo_array((values, tuple(indices)), shape=shape)


def expand_pointers(pointers: np.ndarray, entries: int, first: int) -> np.ndarray:
    """The row or column of each entry, from where each row or column starts."""
    lengths = np.diff(pointers.astype(np.float64))  # as integers, damaged ones could wrap around
    if not len(pointers) or (pointers[0], pointers[-1]) != (first, entries + first) or not all(lengths >= 0):
        wrong = np.r_[pointers[:1] != first, ~(lengths >= 0)] | (pointers > entries + first)
        cause = f"the starts of its rows or columns do not rise from {first} to {entries + first}"
        raise BadEntry(cause, int(wrong.argmax()) if wrong.any() else len(lengths))
    return np.repeat(np.arange(first, len(lengths) + first), lengths.astype(np.int64))


def from_sparse(matrix: Any) -> sp.coo_array:
    """A matrix that SciPy has loaded. Its own conversions would crash on damaged index arrays."""
    if matrix.format in ("csr", "csc", "bsr"):
        outer = expand_pointers(matrix.indptr, len(matrix.indices), 0)
        if matrix.format != "bsr":
            rows, columns = (outer, matrix.indices) if matrix.format == "csr" else (matrix.indices, outer)
            return from_triplets(matrix.shape, rows, columns, matrix.data, 0)
        matrix.check_format(full_check=True)
    require_shape(*matrix.shape)
    if matrix.format == "dia" and matrix.data.size < max(matrix.shape):
        raise BadFile(f"it promises a side of {max(matrix.shape)}, but holds {matrix.data.size} entries")
    return sp.coo_array(matrix)


def mirrored(half: sp.coo_array, symmetry: str) -> sp.coo_array:
    """The whole of a matrix of which one entry of each pair is stored, unless its symmetry is general."""
    if symmetry == "general":
        return half
    size, rows, columns, values = half.shape[0], half.row, half.col, half.data
    if size != half.shape[1]:
        raise BadFile(f"it is called {symmetry}, but is rectangular: {size} x {half.shape[1]}")
    lower, upper = rows > columns, rows < columns
    if lower.any() and upper.any():
        below = rows[lower].astype(np.int64) * size + columns[lower]
        if np.isin(columns[upper].astype(np.int64) * size + rows[upper], below).any():
            raise BadFile(f"it is called {symmetry}, but stores both triangles: call it general")
    apart = lower | upper
    if symmetry == "skew-symmetric" and values[~apart].any():
        raise BadFile("it is called skew-symmetric, but its diagonal is not zero")
    places = np.r_[rows, columns[apart]], np.r_[columns, rows[apart]]
    return sp.coo_array((np.r_[values, MIRRORS[symmetry](values[apart])], places), shape=half.shape)
