"""What the fronts of a tree cost when nothing is compressed."""

from __future__ import annotations

import numpy as np

from pcstrum._analysis.symbolic.tree import FrontTree
from pcstrum._runtime.ranks import ALONE, Ranks

# What scaled fronts typically come to in 3D.
_KEPT = 4  # times the root of the pivots: the directions left, which grow as the separator's perimeter does
_BASIS_ENTRIES = 100  # per pivot: its rows of the bases Z on all levels
_LEVEL_FLOPS = 400  # per entry of the panel: the Gram matrices and rotations on all levels
# Work that is bound by memory, as the flops that take as long.
_ENTRY_FLOPS = 500  # to store an entry of the factors
_ASSEMBLY_FLOPS = 30  # to assemble an entry of the front


class Costs:
    """Arrays by the fronts that this rank has analysed, and totals over all ranks.

    Flops are real ones, so a complex operation counts four.
    """

    def __init__(self, tree: FrontTree, symmetric: bool, is_complex: bool, ranks: Ranks = ALONE) -> None:
        self._parent, self._symmetric, self.ranks = tree.parent, symmetric, ranks
        self.of_whole_tree = tree.is_whole
        self.pivots = pivots = np.diff(tree.pivot_start).astype(float)
        self.update_size = updates = np.diff(tree.update_start).astype(float)
        sides = 1 if symmetric else 2
        self.entries = pivots * ((pivots + 1) / 2 + updates) if symmetric else pivots * (pivots + 2 * updates)
        self.flops = (
            sides * (4 if is_complex else 1) * pivots * (pivots**2 / 3 + updates * (pivots + updates))
        )
        self.total_flops, entries = map(float, ranks.sum([self.flops.sum(), self.entries.sum()]))
        self.intensity = self.total_flops / max((1 + is_complex) * entries, 1)
        """Flops per real number stored: how many solves a factorization is worth, up to a constant."""

    def expected(self, compressed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A guess at each front's time, in flops, and at its entries, if these fronts are compressed."""
        pivots, updates = self.pivots, self.update_size
        kept = np.where(compressed, np.minimum(pivots, _KEPT * np.sqrt(pivots)), pivots)
        entries = kept * (kept / 2 + updates) + compressed * _BASIS_ENTRIES * pivots
        flops = kept * (kept**2 / 3 + updates * (kept + updates)) + compressed * _LEVEL_FLOPS * pivots * (
            pivots + updates
        )
        return flops + _ENTRY_FLOPS * entries + _ASSEMBLY_FLOPS * (pivots + updates) ** 2, entries

    def peak_entries(self, formed: np.ndarray, kept: np.ndarray, in_core: bool = True) -> float:
        """The most scalars alive at once in a postorder walk, if the fronts keep `kept` of them.

        Only the `formed` fronts have dense updates, and only those that keep anything have dense panels.
        Unless `in_core`, what is kept does not count.
        """
        sides = 1 if self._symmetric else 2
        update = formed * self.update_size**2 * sides / 2
        panels = (kept > 0) * self.pivots * (self.pivots + sides * self.update_size)
        freed = np.bincount(self._parent + 1, update, len(update) + 1)[1:]
        alive = np.cumsum(kept * in_core + update - freed)
        peak = (alive + np.maximum(freed - update, 0) + np.maximum(panels - kept, 0)).max(initial=0)
        stored = kept.sum() * in_core
        return float(self.ranks.sum(stored) + self.ranks.max(peak - stored))
