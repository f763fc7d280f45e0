"""Separators for any domain. Its leader bisects a coarse graph of it, and then tightens the cut in a band.

The coarse vertices are Voronoi cells around random seeds. Those grow across the ranks, so it does not matter
how the host has dealt out the rows.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pcstrum._analysis.ordering import adjacency
from pcstrum._analysis.ordering.cuts import bisect_graph, tighten_band
from pcstrum._distributed.analysis import passes
from pcstrum._distributed.analysis.distances import search
from pcstrum._distributed.analysis.domains import LOWER, REMOVED, SEPARATOR, UPPER, Domains
from pcstrum._distributed.routes import Selection, offsets
from pcstrum._distributed.selection import localize, look_up, take_rows
from pcstrum._policy import thresholds

_CELLS = 4000  # of a domain, at most
_LEAST_CELL = 10  # vertices
_TRIALS = 8
_DEPTH = 3  # of the band, on each side
_ROUNDS = 3


def cut_coarsely(domains: Domains) -> np.ndarray:
    graph, side = domains.graph, _sides_of_cells(domains, _cells(domains))
    heavier = np.flatnonzero(side == LOWER)
    side[heavier[passes.touching(graph, graph.extended(side), heavier, UPPER)]] = SEPARATOR
    for _ in range(_ROUNDS):
        if not (is_gaining := _tighten(domains, side) >= thresholds.WORTH_ANOTHER_ROUND).any():
            break
        domains = domains.only(is_gaining)
    return side


def _cells(domains: Domains) -> np.ndarray:
    """For each own vertex the name of one in its cell, or -1."""
    graph, is_inside = domains.graph, domains.is_inside
    names = graph.names[: graph.size]
    cell_size = np.maximum(domains.sizes() // _CELLS, _LEAST_CELL)[domains.number]
    is_seed = is_inside & ((passes.hashes(names) >> 32).astype(np.int64) * cell_size < 2**32)
    cell = search(graph, is_inside, np.flatnonzero(is_seed))[1]
    # Any vertices may form a cell. Those of components without a seed do so by their names.
    rest = np.flatnonzero(is_inside & (cell < 0))
    keys = domains.number[rest].astype(np.int64) << 32 | rest // cell_size[rest]
    _, first, member = np.unique(keys, return_index=True, return_inverse=True)
    cell[rest] = names[rest[first]][member]
    return cell


def _sides_of_cells(domains: Domains, cell: np.ndarray) -> np.ndarray:
    """By own vertex; the heavier side is LOWER. A cell's edges are summed by its owner, on their way."""
    graph = domains.graph
    cell_of = graph.extended(cell) + 1
    names = np.r_[0, localize(cell_of, 0, 1)].astype(np.int32) - 1
    edges = passes.contract(graph, cell_of, *adjacency.group(cell_of[: graph.size], len(names)))
    edges[:, :2] = names[edges[:, :2]]
    tails, heads, strength = graph.route_to_owners(edges[:, 0]).send(edges).T
    summed = sp.csr_array(
        (strength.astype(float), (tails - graph.first, heads)), (graph.size, graph.starts[-1])
    )
    indptr, own = summed.indptr.astype(np.int64), np.flatnonzero(np.diff(summed.indptr))
    route = domains.route_to_leaders(domains.number[own])
    numbers, cells = route.send(np.column_stack([domains.number[own], graph.names[own]])).T
    starts, heads = route.send_lists(indptr, summed.indices.astype(np.int32, copy=False), own)
    strength = route.send_lists(indptr, summed.data.astype(np.int32), own)[1]
    sides = np.empty(len(cells), np.uint8)
    for _, rows in domains.led(numbers):
        lengths, neighbours = take_rows(starts, heads, rows)
        localize(neighbours, 0, 0)  # each cell is among its own, and they come by ascending name
        sides[rows] = _bisected(lengths, neighbours, take_rows(starts, strength, rows)[1])
    by_seed = np.empty(graph.size, np.uint8)
    by_seed[own] = route.reply(sides)
    by_cell = np.r_[REMOVED, Selection(graph.ranks, graph.starts, names[1:]).fetch(by_seed)].astype(np.uint8)
    return by_cell[cell_of[: graph.size]]


def _bisected(lengths: np.ndarray, neighbours: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """The weights of the vertices stand on the diagonal."""
    is_edge = neighbours != np.repeat(np.arange(len(lengths)), lengths)
    weight = strength[~is_edge]
    side = bisect_graph(
        offsets(lengths - 1), neighbours[is_edge], strength[is_edge].astype(np.float32), weight, _TRIALS
    )
    return side ^ (2 * weight[side == UPPER].sum() > weight.sum())


def _tighten(domains: Domains, side: np.ndarray) -> np.ndarray:
    """Move each separator to the smallest one nearby. Returns the shares of cost saved."""
    graph, is_inside, totals = domains.graph, domains.is_inside, domains.weights(side)
    distance = search(graph, is_inside, np.flatnonzero(is_inside & (side == SEPARATOR)), _DEPTH)[0]
    band = np.flatnonzero(distance >= 0)
    route = domains.route_to_leaders(domains.number[band])
    table = route.send(
        np.column_stack([each[band] for each in (domains.number, graph.names, graph.weight, side)])
    )
    starts, neighbours = route.send_lists(graph.indptr, graph.indices, band, graph.names)
    moved, gains = np.empty(len(table), np.uint8), np.zeros(domains.count)
    for domain, rows in domains.led(table[:, 0]):
        _, names, weights, sides = table[rows].T
        lengths, indices = take_rows(starts, neighbours, rows)
        # Three more vertices stand for the rest of each side, and for the neighbours beyond the band.
        look_up(indices, np.ascontiguousarray(names), len(rows) + 2)
        rest = totals[domain, :2] - np.bincount(sides, weights, 2)[:2]
        weights = np.r_[weights, rest, 0].astype(np.int32)
        sides = np.r_[sides, LOWER, UPPER, REMOVED].astype(np.uint8)
        gains[domain] = tighten_band(offsets(np.r_[lengths, 0, 0, 0]), indices, weights, sides, _DEPTH)
        moved[rows] = sides[: len(rows)]
    side[band] = route.reply(moved)
    return graph.ranks.sum(np.nan_to_num(gains))
