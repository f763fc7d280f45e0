"""The top of the nested dissection, on the graph as the host has spread it. A level is cut all at once."""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np

from pcstrum._analysis.ordering.graph import hub_degree
from pcstrum._analysis.symbolic import etree
from pcstrum._distributed.analysis.coarse_cuts import cut_coarsely
from pcstrum._distributed.analysis.distances import lattice_levels
from pcstrum._distributed.analysis.domains import REMOVED, SEPARATOR, Domains, cut_costs
from pcstrum._distributed.analysis.graph import DistributedGraph
from pcstrum._distributed.analysis.level_cuts import cut_at_levels
from pcstrum._policy import thresholds

_FEW_VERTICES = 1000  # which are never cut
_LEAST_SIDE = 1 / 20  # of a domain; a cut that leaves less is no step towards balance
_MOST_BURDEN = 2  # even shares, that a rank's own edges count for


@dataclass(frozen=True, eq=False)
class Dissection:
    """Every rank has the forest of pieces in postorder: the subdomains, and the separators above them."""

    piece: np.ndarray  # of each own vertex
    levels: np.ndarray  # likewise, a column for each distance field
    parent: np.ndarray
    is_separator: np.ndarray
    exponent: np.ndarray  # see `Domain`
    vertices: np.ndarray
    unknowns: np.ndarray
    home: np.ndarray  # the rank that is to analyse it


def dissect_top(graph: DistributedGraph) -> Dissection:
    """Dense rows form the root."""
    ranks, total = graph.ranks, int(graph.starts[-1])
    edges = np.array(ranks.listed(len(graph.indices)))
    leaders = np.argsort(edges, kind="stable")  # who take turns, the least busy first
    is_open = np.diff(graph.indptr) <= hub_degree(total, int(edges.sum()))
    levels, piece = lattice_levels(graph, is_open), is_open.astype(np.int32)
    parent, exponent, fresh, cuts = np.array([-1, 0]), np.full(2, np.inf), np.array([1]), 0
    while True:
        sizes = ranks.sum(np.bincount(piece, minlength=len(parent)))
        large = fresh[sizes[fresh] > max(thresholds.LARGEST_SUBDOMAIN * total / ranks.size, _FEW_VERTICES)]
        if not len(large):
            return _in_postorder(graph, piece, levels, parent, exponent, sizes, edges)
        number = np.full(len(parent), -1, np.int32)
        number[large] = np.arange(len(large))
        domains = Domains(graph, number[piece], leaders[(cuts + np.arange(len(large))) % ranks.size])
        side, exponents = _cut(domains, levels, exponent[large])
        weights, cuts = domains.weights(side), cuts + len(large)
        is_cut = weights[:, :2].min(axis=1) >= _LEAST_SIDE * weights.sum(axis=1)
        lower = len(parent) + 2 * np.cumsum(is_cut, dtype=np.int32) - 2
        piece = np.where((side < SEPARATOR) & is_cut[domains.number], lower[domains.number] + side, piece)
        fresh = len(parent) + np.arange(2 * is_cut.sum())
        parent = np.r_[parent, large[is_cut].repeat(2)]
        exponent = np.r_[exponent, exponents[is_cut].repeat(2)]


def _cut(domains: Domains, levels: np.ndarray, exponent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `separate` does it. Returns the sides, and the exponents for the halves."""
    if not levels.shape[1]:
        return cut_coarsely(domains), np.zeros(domains.count)
    side = cut_at_levels(domains, levels)
    weights = domains.weights(side)
    cost, size = cut_costs(weights), weights.sum(axis=1)
    is_trusted = (cost < np.inf) & (cost <= thresholds.LEVEL_CUT_SLACK * size**exponent)
    loses = np.zeros(domains.count, bool)
    if not is_trusted.all():
        other = cut_coarsely(doubtful := domains.only(~is_trusted))
        loses = ~is_trusted & (cost >= thresholds.LEVEL_CUT_TIE * cut_costs(doubtful.weights(other)))
        side = np.where((other != REMOVED) & loses[domains.number], other, side)
    measured = np.where(loses, 0, np.log(cost) / np.log(size))
    return side, np.where(is_trusted & (exponent < np.inf), exponent, measured)


def _in_postorder(
    graph: DistributedGraph,
    piece: np.ndarray,
    levels: np.ndarray,
    parent: np.ndarray,
    exponent: np.ndarray,
    sizes: np.ndarray,
    edges: np.ndarray,
) -> Dissection:
    """From pieces that follow their parents. Empty ones are left out."""
    is_separator = np.isin(np.arange(len(parent)), parent)
    while (skips := (parent >= 0) & (sizes[parent] == 0)).any():
        parent = np.where(skips, parent[parent], parent)
    kept, number = np.flatnonzero(sizes)[::-1], np.full(len(parent) + 1, -1, np.int32)
    number[kept] = np.arange(len(kept))
    order, parent = etree.postorder(number[parent[kept]])
    kept = kept[order]
    number[kept] = np.arange(len(kept))
    piece = number[piece]
    unknowns = graph.ranks.sum(np.bincount(piece, graph.weight, len(kept)).astype(np.int64))
    home = _homes(sizes[kept], edges)
    exponent = np.nan_to_num(exponent[kept], posinf=0)
    return Dissection(piece, levels, parent, is_separator[kept], exponent, sizes[kept], unknowns, home)


def _homes(sizes: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The largest first, each to the rank that has least. The `edges` that the host gave it count too."""
    even = sizes.sum() / len(edges)
    before = even * np.minimum(edges / max(edges.mean(), 1), _MOST_BURDEN)
    home, loads = np.empty(len(sizes), np.int32), sorted(zip(before.tolist(), range(len(edges))))
    for piece in np.argsort(-sizes, kind="stable"):
        load, home[piece] = loads[0]
        heapq.heapreplace(loads, (load + int(sizes[piece]), int(home[piece])))
    return home
