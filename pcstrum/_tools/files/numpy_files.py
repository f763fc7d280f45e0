"""NumPy's .npy and .npz files, and the sparse matrices that SciPy keeps in the latter."""

from __future__ import annotations

import io
import math
import zipfile

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy

from pcstrum._tools.files.contents import BadFile, Contents, from_sparse


def read_npy(data: bytes) -> Contents:
    return Contents("NumPy .npy", {"A": _array(data)})


def read_npz(data: bytes) -> Contents:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise BadFile("it is a zip archive, but no .npz file: unpack it")
        arrays = {name.removesuffix(".npy"): _array(archive.read(name)) for name in names}
    if not {"format", "shape", "data"} <= arrays.keys():
        if "indptr" in arrays:
            raise BadFile("it does not say how its matrix is stored: write it with scipy.sparse.save_npz")
        return Contents("NumPy .npz", arrays)
    vectors = {"b": arrays["b"]} if "b" in arrays else {}
    return Contents("SciPy .npz", {"A": from_sparse(sp.load_npz(io.BytesIO(data))), **vectors})


def _array(data: bytes) -> np.ndarray:
    """`numpy.load` would allocate whatever the header asks for."""
    stream = io.BytesIO(data)
    is_first_version = npy.read_magic(stream) == (1, 0)
    shape, fortran, dtype = (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(
        stream
    )
    if dtype.hasobject:
        raise BadFile("it holds pickled objects, which are unsafe to load: use scipy.sparse.save_npz")
    count, remaining = math.prod(shape), len(data) - stream.tell()
    if not 0 <= count * dtype.itemsize <= remaining:
        raise BadFile(f"it is truncated: a header promises {count} values, but {remaining} bytes follow")
    return np.frombuffer(data, dtype, count, stream.tell()).reshape(shape, order="F" if fortran else "C")
