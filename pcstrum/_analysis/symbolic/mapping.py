"""Which ranks hold each front.

The ranks are halved again and again, and with them the forest that they hold. Where its trees cannot be
divided evenly, the heaviest gives up its root, which the whole group then shares. So the groups nest.
"""

from __future__ import annotations

import numpy as np

from pcstrum._analysis.ordering.graph import ranges
from pcstrum._policy import thresholds

_PLACED_SINGLY = 64  # the heaviest trees; the others stay in their order


def map_fronts(parent: np.ndarray, weights: np.ndarray, ranks: int, divisible: np.ndarray) -> np.ndarray:
    """The first rank and the count of ranks for each front of a forest in postorder."""
    holders = np.empty((len(parent), 2), np.int32)
    before = np.r_[0, np.cumsum(weights)]
    pending = [(_trees_under(parent, -1, 0, len(parent)), 0, ranks)]
    while pending:
        trees, first, count = pending.pop()
        if count == 1:
            holders[ranges(trees[:, 0], trees[:, 1] - trees[:, 0])] = first, 1
        elif len(trees):
            shared, lower, upper = _halve(parent, before, divisible, trees, count)
            holders[shared] = first, count
            pending += [(lower, first, count // 2), (upper, first + count // 2, count - count // 2)]
    return holders


def _trees_under(parent: np.ndarray, root: int, start: int, end: int) -> np.ndarray:
    """A row for each: its first front, and the end of its fronts."""
    ends = start + 1 + np.flatnonzero(parent[start:end] == root)
    return np.column_stack([np.r_[start, ends][:-1], ends])


def _halve(
    parent: np.ndarray, before: np.ndarray, divisible: np.ndarray, trees: np.ndarray, ranks: int
) -> tuple[list[int], np.ndarray, np.ndarray]:
    """The fronts to share, and the trees of each half."""
    halves = np.array([ranks // 2, ranks - ranks // 2])
    shared: list[int] = []
    shared_time, least_time = 0.0, np.inf
    while True:
        weights = before[trees[:, 1]] - before[trees[:, 0]]
        upper = _divide(weights, weights.sum() * halves / ranks)
        load = (np.bincount(upper, weights, 2) / halves).max()
        if shared_time + load < (1 - thresholds.LEAST_SHARING_GAIN) * least_time:
            least_time, best = shared_time + load, (shared.copy(), trees[~upper], trees[upper])
        if not len(trees):
            return best
        heaviest = weights.argmax()
        start, root = trees[heaviest, 0], trees[heaviest, 1] - 1
        if (
            load <= (1 + thresholds.IMBALANCE) * weights.sum() / ranks
            or len(shared) == thresholds.MOST_SHARED
            or not divisible[root]
        ):
            return best
        trees = np.concatenate(
            [trees[:heaviest], _trees_under(parent, root, start, root), trees[heaviest + 1 :]]
        )
        shared.append(root)
        shared_time += thresholds.SHARING_LOSS * (before[root + 1] - before[root]) / ranks


def _divide(weights: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Which weights go into the second of two bins, so that each is about filled."""
    upper, others = np.zeros(len(weights), bool), np.ones(len(weights), bool)
    for tree in np.argsort(-weights, kind="stable")[:_PLACED_SINGLY]:
        upper[tree], others[tree] = room[1] > room[0], False
        room[int(upper[tree])] -= weights[tree]
    upper[others] = np.cumsum(weights[others]) - weights[others] / 2 > room[0]
    return upper
