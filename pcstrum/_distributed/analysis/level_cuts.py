"""Separators from distance fields, as in level_sets.pyx. Only histograms travel."""

from __future__ import annotations

import numpy as np

from pcstrum._analysis.ordering.cuts import best_level
from pcstrum._distributed.analysis import passes
from pcstrum._distributed.analysis.domains import LOWER, REMOVED, SEPARATOR, UPPER, Domains


def cut_at_levels(domains: Domains, levels: np.ndarray) -> np.ndarray:
    """A domain that no level splits is left on one side."""
    graph, inside = domains.graph, np.flatnonzero(domains.is_inside)
    number, side = domains.number[inside], np.full(graph.size, REMOVED, np.uint8)
    field, level = _best_levels(domains, inside, levels)
    above = levels.T.take(field.take(number) * np.int64(graph.size) + inside) - level.take(number)
    side[inside] = (above > 0) + SEPARATOR * (above == 0)
    for lacked, joined in (
        (UPPER, LOWER),
        (LOWER, UPPER),
    ):  # along the boundary, a vertex may touch one side only
        separator = np.flatnonzero(side == SEPARATOR)
        side[separator[~passes.touching(graph, graph.extended(side), separator, lacked)]] = joined
    return side


def _best_levels(domains: Domains, inside: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For each domain a field and a level in it."""
    is_present = np.bincount(domains.number[inside], minlength=domains.count) > 0
    row, weight = (
        (np.cumsum(is_present) - 1)[domains.number[inside]],
        domains.graph.weight[inside].astype(float),
    )
    height, bars = int(levels.max(initial=0)) + 1, []
    for field, column in enumerate(levels.T):
        histograms = np.bincount(row * height + column.take(inside), weight)
        used = np.flatnonzero(histograms)
        numbers = np.flatnonzero(is_present)[used // height]
        bars.append(np.column_stack([numbers, np.full(len(used), field), used % height, histograms[used]]))
    leaving = np.concatenate(bars).astype(np.int32)
    arrived, best = (
        domains.route_to_judges(leaving[:, 0]).send(leaving),
        np.zeros((2, domains.count), np.int32),
    )
    for domain, rows in domains.judged(arrived[:, 0]):
        _, fields, heights, weights = arrived[rows].T
        cuts = [best_level(heights[fields == k], weights[fields == k]) for k in range(levels.shape[1])]
        field = cuts.index(min(cuts, key=lambda cut: cut[0]))
        best[:, domain] = field, cuts[field][1] if cuts[field][0] < np.inf else -1
    return domains.graph.ranks.sum(best)
