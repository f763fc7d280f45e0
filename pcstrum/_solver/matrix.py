"""The solver's own form of a sparse matrix, and the checks that the caller's matrix passes to become one."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from pcstrum._analysis.preparation.partition import WHOLE, Outside, Partition, canonical_view
from pcstrum._solver.checks.csr import diagonal_of

_CHUNK = 1 << 17  # entries looked at together, so that NumPy's temporaries stay in the cache


@dataclass(frozen=True, eq=False)
class Matrix:
    """A square CSR matrix with finite entries. Its arrays may be the caller's: never write to them."""

    indptr: np.ndarray  # int64
    indices: np.ndarray  # int32, increasing within each row
    data: np.ndarray  # float32, float64, complex64 or complex128
    partition: Partition = WHOLE

    @property
    def size(self) -> int:
        """The number of this rank's rows."""
        return len(self.indptr) - 1

    @property
    def dtype(self) -> np.dtype:
        return self.data.dtype

    @property
    def entries(self) -> int:
        """In this rank's rows."""
        return sum(len(block.data) for block in self.blocks())

    def blocks(self) -> list[Matrix | Outside]:
        return [self, self.partition.outside] if self.partition.outside else [self]

    def row_lengths(self) -> np.ndarray:
        return reduce(np.add, (np.diff(block.indptr) for block in self.blocks()))

    def totals(self) -> tuple[int, int]:
        """The rows and the entries of the whole matrix."""
        rows, entries = self.partition.ranks.sum([self.size, self.entries])
        return int(rows), int(entries)

    def scipy(self) -> sp.csr_array:
        """A view of the diagonal block."""
        return canonical_view(self.indptr, self.indices, self.data, self.size)

    def without_entries(self) -> Matrix:
        """Its row starts take no memory, as long as nothing writes to them."""
        arrays = np.zeros(self.size + 1, np.int64), np.empty(0, np.int32), np.empty(0, self.dtype)
        return Matrix(*arrays, self.partition.with_outside(None))

    def copy(self) -> Matrix:
        return self._changed(np.copy, "indptr", "indices", "data")

    def moduli(self) -> Matrix:
        return self._changed(np.abs, "data")

    def _changed(self, change: Callable[[np.ndarray], np.ndarray], *names: str) -> Matrix:
        def changed(block: Any) -> Any:
            return block and replace(block, **{name: change(getattr(block, name)) for name in names})

        return replace(changed(self), partition=self.partition.with_outside(changed(self.partition.outside)))

    def transposed(self) -> Matrix:
        """A^T, without conjugation."""
        columns = self.scipy().tocsc()
        inner = _packed(columns.indptr, columns.indices, columns.data)
        return replace(inner, partition=self.partition.transposed())

    @cached_property
    def by_columns(self) -> Matrix:
        """`transposed`, for as long as this matrix lives, or until it is deleted."""
        return self.transposed()

    @cached_property
    def diagonal(self) -> np.ndarray:
        return diagonal_of(self.indptr, self.indices, self.data)

    @cached_property
    def pattern_digest(self) -> bytes:
        """160 bits a rank that are equal for equal sizes and patterns, whatever the values."""
        digest = hashlib.sha1(self.size.to_bytes(8, "little"), usedforsecurity=False)  # hashlib's fastest
        for block in self.blocks():
            digest.update(block.indptr.data)
            digest.update(block.indices.data)
        if outside := self.partition.outside:
            digest.update(outside.ghosts.names.data)
        return b"".join(self.partition.ranks.listed(digest.digest()))


def checked_matrix(A: Any) -> Matrix:
    """Check a SciPy sparse matrix or array and bring it to canonical form, copying only what must change.

    Duplicates are summed and explicit zeros kept. A is left exactly as it was, cached flags included.
    """
    if isinstance(A, Matrix):
        return A
    if not sp.issparse(A):
        raise TypeError(f"the matrix must be a SciPy sparse matrix or array, not {type(A).__name__}")
    if len(A.shape) != 2:
        raise ValueError(f"the matrix must have two dimensions, but its shape is {A.shape}")
    size = A.shape[0]
    if size != A.shape[1]:
        raise ValueError(f"the matrix must be square, but it is rectangular: {size} x {A.shape[1]}")
    require_size(size)
    scalar_type = _scalar_type(A.dtype)

    # SciPy's conversions trust the index arrays, so these are checked first.
    if A.format == "csr":
        matrix = _from_rows(A, scalar_type)
    elif A.format == "csc":
        matrix = _from_rows(A, scalar_type).transposed()
    elif A.format == "bsr":
        matrix = _from_rows(_expanded_blocks(A, scalar_type), scalar_type)
    elif A.format == "coo":
        matrix = _from_rows(_sorted_triplets(A, scalar_type), scalar_type)
    else:
        if A.format == "lil" and [len(row) for row in A.rows] != [len(row) for row in A.data]:
            raise _corrupt("the lists of columns and of values differ in length")
        matrix = _from_rows(A.tocsr(), scalar_type)
    require_finite(matrix)
    return matrix


def require_enough_entries(A: Any) -> None:
    """Refuse a SciPy matrix that has very many empty rows, before `checked_matrix` spends anything on each.

    With only a chunk of them the analysis is quick too, and it can name the row.
    """
    if sp.issparse(A) and A.shape == (size := A.shape[0], size) and size - A.nnz > _CHUNK:
        require_size(size)
        cause = f"it has {size} rows, but at least {size - A.nnz} of them have no entry"
        raise np.linalg.LinAlgError(f"the matrix is structurally singular: {cause}")


