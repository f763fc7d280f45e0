"""Breadth-first searches in a distributed graph, and the distance fields of a lattice."""

from __future__ import annotations

import numpy as np

from pcstrum._analysis.ordering.cuts import MOST_DISTANCES
from pcstrum._distributed.analysis import passes
from pcstrum._distributed.analysis.graph import DistributedGraph
from pcstrum._distributed.selection import take_rows
from pcstrum._policy import thresholds

_UNSEEN = 2**31 - 1
_STRIDE = 24  # edges that a search from one vertex goes on between messages, at the risk of going back
_PROBED_DEPTH = 8
_MAX_LEVEL, _RIM_SHARE = 0x7FFE, 7  # as in level_sets.pyx


def search(
    graph: DistributedGraph, is_open: np.ndarray, sources: np.ndarray, limit: int = _UNSEEN, stride: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """For each own vertex the distance from the sources, through open vertices, and the nearest one's name.

    Both are -1 beyond the limit. Each round takes the search on as far as it can within the ranks.
    """
    marks = np.empty((len(graph.names), 2), np.int32)
    marks[:, 0], marks[:, 1] = _UNSEEN, -1
    marks[: graph.size, 0][~is_open] = -1
    marks[sources, 0], marks[sources, 1] = 0, graph.names[sources]
    waiting = sources.astype(np.int32)
    while (nearest := int(graph.ranks.min(marks[waiting, 0].min(initial=limit)))) < limit:
        ordered = np.column_stack([waiting, marks[waiting, 0]])
        ordered = ordered.take(np.argsort(ordered[:, 1], kind="stable"), axis=0)
        waiting, ghosts = passes.advance(graph, marks, ordered, min(nearest + stride + nearest // 8, limit))
        offers = np.column_stack([graph.names[ghosts], marks.take(ghosts, axis=0)])
        offers = graph.route_to_owners(offers[:, 0]).send(offers)
        offers[:, 0] -= graph.first
        waiting = np.concatenate([waiting, passes.accept(marks, offers)])
    distance, source = marks[: graph.size].T
    return np.where(source < 0, -1, distance), source.copy()


def lattice_levels(graph: DistributedGraph, is_open: np.ndarray) -> np.ndarray:
    """A column of levels for each pair of opposite corners; none unless the graph is mostly one lattice."""
    ranks, fields = graph.ranks, list[np.ndarray]()
    # Of the vertices with most neighbours, which are unlikely to be on the boundary, one at random.
    rating = np.diff(graph.indptr) << 20 | (passes.hashes(graph.names[: graph.size]) >> 44).astype(np.int64)
    inner = _best(graph, np.where(is_open, rating, -1))
    if inner is not None and _is_layered(graph, search(graph, is_open, inner, _PROBED_DEPTH, _STRIDE)[0]):
        from_inside = _levels(graph, is_open, inner)
        is_corner = (from_inside > 0) & (from_inside % 2 == 0)  # a dead end
        is_corner &= 2 * ranks.sum(np.count_nonzero(from_inside)) > graph.starts[-1]
        while (
            len(fields) < MOST_DISTANCES
            and (corner := _best(graph, np.where(is_corner, from_inside, -1))) is not None
        ):
            levels = np.minimum(_levels(graph, is_open, corner), _MAX_LEVEL)
            highest = ranks.max(levels.max(initial=0))
            is_corner &= _RIM_SHARE * np.minimum(levels & ~1, highest - levels) > highest
            fields.append(levels)
    return np.array(fields, np.uint16).reshape(len(fields), graph.size).T


def _best(graph: DistributedGraph, rating: np.ndarray) -> np.ndarray | None:
    """The vertex with the highest rating, as a list that is empty on the other ranks. None if all are -1."""
    if (highest := graph.ranks.max(rating.max(initial=-1))) < 0:
        return None
    own = np.flatnonzero(rating == highest)[:1]
    return own[graph.names[own] == graph.ranks.min(graph.names[own].min(initial=_UNSEEN))]


def _levels(graph: DistributedGraph, is_open: np.ndarray, source: np.ndarray) -> np.ndarray:
    return passes.levels_of(graph, graph.extended(search(graph, is_open, source, stride=_STRIDE)[0]))


def _is_layered(graph: DistributedGraph, distance: np.ndarray) -> bool:
    """Whether edges lead from level to level, and along many paths: a tree's do not."""
    ball = np.flatnonzero(distance >= 0).astype(np.int32)
    degrees, beside = take_rows(graph.indptr, graph.indices, ball, graph.extended(distance))
    flat = np.count_nonzero(beside == np.repeat(distance[ball], degrees))
    vertices, edges, flat = graph.ranks.sum([len(ball), len(beside), flat])
    return bool(flat < thresholds.LAYERED_SHARE * edges and edges > thresholds.LATTICE_DEGREE * vertices)
