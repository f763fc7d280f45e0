"""The fronts that one rank has analysed, which need not be those that it factors, and their mapping."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pcstrum._analysis.symbolic.mapping import map_fronts
from pcstrum._analysis.symbolic.tree import FrontTree
from pcstrum._distributed.ranks import MpiRanks
from pcstrum._distributed.routes import Route
from pcstrum._policy import thresholds
from pcstrum._runtime.ranks import Ranks


@dataclass(frozen=True)
class DistributedTree(FrontTree):
    """Its `order` has the names of rows, and `update_index` places in the whole elimination.

    It has no `update_position`. A front's `parent` is -1 unless that is in the same subdomain.
    """

    ranks: Ranks
    numbers: np.ndarray  # of the fronts in the whole tree, ascending
    parent_numbers: np.ndarray  # or -1
    places: np.ndarray  # of each front's first pivot in the whole elimination
    is_top: np.ndarray  # flags for the separators between subdomains, whose children may be anywhere

    is_whole: ClassVar[bool] = False

    @classmethod
    def of(cls, tree: FrontTree, ranks: Ranks) -> DistributedTree:
        if isinstance(tree, cls):
            return tree
        count = len(tree.parent)
        return cls(
            **vars(tree),
            ranks=ranks,
            numbers=np.arange(count),
            parent_numbers=tree.parent,
            places=tree.pivot_start[:-1],
            is_top=np.zeros(count, bool),
        )

    def numbering(self) -> tuple[np.ndarray, np.ndarray]:
        return self.numbers, self.parent_numbers

    def subtree_sums(self, values: np.ndarray) -> np.ndarray:
        """Infinite where the subtree is not all here."""
        return super().subtree_sums(np.where(self.is_top, np.inf, values))

    def with_ancestors(self, flags: np.ndarray) -> np.ndarray:
        flags = new = super().with_ancestors(flags)
        while self.ranks.any(new.any()):
            parents = np.concatenate(
                self.ranks.listed(np.unique(self.parent_numbers[new & (self.parent < 0)]))
            )
            new = np.isin(self.numbers, parents) & ~flags
            flags = flags | new
        return flags


def map_tree(tree: DistributedTree, loads: np.ndarray, ranks: MpiRanks) -> tuple[np.ndarray, np.ndarray]:
    """The holders of each front, and those of its parent if it has one; see `map_fronts`.

    Rank 0 maps a summary of the tree, in which light subtrees are single nodes.
    """
    weights = (loads / np.maximum(ranks.sum(loads.sum(axis=1, keepdims=True)), 1)).sum(axis=0)
    limit = thresholds.LIGHT_SUBTREE * ranks.sum(weights.sum()) / ranks.size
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
