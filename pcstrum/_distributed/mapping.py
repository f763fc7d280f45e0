"""Which ranks hold each front.

The ranks are halved again and again, and with them the forest that they hold. Where its trees cannot be
divided evenly, the heaviest gives up its root, which the whole group then shares. So the groups nest.
Rank 0 does this on a summary of the tree, in which light subtrees are single nodes.
"""

from __future__ import annotations

import numpy as np

from pcstrum._distributed.ranks import MpiRanks
from pcstrum._distributed.routes import Route, ranges
from pcstrum._distributed.share import TreeShare
from pcstrum._solver.costs import Costs

_LIGHT = 1 / 128  # of a rank's load
_TOLERANCE = 0.02  # of a half's load, at each halving
_SHARING_LOSS = 1.25  # the time that a shared front takes, against a perfect division
_MOST_SHARED = 200  # fronts of one group; a longer chain would gain nothing from it
_LEAST_GAIN = 0.005  # of the time, for which more fronts are shared
_PLACED_SINGLY = 64  # the heaviest trees; the others stay in their order


def front_weights(costs: Costs, compressed: np.ndarray) -> np.ndarray:
    """A front's share of the time plus its share of the factors' memory."""
    flops, entries = costs.expected(compressed)
    totals = np.maximum(costs.ranks.sum([flops.sum(), entries.sum()]), 1)
    return flops / totals[0] + entries / totals[1]


def map_share(tree: TreeShare, weights: np.ndarray, ranks: MpiRanks) -> tuple[np.ndarray, np.ndarray]:
    """The holders of each front, and those of its parent if it has one; see `map_fronts`."""
    limit = _LIGHT * ranks.sum(weights.sum()) / ranks.size
    is_heavy = tree.subtree_sums(weights) > limit
    ends = np.flatnonzero(is_heavy | (tree.parent < 0) | is_heavy[tree.parent])
    # Light siblings are joined up to that weight.
    so_far, parents = np.cumsum(weights)[ends], tree.parent_numbers[ends]
    goes_on = (
        (np.diff(parents) == 0) & (np.diff(so_far // limit) == 0) & ~is_heavy[ends[1:]] & ~is_heavy[ends[:-1]]
    )
    goes_on &= np.diff(tree.numbers[ends]) == np.diff(ends)
    is_last = np.append(~goes_on, True)[: len(ends)]
    ends, route = ends[is_last], Route(ranks, np.zeros(is_last.sum()))
    numbers, parents, divisible = (
        route.send(each[ends]) for each in (tree.numbers, tree.parent_numbers, is_heavy)
    )
    weights, order = route.send(np.diff(so_far[is_last], prepend=0)), np.argsort(numbers)
    parent = np.where(parents < 0, -1, np.searchsorted(numbers[order], parents))[order]
    holders = map_fronts(parent, weights[order], ranks.size, divisible[order])
    both = np.empty((len(order), 4), np.int32)
    both[order] = np.hstack([holders, holders[np.where(parent < 0, np.arange(len(parent)), parent)]])
    both = np.repeat(route.reply(both), np.diff(ends, prepend=-1), axis=0)
    is_inner = (tree.parent >= 0) & ~is_heavy[tree.parent]
    return both[:, :2], np.where(is_inner[:, None], both[:, :2], both[:, 2:])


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
        if shared_time + load < (1 - _LEAST_GAIN) * least_time:
            least_time, best = shared_time + load, (shared.copy(), trees[~upper], trees[upper])
        if not len(trees):
            return best
        heaviest = weights.argmax()
        start, root = trees[heaviest, 0], trees[heaviest, 1] - 1
        if (
            load <= (1 + _TOLERANCE) * weights.sum() / ranks
            or len(shared) == _MOST_SHARED
            or not divisible[root]
        ):
            return best
        trees = np.concatenate(
            [trees[:heaviest], _trees_under(parent, root, start, root), trees[heaviest + 1 :]]
        )
        shared.append(root)
        shared_time += _SHARING_LOSS * (before[root + 1] - before[root]) / ranks


def _divide(weights: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Which weights go into the second of two bins, so that each is about filled."""
    upper, others = np.zeros(len(weights), bool), np.ones(len(weights), bool)
    for tree in np.argsort(-weights, kind="stable")[:_PLACED_SINGLY]:
        upper[tree], others[tree] = room[1] > room[0], False
        room[int(upper[tree])] -= weights[tree]
    upper[others] = np.cumsum(weights[others]) - weights[others] / 2 > room[0]
    return upper