def require_size(size: int) -> None:
    if size >= 2**31:
        raise ValueError(f"the matrix has {size} rows, but must have fewer than 2^31")


def _scalar_type(dtype: np.dtype) -> np.dtype:
    if dtype.kind in "biu":
        return np.dtype(np.float64)
    if dtype.char in "efdFD":
        return np.promote_types(dtype.char, np.float32)
    raise TypeError(f"unsupported dtype {dtype}: use float32, float64, complex64 or complex128")


def _packed(indptr: np.ndarray, indices: np.ndarray, data: np.ndarray) -> Matrix:
    return Matrix(_flat(indptr, np.int64), _flat(indices, np.int32), _flat(data, data.dtype))


def _flat(array: np.ndarray, dtype: Any) -> np.ndarray:
    """The array itself if it is contiguous, aligned and of that type, else a copy that is."""
    return np.require(array, dtype, ["C", "A"])


def _from_rows(A: Any, scalar_type: np.dtype) -> Matrix:
    """Read the three arrays of a compressed format as rows."""
    size = A.shape[0]
    indptr, indices, data = _checked_arrays(A, size, size, entry_shape=())
    matrix = _packed(indptr, indices, data.astype(scalar_type, copy=False))
    if _rows_increase(matrix):
        return matrix
    summed = sp.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=A.shape, copy=True)
    summed.sum_duplicates()
    return _packed(summed.indptr, summed.indices, summed.data)


def _expanded_blocks(A: Any, scalar_type: np.dtype) -> sp.csr_array:
    block = np.shape(A.data)[1:]
    if len(block) != 2 or any(side == 0 or A.shape[0] % side for side in block):
        raise _corrupt(f"blocks of shape {block} do not tile it")
    indptr, indices, data = _checked_arrays(A, A.shape[0] // block[0], A.shape[1] // block[1], block)
    return sp.bsr_array((data.astype(scalar_type, copy=False), indices, indptr), shape=A.shape).tocsr()


def _sorted_triplets(A: Any, scalar_type: np.dtype) -> sp.csr_array:
    if not np.shape(A.row) == np.shape(A.col) == np.shape(A.data):
        raise _corrupt("row, col and data differ in length")
    for name in ("row", "col"):
        _require_within(_index_array(A, name), A.shape[0], name)
    # Promotion comes first, since duplicates would overflow a small integer type.
    return sp.coo_array((A.data.astype(scalar_type, copy=False), (A.row, A.col)), shape=A.shape).tocsr()


def _checked_arrays(A: Any, rows: int, columns: int, entry_shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """The indptr, indices and data of a compressed format, without any spare room at the end."""
    indptr, indices, data = _index_array(A, "indptr"), _index_array(A, "indices"), np.asarray(A.data)
    if len(indptr) != rows + 1:
        raise _corrupt(f"indptr has {len(indptr)} entries instead of {rows + 1}")
    if indptr[0] != 0 or (indptr[1:] < indptr[:-1]).any():
        raise _corrupt("indptr must start at 0 and never decrease")
    if data.shape != (len(indices), *entry_shape):
        raise _corrupt(f"there are {len(indices)} indices, but data has shape {data.shape}")
    count = int(indptr[-1])
    if count > len(indices):
        raise _corrupt(f"indptr ends at {count}, but there are only {len(indices)} indices")
    _require_within(indices[:count], columns, "indices")
    return indptr, indices[:count], data[:count]


def _index_array(A: Any, name: str) -> np.ndarray:
    array = np.asarray(getattr(A, name))
    if array.ndim != 1 or array.dtype.kind not in "iu":
        raise _corrupt(f"{name} must be a one-dimensional array of integers")
    return array


def _require_within(indices: np.ndarray, limit: int, name: str) -> None:
    for chunk in _chunks(len(indices)):
        for extreme in (int(indices[chunk].min()), int(indices[chunk].max())):
            if not 0 <= extreme < limit:
                raise _corrupt(f"{name} holds {extreme}, outside the range 0 to {limit - 1}")


def _rows_increase(matrix: Matrix) -> bool:
    """Whether an index fails to exceed its predecessor only where a row starts."""
    indptr, indices = matrix.indptr, matrix.indices
    earlier, later = indices[:-1], indices[1:]
    for chunk in _chunks(len(later)):
        descents = later[chunk] <= earlier[chunk]
        first, last = np.searchsorted(indptr, [chunk.start + 1, chunk.stop + 1])
        descents[indptr[first:last] - (chunk.start + 1)] = False
        if descents.any():
            return False
    return True


def require_finite(matrix: Matrix) -> None:
    first = matrix.partition.first
    for block in matrix.blocks():
        for chunk in _chunks(len(block.data)):
            values = block.data[chunk]
            if not np.isfinite(values.view(values.real.dtype)).all():
                position = chunk.start + int(np.isfinite(values).argmin())
                row = first + np.searchsorted(block.indptr, position, side="right") - 1
                index = block.indices[position]
                column = block.ghosts.names[index] if isinstance(block, Outside) else first + index
                kind = "NaN" if np.isnan(block.data[position]) else "Inf"
                raise ValueError(f"the matrix has {kind} in row {row}, column {column}")


def _chunks(length: int) -> Iterator[slice]:
    return (slice(start, min(start + _CHUNK, length)) for start in range(0, length, _CHUNK))


def _corrupt(cause: str) -> ValueError:
    return ValueError(f"the matrix has corrupt index arrays: {cause}")
