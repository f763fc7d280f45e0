"""Vectors between ranks, through the star forests that PETSc's own scatters are made of."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc


class StarForest:
    """A `Scatter`. Unlike a VecScatter, it moves rows of any width and type."""

    def __init__(self, comm: PETSc.Comm, own: int, owners: np.ndarray, numbers: np.ndarray) -> None:
        self._forest = PETSc.SF().create(comm)
        self._forest.setType("basic")
        self._forest.setGraph(own, None, np.column_stack([owners, numbers]).astype(PETSc.IntType).ravel())
        self._forest.setUp()

    def __del__(self) -> None:
        # petsc4py would keep it until someone collects on all ranks, but this type ends without a message.
        if PETSc.Sys.isInitialized() and not PETSc.Sys.isFinalized():
            self._forest.destroy()

    def fetch(self, own: np.ndarray, listed: np.ndarray) -> None:
        arguments = _row_type(own), own, listed, MPI.REPLACE
        self._forest.bcastBegin(*arguments)
        self._forest.bcastEnd(*arguments)

    def store(self, listed: np.ndarray, own: np.ndarray) -> None:
        arguments = _row_type(own), listed, own, MPI.REPLACE
        self._forest.reduceBegin(*arguments)
        self._forest.reduceEnd(*arguments)


def _row_type(array: np.ndarray) -> Any:
    return _type_of_size(array.itemsize * math.prod(array.shape[1:]))


@cache
def _type_of_size(size: int) -> Any:
    unit = next(unit for unit in (MPI.DOUBLE, MPI.INT, MPI.SIGNED_CHAR) if size % unit.size == 0)
    return unit if size == unit.size else unit.Create_contiguous(size // unit.size).Commit()
