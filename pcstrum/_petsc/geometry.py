"""What the host program knows about the mesh: block size, a DMDA, coordinates."""

from __future__ import annotations

import ctypes
import math
from ctypes import c_int, c_void_p
from typing import Any

import numpy as np
from petsc4py import PETSc

from pcstrum._petsc.library import PetscInt, borrow, call

COORDINATES = "pcstrum_coordinates"
PETSC_ERR_MEM = 55


@ctypes.CFUNCTYPE(c_int, c_void_p, PetscInt, PetscInt, c_void_p)
def _set_coordinates(pc: int, dimension: int, points: int, address: int | None) -> int:
    """PCSetCoordinates. The copy hangs on the PC, so that it outlives a change of context."""
    if not (address and points > 0 and 1 <= dimension <= 3):
        return 0
    try:
        copy = PETSc.Vec().createSeq(points * dimension, bsize=dimension, comm=PETSc.COMM_SELF)
        copy.setArray(borrow(address, points * dimension, PETSc.RealType))
        call("PetscObjectCompose", pc, COORDINATES.encode(), c_void_p(copy.handle))
    except (MemoryError, PETSc.Error):
        return PETSC_ERR_MEM
    return 0


def listen_for_coordinates(pc: PETSc.PC, listen: bool) -> None:
    """PETSc drops the coordinates given to a PC unless it has this method, which a Python PC lacks."""
    method = _set_coordinates if listen else None
    call("PetscObjectComposeFunction_Private", pc.handle, b"PCSetCoordinates_C", method)


def _coordinates(pc: PETSc.PC, unknowns: int, block_size: int) -> np.ndarray | None:
    """One row a node. Programs give a point for each node, or for each unknown."""
    stored = pc.query(COORDINATES)
    if not stored:
        return None
    points = np.array(stored.array_r.real, dtype=np.float64).reshape(-1, stored.getBlockSize())
    if len(points) == unknowns:
        points = np.ascontiguousarray(points[::block_size])
    return points if len(points) * block_size == unknowns and np.isfinite(points).all() else None


def _is_grid_of(dm: PETSc.DM, unknowns: int) -> bool:
    """On one rank a DMDA numbers its nodes with x fastest. A plane does not separate a periodic one."""
    return (
        bool(dm)
        and dm.getType() == "da"
        and dm.getComm().size == 1
        and math.prod(dm.getSizes()) * dm.getDof() == unknowns
        and PETSc.DM.BoundaryType.PERIODIC not in dm.getBoundaryType()
    )


def geometry_hints(pc: PETSc.PC, mat: PETSc.Mat) -> dict[str, Any]:
    """Keywords of `Factors`. Whatever does not fit the matrix is left out."""
    unknowns = mat.getSize()[0]
    block_size, grid = max(mat.getBlockSize(), 1), None
    for dm in (mat.getDM(), pc.getDM()):
        if _is_grid_of(dm, unknowns):
            block_size, grid = dm.getDof(), (*dm.getSizes(), 1, 1)[:3]
            break
    return {"block_size": block_size, "grid": grid, "coordinates": _coordinates(pc, unknowns, block_size)}
