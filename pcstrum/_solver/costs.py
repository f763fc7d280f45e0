"""What the fronts of a tree cost when nothing is compressed."""

from __future__ import annotations

import numpy as np

from pcstrum._analysis.tree import FrontTree

# Typical of scaled fronts in 3D: the pivots kept per root of their number, the entries of the bases per
# pivot, and the flops of compression per entry of the panels.
_KEPT, _BASIS_ENTRIES, _LEVEL_FLOPS = 4, 100, 400
_ENTRY_FLOPS, _ASSEMBLY_FLOPS = 500, 30  # in the time that storing an entry takes, and assembling one


class Costs:
    """Arrays by front. Flops are real ones, so a complex operation counts four."""

    def __init__(self, tree: FrontTree, symmetric: bool, is_complex: bool) -> None:
        self._parent, self._symmetric = tree.parent, symmetric
        self.pivots = pivots = np.diff(tree.pivot_start).astype(float)
        self.rest = rest = np.diff(tree.update_start).astype(float)
        sides = 1 if symmetric else 2
        self.entries = pivots * ((pivots + 1) / 2 + rest) if symmetric else pivots * (pivots + 2 * rest)
        self.flops = sides * (4 if is_complex else 1) * pivots * (pivots**2 / 3 + rest * (pivots + rest))
        self.intensity = float(self.flops.sum() / max((1 + is_complex) * self.entries.sum(), 1))
        """Flops per real number stored: how many solves a factorization is worth, up to a constant."""

    def expected(self, compressed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A guess at each front's time, in flops, and at its entries, if these fronts are compressed."""
        pivots, rest = self.pivots, self.rest
        kept = np.where(compressed, np.minimum(pivots, _KEPT * np.sqrt(pivots)), pivots)
        entries = kept * (kept / 2 + rest) + compressed * _BASIS_ENTRIES * pivots
        flops = kept * (kept**2 / 3 + rest * (kept + rest)) + compressed * _LEVEL_FLOPS * pivots * (
            pivots + rest
        )
        return flops + _ENTRY_FLOPS * entries + _ASSEMBLY_FLOPS * (pivots + rest) ** 2, entries

    def peak_entries(self, formed: np.ndarray, kept: np.ndarray) -> float:
        """The most scalars alive at once in a postorder walk, if the fronts keep `kept` of them.

        Only the `formed` fronts have dense updates, and only those that keep anything have dense panels.
        """
        if len(kept) == 0:
            return 0.0
        sides = 1 if self._symmetric else 2
        update = formed * self.rest**2 * sides / 2
        panels = (kept > 0) * self.pivots * (self.pivots + sides * self.rest)
        freed = np.bincount(self._parent + 1, update, len(update) + 1)[1:]
        return float(
            (
                np.cumsum(kept + update - freed)
                + np.maximum(freed - update, 0)
                + np.maximum(panels - kept, 0)
            ).max()
        )
