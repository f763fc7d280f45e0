"""MATLAB's .mat files: versions 4 to 7 through SciPy, and 7.3 through h5py."""

from __future__ import annotations

import io
import multiprocessing
import resource
import signal
import struct
import warnings
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from pcstrum._tools.files.contents import BadFile, Contents, expand_pointers, from_sparse, from_triplets

_MOST_GROWTH = 2000  # from a compressed file to its arrays
_SPARE_BYTES = 256 << 20
_FATAL_SIGNALS = signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGABRT, signal.SIGINT


def recognizes(data: bytes) -> bool:
    return data.startswith(b"MATLAB ") and b"MAT-file" in data[:20] or _is_version_4(data)


def read(data: bytes) -> Contents:
    """In a child process, since both libraries can crash on a damaged file or allocate what it asks for."""
    if data.startswith(b"MATLAB 7.3") and not find_spec("h5py"):
        raise BadFile("a MATLAB 7.3 file needs h5py: pip install h5py, or save the file with -v7")
    # The parent writes to no pipe, as a process pool would: PETSc makes a broken one fatal.
    answers, outlet = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(target=_answer, args=(data, outlet))
    with answers:
        with outlet:
            child.start()
        try:
            answer = answers.recv()
        except (EOFError, OSError):
            raise BadFile("it is a damaged MATLAB file") from None
        finally:
            child.kill()
            child.join()
    if isinstance(answer, MemoryError):
        raise BadFile("a header in it promises more than the file or the memory can hold")
    if isinstance(answer, Exception):
        raise answer
    return Contents("MATLAB", answer)


def _answer(data: bytes, outlet: Connection) -> None:
    try:
        outlet.send(_load(data))
    except Exception as error:
        outlet.send(error)


def _is_version_4(data: bytes) -> bool:
    """Such a file has no signature. It starts with a type, two sizes, a flag and the length of a name."""
    for order, types in (("<", range(53)), (">", range(1000, 1053))) if len(data) > 20 else ():
        kind, _, _, is_complex, name_length = struct.unpack_from(f"{order}5i", data)
        if kind in types and is_complex in (0, 1) and 1 < name_length <= 64:
            return True
    return False


def _load(data: bytes) -> dict[str, Any]:
    for fatal in _FATAL_SIGNALS:  # PETSc's handler would abort the parent too, and all of its ranks
        signal.signal(fatal, signal.SIG_DFL)
    warnings.simplefilter("ignore")
    with suppress(OSError, ValueError):  # not Linux, or the limit is lower already
        mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (mapped + _SPARE_BYTES + _MOST_GROWTH * len(data),) * 2)
    if data.startswith(b"MATLAB 7.3"):
        import h5py

        with h5py.File(io.BytesIO(data)) as file:
            return dict(_hdf5_arrays(file))
    variables = scipy.io.loadmat(io.BytesIO(data))
    return dict(_arrays({name: value for name, value in variables.items() if not name.startswith("__")}))


def _arrays(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Those inside structures too, such as the Problem.A of the SuiteSparse collection."""
    for name, value in variables.items():
        if sp.issparse(value):
            yield prefix + name, from_sparse(value)
        elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            yield from _arrays(dict(zip(value.dtype.names, value.item())), f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
            yield prefix + name, value


def _hdf5_arrays(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, item in group.items():
        kind = item.attrs.get("MATLAB_class")
        if "MATLAB_sparse" in item.attrs:
            pointers = item["jc"][()]
            rows, values = (_hdf5_values(item[key]) if key in item else np.empty(0) for key in ("ir", "data"))
            shape = int(item.attrs["MATLAB_sparse"]), len(pointers) - 1
            yield (
                prefix + name,
                from_triplets(shape, rows, expand_pointers(pointers, len(rows), 0), values, 0),
            )
        elif kind == b"struct":
            yield from _hdf5_arrays(item, f"{prefix}{name}.")
        elif kind in (b"double", b"single") and "MATLAB_empty" not in item.attrs:
            yield prefix + name, _hdf5_values(item).T


def _hdf5_values(dataset: Any) -> np.ndarray:
    values = dataset[()]
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
