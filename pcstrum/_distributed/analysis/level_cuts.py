"""Separators from distance fields, as in level_sets.pyx. Only histograms travel."""

from __future__ import annotations

import numpy as np

from pcstrum._analysis.ordering.cuts import best_level
from pcstrum._distributed.analysis import passes
from pcstrum._distributed.analysis.domains import LOWER, SEPARATOR, UPPER, Domains


def cut_at_levels(domains: Domains, levels: np.ndarray) -> np.ndarray:
    """A domain that no level splits is left on one side."""
    graph, side = domains.graph, passes.sides_of_levels(domains.number, levels, _best_levels(domains, levels))
    # Along the boundary, a vertex may touch one side only.
    for lacked, joined in (UPPER, LOWER), (LOWER, UPPER):
        separator = np.flatnonzero(side == SEPARATOR)
        side[separator[~passes.touching(graph, graph.extended(side), separator, lacked)]] = joined
    return side


def _best_levels(domains: Domains, levels: np.ndarray) -> np.ndarray:
    """For each domain a field and a level in it."""
    present = np.flatnonzero(np.bincount(domains.number + 1)[1:])
    row_of = np.full(domains.count + 1, -1, np.int32)
    row_of[present] = np.arange(len(present))
    row, shape, bars = row_of.take(domains.number), (len(present), int(levels.max(initial=0)) + 1), []
    for field, column in enumerate(levels.T):
        histograms = passes.histograms(row, column, domains.graph.weight, shape)
        rows, used = np.nonzero(histograms)
        bars.append(np.column_stack([present[rows], np.full(len(used), field), used, histograms[rows, used]]))
    leaving = np.concatenate(bars).astype(np.int32)
    arrived = domains.route_to_leaders(leaving[:, 0]).send(leaving)
    best = np.zeros((2, domains.count), np.int32)
    for domain, rows in domains.led(arrived[:, 0]):
        _, fields, heights, weights = arrived[rows].T
        cuts = [best_level(heights[fields == k], weights[fields == k]) for k in range(levels.shape[1])]
        field = cuts.index(min(cuts, key=lambda cut: cut[0]))
        best[:, domain] = field, cuts[field][1] if cuts[field][0] < np.inf else -1
    return domains.graph.ranks.sum(best)
