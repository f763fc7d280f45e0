"""Fill-reducing orderings of a graph's vertices."""

import math
import os
import sys
from types import ModuleType

import numpy as np

from .dissection import dissect
from .geometric import dissect_grid
from .graph import Graph


def order_vertices(
    graph: Graph, ordering: str, grid: tuple[int, ...] | None, coordinates: np.ndarray | None, threads: int
) -> tuple[np.ndarray, str]:
    """The vertices in the order of their elimination, and the name of the method that was used."""
    if grid is not None and (min(grid) < 1 or graph.unknowns % math.prod(grid)):
        shape = " x ".join(map(str, grid))
        raise ValueError(f"a grid of {shape} points does not fit a matrix of {graph.unknowns} rows")
    if ordering == "auto":
        order = dissect(graph, threads)
        if order is not None:
            return order, "dissection"
        ordering = "metis"
    if ordering == "natural":
        return np.argsort(graph.members[graph.member_start[:-1]], kind="stable").astype(np.int32), ordering
    if ordering == "metis":
        return _metis_order(graph), ordering
    if ordering != "geometric":
        raise ValueError(f"unknown ordering {ordering!r}")
    if grid is None:
        raise ValueError("the geometric ordering needs a grid")
    return dissect_grid(graph, _grid_points(graph, grid)), ordering


def _grid_points(graph: Graph, grid: tuple[int, ...]) -> np.ndarray:
    """The grid point of each vertex's first member."""
    node = graph.members[graph.member_start[:-1]] // max(graph.unknowns // math.prod(grid), 1)
    points = np.empty((graph.vertices, len(grid)), np.int32)
    for axis, side in enumerate(grid):
        node, points[:, axis] = np.divmod(node, side)
    return points


def _metis_order(graph: Graph) -> np.ndarray:
    if len(graph.indices) == 0:  # METIS divides by zero on an empty graph
        return np.arange(graph.vertices, dtype=np.int32)
    pymetis = _import_pymetis()
    adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices.astype(np.int64))
    order, _ = pymetis.nested_dissection(adjacency, vweights=graph.weight.astype(np.int64))
    return np.asarray(order, dtype=np.int32)


def _import_pymetis() -> ModuleType:
    """Bind pymetis to its own METIS: PETSc may have loaded another, with integers of a different width."""
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        import pymetis
    finally:
        sys.setdlopenflags(flags)
    return pymetis
