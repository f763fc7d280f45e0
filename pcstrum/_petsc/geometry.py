"""What the host program knows about the mesh: block size, a DMDA, coordinates, a near-null space."""

from __future__ import annotations

import ctypes
import math
from ctypes import c_int, c_void_p
from typing import Any

import numpy as np
from petsc4py import PETSc

from pcstrum._petsc.library import PetscInt, borrow, call
from pcstrum._runtime.ranks import Ranks
from pcstrum._solver.hints import MOST_VECTORS, real_columns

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


def _coordinates(pc: PETSc.PC, mat: PETSc.Mat, unknowns: int, block_size: int) -> np.ndarray | None:
    """One row a node, from PCSetCoordinates or a DM. Programs give a point for each node, or each unknown."""
    stored = pc.query(COORDINATES)
    for dm in mat.getDM(), pc.getDM():
        if not stored and dm and dm.getType() in ("da", "plex"):
            stored = dm.getCoordinates()
    if not stored:
        return None if unknowns else np.empty((0, 0))
    points = np.array(stored.array_r.real, dtype=np.float64).reshape(-1, stored.getBlockSize())
    if len(points) == unknowns:
        points = np.ascontiguousarray(points[::block_size])
    return points if len(points) * block_size == unknowns and np.isfinite(points).all() else None


def _is_grid_of(dm: PETSc.DM, unknowns: int) -> bool:
    """A plane does not separate a periodic grid."""
    return (
        bool(dm)
        and dm.getType() == "da"
        and math.prod(dm.getSizes()) * dm.getDof() == unknowns
        and PETSc.DM.BoundaryType.PERIODIC not in dm.getBoundaryType()
    )


def _grid_points(dm: PETSc.DM) -> np.ndarray:
    """Each rank numbers the nodes of its own box, with x fastest."""
    corner, sides = dm.getCorners()
    return np.indices(sides[::-1], np.float32)[::-1].reshape(len(sides), -1).T + np.float32(corner)


def geometry_hints(pc: PETSc.PC, mat: PETSc.Mat) -> dict[str, Any]:
    """Keywords of `Hints`. Whatever does not fit the matrix is left out."""
    own, unknowns = mat.getSizes()[0]
    dm = next((dm for dm in (mat.getDM(), pc.getDM()) if _is_grid_of(dm, unknowns)), None)
    block_size = dm.getDof() if dm else max(mat.getBlockSize(), 1)
    hints = {"block_size": block_size, "coordinates": _coordinates(pc, mat, own, block_size)}
    if dm and dm.getComm().size == 1:
        hints["grid"] = (*dm.getSizes(), 1, 1)[:3]
    elif dm and dm.getComm().size == pc.getComm().size:
        hints["grid_points"] = _grid_points(dm)
    return hints


def near_null_hints(pc: PETSc.PC, ranks: Ranks) -> dict[str, Any]:
    """Likewise, from MatSetNearNullSpace on either matrix."""
    for mat in pc.getOperators()[::-1]:
        if space := mat.getNearNullSpace():
            columns = [np.ones(mat.getLocalSize()[1])] * space.hasConstant()
            columns += [vector.array_r.copy() for vector in space.getVecs()]
            if columns and ranks.all(np.isfinite(columns).all()):
                return {"near_null_space": real_columns(np.column_stack(columns[:MOST_VECTORS]), ranks)}
    return {}
