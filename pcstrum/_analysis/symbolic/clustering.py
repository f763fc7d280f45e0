"""Separator reordering: the clusters from which the HSS trees are built."""

from dataclasses import replace

import numpy as np

from pcstrum._analysis.ordering.graph import Graph
from pcstrum._analysis.symbolic.bisection import cluster_vertices
from pcstrum._analysis.symbolic.etree import inverse
from pcstrum._analysis.symbolic.tree import FrontTree, vertices_of


def cluster_separators(
    tree: FrontTree, graph: Graph, selected: np.ndarray, cluster_size: int, threads: int
) -> FrontTree:
    """The tree with the pivots of each selected front bisected down to clusters of at most `cluster_size`.

    The members of one vertex stay together, unless they alone exceed that size. The update rows are
    then out of date.
    """
    fronts = np.flatnonzero(selected)
    if len(fronts) == 0:
        return tree
    order, vertex_start = vertices_of(tree, graph)
    begin, end = vertex_start[fronts], vertex_start[fronts + 1]
    order, path = cluster_vertices(graph, order, inverse(order), begin, end, cluster_size, threads)

    weight = graph.weight[order]
    row_path, first_rows = np.repeat(path, weight), np.cumsum(weight) - weight
    for i in np.flatnonzero(weight > cluster_size):
        front = np.searchsorted(vertex_start, i, side="right") - 1
        if selected[front]:
            depth = _depth(path[vertex_start[front] : vertex_start[front + 1]], i - vertex_start[front])
            _halve(row_path[first_rows[i] : first_rows[i] + weight[i]], depth, cluster_size)

    return replace(tree, order=graph.unknowns_of(order), cluster_path=row_path)


def _depth(paths: np.ndarray, i: int) -> int:
    """The number of bisections that set entry i apart from those beside it."""
    beside = [int(paths[j] ^ paths[i]) for j in (i - 1, i + 1) if 0 <= j < len(paths)]
    return max((33 - difference.bit_length() for difference in beside), default=0)


def _halve(paths: np.ndarray, depth: int, cluster_size: int) -> None:
    """Go on bisecting indistinguishable unknowns, for which any split is as good as another."""
    if len(paths) > cluster_size and depth < 32:
        half = len(paths) // 2
        paths[half:] |= np.uint32(1 << (31 - depth))
        _halve(paths[:half], depth + 1, cluster_size)
        _halve(paths[half:], depth + 1, cluster_size)
