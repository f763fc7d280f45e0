"""The program that calls METIS: `python metis_process.py LIBRARY INDEX_BYTES VERTICES EDGES`.

Its standard input is a socket. It reads the row starts, the neighbours and the weights there, and answers
with METIS's status and the order, all as METIS's integers. To start quickly, it does without NumPy.
"""

import _thread
import ctypes
import os
import sys

OK, OUT_OF_MEMORY = 1, -3


def main(library: str, index_bytes: int, vertices: int, edges: int) -> None:
    index = ctypes.c_int64 if index_bytes == 8 else ctypes.c_int32
    dissect = ctypes.CDLL(library).METIS_NodeND
    with open(0, "rb", closefd=False) as question, open(0, "wb", closefd=False) as answer:
        try:
            graph = [(index * length)() for length in (vertices + 1, edges, vertices)]
            order, inverse = (index * vertices)(), (index * vertices)()
            if any(question.readinto(part) < ctypes.sizeof(part) for part in graph):
                return
            _thread.start_new_thread(end_with_parent, ())
        except (MemoryError, RuntimeError):
            answer.write(index(OUT_OF_MEMORY))
            return
        answer.write(index(dissect(ctypes.byref(index(vertices)), *graph, None, order, inverse)))
        answer.write(order)


def end_with_parent() -> None:
    try:
        os.read(0, 1)
    finally:
        os._exit(1)


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
