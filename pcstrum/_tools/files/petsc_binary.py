"""PETSc's binary format: big-endian objects, one after another.

PETSc itself reads only the index width and scalar type that it was built with.
"""

from __future__ import annotations

from typing import Any, BinaryIO

import numpy as np

from pcstrum._tools.files import petsc_scalars
from pcstrum._tools.files.contents import BadFile, Contents, expand_pointers, from_triplets, require_shape
from pcstrum._tools.terminal import warn

_VECTOR, _MATRIX = 1211214, 1211216
_CLASSES = range(1211211, 1211226)  # the first integer of any object that PETSc stores
_DENSE = -1  # in place of the number of entries


def recognizes(data: bytes) -> bool:
    return _index_width(data) is not None


def read(data: bytes, scalar: str | None) -> Contents:
    """The first matrix and the first vector; a dense matrix after the first one counts as vectors."""
    reader = _Reader(data, scalar)
    arrays: dict[str, Any] = {}
    while len(arrays) < 2 and (kind := reader.next_class()) in (_VECTOR, _MATRIX):
        array = reader.vector() if kind == _VECTOR else reader.matrix()
        is_rhs = kind == _VECTOR or "A" in arrays and isinstance(array, np.ndarray)
        if not is_rhs and "A" in arrays:
            warn("the PETSc file holds several matrices; the first is taken")
        arrays.setdefault("b" if is_rhs else "A", array)
    return Contents(f"PETSc binary, {8 * reader.index_width}-bit indices, {reader.scalar}", arrays)


def write_vectors(stream: BinaryIO, vectors: np.ndarray) -> None:
    """One as a Vec and several as a dense Mat, with PETSc's default of 32-bit indices."""
    rows, columns = vectors.shape
    header = [_VECTOR, rows] if columns == 1 else [_MATRIX, rows, columns, _DENSE]
    stream.write(np.array(header, ">i4").tobytes())
    stream.write(vectors.astype(vectors.dtype.newbyteorder(">")).tobytes())


def _index_width(data: bytes) -> int | None:
    return next((width for width in (4, 8) if int.from_bytes(data[:width]) in (_VECTOR, _MATRIX)), None)


class _Reader:
    def __init__(self, data: bytes, scalar: str | None) -> None:
        self._rest = memoryview(data)
        self.index_width = _index_width(data) or 4
        self.scalar = scalar

    def next_class(self) -> int | None:
        return int(self._integers(1, "header")[0]) if self._rest else None

    def vector(self) -> np.ndarray:
        return self._scalars(int(self._integers(1, "header")[0]))

    def matrix(self) -> Any:
        rows, columns, entries = map(int, self._integers(3, "header"))
        require_shape(rows, columns)
        if entries == _DENSE:
            return self._scalars(rows * columns).reshape(rows, columns)
        lengths = self._integers(rows, "row lengths")
        indices = self._integers(entries, "column indices")
        row_of_entry = expand_pointers(np.r_[0, np.cumsum(lengths, dtype=np.float64)], entries, 0)
        return from_triplets((rows, columns), row_of_entry, indices, self._scalars(entries), 0)

    def _take(self, count: int, width: int, name: str) -> memoryview:
        if count < 0:
            raise BadFile(f"its header promises {count} {name}")
        if count * width > len(self._rest):
            raise BadFile(
                f"it is truncated: {count * width} bytes of {name} are promised, but {len(self._rest)} remain"
            )
        taken, self._rest = self._rest[: count * width], self._rest[count * width :]
        return taken

    def _integers(self, count: int, name: str) -> np.ndarray:
        return np.frombuffer(self._take(count, self.index_width, name), f">i{self.index_width}")

    def _scalars(self, count: int) -> np.ndarray:
        self.scalar = self.scalar or self._identify_scalar(count)
        width = petsc_scalars.WIDTHS[self.scalar]
        if count * width < len(self._rest) and not self._object_ends_at(count * width):
            raise BadFile(f"it is truncated or damaged: no object starts after {count} {self.scalar} values")
        return petsc_scalars.decode(self._take(count, width, "values"), self.scalar)

    def _identify_scalar(self, count: int) -> str:
        for width in (8, 16, 4, 32):
            if self._object_ends_at(count * width):
                scalar, rival = petsc_scalars.identify(self._rest[: count * width], width)
                if rival:
                    warn(f"the PETSc file is read as {scalar}; if it holds {rival}, give --scalar {rival}")
                if scalar:
                    return scalar
        raise BadFile(
            f"it is truncated or damaged: {len(self._rest)} bytes remain for the {count} values it promises"
        )

    def _object_ends_at(self, offset: int) -> bool:
        following = self._rest[offset : offset + self.index_width]
        return offset == len(self._rest) or offset >= 0 and int.from_bytes(following) in _CLASSES
