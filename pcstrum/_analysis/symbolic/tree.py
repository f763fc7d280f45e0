"""The tree of fronts: all that the numeric factorization needs to know of the pattern."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pcstrum._analysis.ordering.graph import Graph
from pcstrum._analysis.ordering.orderings import order_vertices
from pcstrum._analysis.symbolic import etree, update_rows


@dataclass(frozen=True)
class FrontTree:
    """A forest of fronts in postorder. The rows of a front are its pivots, then its update rows."""

    order: np.ndarray  # int32[n]: the old index of each new index
    pivot_start: np.ndarray  # int32[fronts + 1]: front f eliminates pivot_start[f]:pivot_start[f + 1]
    parent: np.ndarray  # int32[fronts]: -1 at a root
    level: np.ndarray  # int32[fronts]: 0 at a root
    update_start: np.ndarray  # int64[fronts + 1]: the part of the next two arrays that belongs to a front
    update_index: np.ndarray  # int32: the new indices of the update rows, ascending
    update_position: np.ndarray  # int32: their rows in the parent's front
    cluster_path: np.ndarray  # uint32[n]: the bisections that lead to a new index, the first in bit 31
    ordering: str  # the method that was used

    is_whole: ClassVar[bool] = True  # and not one rank's piece of a larger one

    @classmethod
    def empty(cls, ordering: str) -> FrontTree:
        none, zero, paths = np.empty(0, np.int32), np.zeros(1, np.int32), np.empty(0, np.uint32)
        return cls(none, zero, none, none, zero.astype(np.int64), none, none, paths, ordering)

    def numbering(self) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the fronts in the whole tree, and those of their parents."""
        return np.arange(len(self.parent)), self.parent

    def subtree_sums(self, values: np.ndarray) -> np.ndarray:
        return etree.subtree_sums(self.parent, values)

    def with_ancestors(self, flags: np.ndarray) -> np.ndarray:
        return etree.subtree_sums(self.parent, flags) > 0


def outline_tree(
    graph: Graph,
    *,
    ordering: str,
    grid: tuple[int, ...] | None = None,
    coordinates: np.ndarray | None = None,
    threads: int,
) -> FrontTree:
    """Order the graph and find its fronts, but not yet their update rows: see `with_updates`.

    `grid` gives the sides of a regular grid, x fastest; `coordinates` has one row for each node of a mesh.
    The unknowns of a grid point or node are consecutive.
    """
    return fronts_in_order(graph, *order_vertices(graph, ordering, grid, coordinates, threads))


def fronts_in_order(graph: Graph, order: np.ndarray, ordering: str, as_one: bool = False) -> FrontTree:
    """`order` has the first vertices. Any others are a halo, and form one last front above all the rest."""
    size, halo = len(order), np.arange(len(order), graph.vertices, dtype=np.int32)
    if as_one:
        vertex_start, parent, update_sizes = (np.array(each, np.int32) for each in ([0, size], [-1], [0]))
    else:
        parent = etree.elimination_tree(graph, np.concatenate([order, halo]))[:size]
        columns, parent = etree.postorder(np.where(parent < size, parent, -1) if len(halo) else parent)
        order, joined = order[columns], parent
        if len(halo):  # as a chain
            joined = np.concatenate([np.where(parent < 0, size, parent), halo[1:], [-1]], dtype=np.int32)
        counts = etree.column_counts(graph, np.concatenate([order, halo]), joined)[:size]
        columns, vertex_start, parent, update_sizes = etree.amalgamate(parent, graph.weight[order], counts)
        order = order[columns]
    if len(halo):
        order, vertex_start = np.concatenate([order, halo]), np.append(vertex_start, graph.vertices)
        parent = np.append(np.where(parent < 0, len(parent), parent), -1).astype(np.int32)
        update_sizes = np.append(update_sizes, 0)

    return FrontTree(
        order=graph.unknowns_of(order),
        pivot_start=_offsets(graph.weight[order], np.int32)[vertex_start],
        parent=parent,
        level=etree.levels(parent),
        update_start=_offsets(update_sizes, np.int64),
        update_index=np.empty(0, np.int32),
        update_position=np.empty(0, np.int32),
        cluster_path=np.zeros(graph.unknowns, np.uint32),
        ordering=ordering,
    )


def with_updates(tree: FrontTree, graph: Graph, threads: int) -> FrontTree:
    """The symbolic factorization, for pivots in their final order."""
    layout = tree.pivot_start, tree.parent, tree.update_start
    update_index = update_rows.update_indices(graph, *vertices_of(tree, graph), *layout, threads)
    update_position = update_rows.update_positions(*layout, update_index, threads)
    return replace(tree, update_index=update_index, update_position=update_position)


def vertices_of(tree: FrontTree, graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """In the order of elimination, and where those of each front start."""
    order = graph.vertex_of[tree.order]
    if graph.vertices == graph.unknowns:
        return order, tree.pivot_start
    first_rows = np.flatnonzero(np.diff(order, prepend=-1))
    return order[first_rows], np.searchsorted(first_rows, tree.pivot_start).astype(np.int32)


def _offsets(sizes: np.ndarray, dtype: type) -> np.ndarray:
    offsets: np.ndarray = np.zeros(len(sizes) + 1, dtype)
    np.cumsum(sizes, dtype=dtype, out=offsets[1:])
    return offsets
