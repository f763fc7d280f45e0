"""METIS's nested dissection, from the copy inside pymetis."""

import ctypes
import os
import sys
import threading
from types import ModuleType

import numpy as np

from pcstrum._analysis.ordering.graph import Graph

_OK, _OUT_OF_MEMORY = 1, -3


def metis_order(graph: Graph) -> np.ndarray:
    """METIS cannot be interrupted and pymetis would hold the GIL: so a thread calls it, and may be left."""
    if len(graph.indices) == 0:  # METIS divides by zero on an empty graph
        return np.arange(graph.vertices, dtype=np.int32)
    pymetis = _import_pymetis()
    index = pymetis.zero_copy_dtype()
    if len(graph.indices) > np.iinfo(index).max:
        raise ValueError(f"the graph has {len(graph.indices)} edges, too many for this build of METIS")
    given = [np.array(each, index) for each in ([graph.vertices], graph.indptr, graph.indices, graph.weight)]
    order, inverse = np.empty((2, graph.vertices), index)
    dissect, status = ctypes.CDLL(pymetis._internal.__file__).METIS_NodeND, []

    def call() -> None:
        status.append(dissect(*(array.ctypes for array in given), None, order.ctypes, inverse.ctypes))

    worker = threading.Thread(target=call, daemon=True)
    try:
        worker.start()
    except RuntimeError as error:
        raise MemoryError("not enough memory for a thread to run METIS") from error
    while worker.is_alive():
        worker.join(0.1)  # any thread may have received the signal
    if status == [_OUT_OF_MEMORY]:
        raise MemoryError("not enough memory for METIS to order the matrix")
    if status != [_OK]:
        raise ValueError(f"METIS could not order the matrix: it returned {status}")
    return order.astype(np.int32)


def _import_pymetis() -> ModuleType:
    """Bind pymetis to its own METIS: PETSc may have loaded another, with integers of a different width."""
    flags = sys.getdlopenflags()
    is_sanitized = hasattr(ctypes.CDLL(None), "__asan_init")  # AddressSanitizer refuses a deep binding
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0) * (not is_sanitized))
    try:
        import pymetis
    finally:
        sys.setdlopenflags(flags)
    return pymetis
