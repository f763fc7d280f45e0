"""A checked matrix or right-hand side from a file in any format. Each error names the file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from pcstrum._tools.files.blame import blaming
from pcstrum._tools.files.columns import FORMAT as PLAIN_TEXT
from pcstrum._tools.files.contents import Contents
from pcstrum._tools.files.formats import read_stream


def read_system(path: Path, scalar: str | None = None) -> tuple[sp.csr_array, Any, str]:
    """The matrix, the right-hand side that came with it (unchecked) or None, and the name of the format."""
    with blaming(path):
        contents = _read(path, scalar)
        if contents.format == PLAIN_TEXT:
            raise ValueError("it holds bare numbers: a matrix needs a header, such as Matrix Market's")
        return (
            _checked_matrix(_the_matrix(contents.arrays)),
            _named(contents.arrays, "b", "rhs"),
            contents.format,
        )


def read_vectors(path: Path, rows: int, scalar: str | None = None) -> np.ndarray:
    with blaming(path):
        _, arrays, whereabouts = _read(path, scalar)
        vectors = _named(arrays, "b", "rhs")
        if vectors is None:
            fitting = [
                name for name, array in arrays.items() if rows in array.shape and not sp.issparse(array)
            ]
            vectors = arrays[_only(fitting or list(arrays), "right-hand side", "b")]
        return checked_vectors(vectors, rows, whereabouts)


def checked_vectors(vectors: Any, rows: int, whereabouts: str = "") -> np.ndarray:
    """As the columns of a dense array."""
    shape = vectors.shape
    if shape in ((rows,), (1, rows)):
        vectors = vectors.reshape((rows, 1))
    elif len(shape) != 2 or shape[0] != rows or shape[1] == 0:
        size = " x ".join(map(str, shape)) or "1"
        cause = f"the right-hand side has the size {size}, but the matrix has {rows} rows"
        raise ValueError(f"{cause}; {whereabouts}" if whereabouts else cause)
    if sp.issparse(vectors):
        if vectors.shape[1] > max(min(vectors.nnz, rows - 1), 1):
            raise ValueError(f"it holds a sparse {rows} x {shape[1]} matrix, not a right-hand side")
        vectors = vectors.toarray()
    vectors = _in_double(vectors)
    if not np.isfinite(vectors).all():
        row = np.isfinite(vectors).all(axis=1).argmin() + 1
        raise ValueError(f"the right-hand side has NaN or Inf in row {row}, counting from 1")
    return vectors


def _read(path: Path, scalar: str | None) -> Contents:
    with path.open("rb") as stream:
        return read_stream(stream, scalar)


def _named(arrays: dict[str, Any], *names: str) -> Any:
    """The array with one of these names. One that is nested less deeply in a structure goes first."""
    matches = [name for name in arrays if name.rpartition(".")[2] in names]
    depth = min((name.count(".") for name in matches), default=0)
    matches = [name for name in matches if name.count(".") == depth]
    return arrays[_only(matches, "choice", names[0])] if matches else None


def _only(names: list[str], role: str, usual_name: str) -> str:
    if not names:
        raise ValueError(f"it holds no {role}")
    if len(names) > 1:
        raise ValueError(f"it holds more than one {role} ({', '.join(names[:6])}): name yours {usual_name}")
    return names[0]


def _the_matrix(arrays: dict[str, Any]) -> Any:
    if (matrix := _named(arrays, "A")) is not None:
        return matrix
    matrices = [name for name, array in arrays.items() if array.ndim == 2 and min(array.shape) > 1]
    sparse = [name for name in matrices if sp.issparse(arrays[name])]
    return arrays[_only(sparse or matrices, "matrix", "A")]


def _checked_matrix(matrix: Any) -> sp.csr_array:
    if matrix.ndim != 2:
        raise ValueError(f"it holds an array of the shape {matrix.shape}, not a matrix")
    rows, columns = matrix.shape
    if rows != columns:
        raise ValueError(f"the matrix must be square, but it is rectangular: {rows} x {columns}")
    if rows == 0:
        raise ValueError("the matrix has no rows")
    entries = matrix if sp.issparse(matrix) else sp.coo_array(_in_double(matrix))
    if entries.nnz < rows:  # known before anything is allocated for each row
        raise ValueError(
            f"the matrix is structurally singular: it promises {rows} rows, but holds {entries.nnz} entries"
        )
    result = sp.csr_array((_in_double(entries.data), (entries.row, entries.col)), shape=matrix.shape)
    if not np.isfinite(result.data).all():
        entry = np.isfinite(result.data).argmin()
        row, column = np.searchsorted(result.indptr, entry, "right"), result.indices[entry] + 1
        raise ValueError(f"the matrix has NaN or Inf in row {row}, column {column}, counting from 1")
    return result


def _in_double(values: np.ndarray) -> np.ndarray:
    """Real if they can be, since a complex PETSc stores real systems as complex ones too."""
    if values.dtype.kind not in "biufc":
        raise ValueError(f"it holds values of the type {values.dtype}, not numbers")
    with np.errstate(all="ignore"):
        if values.dtype.kind == "c" and values.imag.any():
            return values.astype(np.complex128)
        return values.real.astype(np.float64)
