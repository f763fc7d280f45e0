"""The cost model: what the fronts of a tree take in memory, and factorizations and solves in time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pcstrum._policy import thresholds
from pcstrum._policy.records import Measurements, Plan

_STAGE_PIVOTS, _TILE = 512, 320  # as in the kernels: of a blr front, and of an update matrix
_SLAB_BYTES = 1 << 18  # from which a thread takes small blocks


@dataclass(frozen=True, eq=False)
class Shapes:
    """Of fronts in postorder. Flops are real ones, so a complex operation counts four."""

    parent: np.ndarray
    pivots: np.ndarray  # in floating point,
    updates: np.ndarray  # as are these
    sides: int  # 1 if symmetric, or 2
    is_complex: bool

    @cached_property
    def entries(self) -> np.ndarray:
        return self.pivots * (self.sides * (self.pivots / 2 + self.updates) + (2 - self.sides) / 2)

    @cached_property
    def flops(self) -> np.ndarray:
        return self.sides * (1 + 3 * self.is_complex) * self._elimination(self.pivots, self.updates)

    @staticmethod
    def _elimination(pivots: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return pivots * (pivots**2 / 3 + rows * (pivots + rows))

    def expected(self, kind: str, compressed: np.ndarray, gain: float) -> tuple[np.ndarray, np.ndarray]:
        """The entries and the flops, if these fronts compress by a `gain` from 0 up that suits the matrix.

        The rank of a block grows as the root of its side, which is the perimeter of a patch of a separator.
        """
        pivots, updates = self.pivots, self.updates
        if kind == "blr":
            stage = pivots / np.ceil(np.maximum(pivots, 1) / _STAGE_PIVOTS)
            rows = updates + (pivots - stage) / 2
            kept = 1 / (1 + gain * (stage * rows) ** 0.55)
            entries = pivots * (stage / 2 + kept * rows)
            flops = kept * self._elimination(pivots, updates) + (1 - kept) * pivots * stage**2 / 3
        else:  # the others' bases take about 100 entries for each pivot, and 400 flops for each entry
            kept = pivots / np.maximum(gain * np.sqrt(pivots), 1)
            entries = kept * (kept / 2 + updates) + 100 * pivots * (kept < pivots)
            flops = self._elimination(kept, updates) + 400 * pivots * (pivots + updates) * (kept < pivots)
        flops *= self.sides * (1 + 3 * self.is_complex)
        return np.where(compressed, self.sides * entries, self.entries), np.where(
            compressed, flops, self.flops
        )

    def fitted_gain(self, kind: str, sampled: np.ndarray) -> float:
        """The one that gives these entries, in the fronts that have any; 0 without such fronts."""
        chosen = np.flatnonzero(sampled)
        shapes = replace(self, pivots=self.pivots[chosen], updates=self.updates[chosen])
        low = -20.0
        high = 3.0
        for _ in range(20 * bool(len(chosen))):
            middle = (low + high) / 2
            is_low = shapes.expected(kind, chosen >= 0, np.exp(middle))[0].sum() > sampled.sum()
            low, high = (middle, high) if is_low else (low, middle)
        return float(np.exp(low))

    def loads(self, compressed: np.ndarray) -> np.ndarray:
        """Two rows by which the fronts are spread over the ranks: their times and their entries, roughly."""
        entries, flops = self.expected("scaled", compressed, 1 / 4)
        entries, flops = entries / self.sides, flops / (self.sides * (1 + 3 * self.is_complex))
        return np.array([flops + 500 * entries + 30 * (self.pivots + self.updates) ** 2, entries])

    def stored_bytes(self, plan: Plan, entries: np.ndarray, is_unrounded: np.ndarray) -> np.ndarray:
        """The triangles of the pivots are never rounded."""
        triangles = self.sides * self.pivots * np.minimum(self.pivots, _STAGE_PIVOTS) / 2
        rounded = np.maximum(entries - triangles, 0) * plan.half * ~is_unrounded
        return plan.dtype(self.is_complex).itemsize * (entries - rounded / 2)

    def least_bytes(self, plan: Plan, compressed: np.ndarray, in_core: bool) -> tuple[float, float]:
        """Bounds from below, however well the fronts compress: on the factors, and on what comes on top."""
        formed = ~compressed | (not plan.kind.fully_structured)
        kept = self.entries * ~compressed / (1 + plan.half)
        updates = formed * self.updates**2 * self.sides / 2
        panels = ~compressed * self.pivots * (self.pivots + self.sides * self.updates)
        freed = self._of_children(updates)
        alive = np.cumsum(kept * in_core + updates - freed)
        peak = (alive + np.maximum(freed - updates, 0) + np.maximum(panels - kept, 0)).max(initial=0)
        size, stored = plan.dtype(self.is_complex).itemsize, kept.sum() * in_core
        return size * stored, size * (peak - stored)

    def _of_children(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.parent + 1, values, len(values) + 1)[1:]

    def peak_bytes(
        self,
        plan: Plan,
        compressed: np.ndarray,
        stored: np.ndarray,
        holders: np.ndarray,
        ranks: int,
        threads: int,
        in_core: bool,
    ) -> np.ndarray:
        """For each rank the factors and the most that they and the fronts take at once, as two rows.

        `holders` has each front's first rank and count of ranks. A rank takes its own fronts in postorder,
        and then its part of the shared ones, each of which is assembled whole.
        """
        pivots, updates, sides, (first, count) = self.pivots, self.updates, self.sides, holders.T
        size, is_blr = plan.dtype(self.is_complex).itemsize, compressed & (plan.compression == "blr")
        stage = np.where(is_blr & (count == 1), np.minimum(pivots, _STAGE_PIVOTS), pivots)
        is_apart = plan.half | compressed  # the border is not formed where it will be kept
        panels = (
            size * stage * (stage + is_apart * sides * (updates + pivots - stage))
            + 2 * plan.half * is_blr * stored
        )
        passed = size * updates * (updates if sides == 2 else (updates + np.minimum(updates, _TILE)) / 2)
        panels = np.where(count > 1, size * sides * pivots * (pivots / 2 + updates), panels)
        if plan.kind.fully_structured:  # samples take the place of the dense blocks
            panels = np.where(compressed, 8 * size * thresholds.SAMPLES * (pivots + updates), panels)
            passed = np.where(compressed, 4 * size * thresholds.SAMPLES * updates, passed)
        kept = (stored * in_core + thresholds.FRONT_BYTES) / count
        passed, panels = passed / count, panels / count

        shared = np.flatnonzero(count > 1)
        own = np.argsort(np.where(count > 1, ranks, first), kind="stable")
        ends, result = np.cumsum(np.bincount(first[count == 1], minlength=ranks)), np.empty((2, ranks))
        for rank, fronts in enumerate(np.split(own, ends)[:ranks]):
            fronts = np.r_[fronts, shared[(first[shared] <= rank) & (rank < (first + count)[shared])]]
            order = np.argsort(fronts)
            parents = order[np.searchsorted(fronts[order], self.parent[fronts])]
            freed = np.bincount(parents, passed[fronts] * (self.parent[fronts] >= 0), len(fronts))
            alive = np.cumsum(kept[fronts] + passed[fronts] - freed) + freed + panels[fronts]
            result[:, rank] = (stored / count)[fronts].sum(), alive.max(initial=0)
        result[1] += 2 * threads * np.clip(result[1] / 2, _SLAB_BYTES / 8, _SLAB_BYTES)
        return result


def factorization_seconds(measured: Measurements, plan: Plan, flops: float) -> float:
    front_bytes = plan.dtype(measured.is_complex).itemsize * measured.front_entries
    arithmetic = thresholds.FLOP_SECONDS * (1 + plan.double) * flops
    overhead = thresholds.FRONT_SECONDS * measured.fronts + thresholds.SET_UP_SECONDS
    return arithmetic + thresholds.ASSEMBLY_SECONDS * front_bytes + overhead


def iteration_seconds(measured: Measurements, entries: float, stored_bytes: float) -> float:
    """One application of factors of this size, and one product with the matrix."""
    passes, parts = 1 if measured.symmetry == "general" else 2, 1 + measured.is_complex
    reading = thresholds.BYTE_SECONDS * stored_bytes + thresholds.ENTRY_SECONDS * parts**2 * entries
    product = thresholds.PRODUCT_SECONDS * parts * measured.nonzeros
    return passes * reading + product + thresholds.ROW_SECONDS * measured.rows + thresholds.STEP_SECONDS
