"""The fronts that one rank has analysed, which need not be those that it factors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pcstrum._analysis.symbolic.tree import FrontTree
from pcstrum._runtime.ranks import Ranks


@dataclass(frozen=True)
class TreeShare(FrontTree):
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
    def of(cls, tree: FrontTree, ranks: Ranks) -> TreeShare:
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
