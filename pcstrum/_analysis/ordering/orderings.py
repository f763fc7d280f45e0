"""Fill-reducing orderings of a graph's vertices."""

import math
from dataclasses import replace

import numpy as np

from pcstrum._analysis.ordering.dissection import dissect
from pcstrum._analysis.ordering.geometric import dissect_by_planes
from pcstrum._analysis.ordering.graph import Graph, Subdomain
from pcstrum._analysis.ordering.metis import metis_order


def order_vertices(
    graph: Graph, ordering: str, grid: tuple[int, ...] | None, coordinates: np.ndarray | None, threads: int
) -> tuple[np.ndarray, str]:
    """The vertices in the order of their elimination, and the name of the method that was used.

    `auto` needs neither grid nor coordinates: the graph offers smaller separators than planes along the axes.
    """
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
        return metis_order(graph), ordering
    if ordering != "geometric":
        raise ValueError(f"unknown ordering {ordering!r}")
    return dissect_by_planes(graph, _points(graph, grid, coordinates)), ordering


def order_subdomain(graph: Graph, subdomain: Subdomain, threads: int) -> np.ndarray:
    """Its vertices in the order of their elimination."""
    size, order = subdomain.size, dissect(graph, threads, subdomain)
    if order is not None:
        return order[:size]
    is_inner = graph.indices < size
    indptr = np.r_[0, np.cumsum(is_inner)][graph.indptr[: size + 1]]
    inner = replace(graph, indptr=indptr, indices=graph.indices[is_inner], weight=graph.weight[:size])
    return metis_order(inner)


def _points(graph: Graph, grid: tuple[int, ...] | None, coordinates: np.ndarray | None) -> np.ndarray:
    """Where the first member of each vertex lies."""
    if grid is not None:
        nodes = np.indices(grid[::-1], np.float32)[::-1].reshape(len(grid), -1).T
    elif coordinates is None:
        raise ValueError("the geometric ordering needs a grid or coordinates")
    elif coordinates.ndim != 2 or len(coordinates) == 0 or graph.unknowns % len(coordinates):
        shape = coordinates.shape
        raise ValueError(f"coordinates of shape {shape} do not fit a matrix of {graph.unknowns} rows")
    elif not np.isfinite(coordinates).all():
        raise ValueError("the coordinates contain NaN or infinity")
    else:
        nodes = coordinates - coordinates.mean(axis=0)
        nodes /= abs(nodes).max(initial=0) or 1
    node = graph.members[graph.member_start[:-1]] // max(graph.unknowns // len(nodes), 1)
    return np.ascontiguousarray(nodes[node], np.float32)
