"""The compiled factorization over several ranks: each runs the same code on its part of the tree."""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from pcstrum._analysis.symbolic.tree import FrontTree
from pcstrum._distributed.fronts.numeric import SharedNumeric
from pcstrum._distributed.lines import Lines
from pcstrum._distributed.local_tree import Distribution, LocalTree
from pcstrum._distributed.ranks import MpiRanks
from pcstrum._distributed.rows import RowPartition
from pcstrum._distributed.trees import DistributedTree, map_tree
from pcstrum._policy.costs import Shapes
from pcstrum._runtime.memory import return_freed_memory
from pcstrum._runtime.team import Team
from pcstrum._solver.fronts import Fronts, Pair
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.system import System

_TAME_SCALE = 1e12  # within which all entries that matter are far from the limits of single precision


class SharedFronts(Fronts):
    _numeric: SharedNumeric
    _ranks: MpiRanks

    def __init__(
        self, tree: FrontTree, team: Team, system: System, shapes: Shapes, compressed: np.ndarray
    ) -> None:
        self.tree, self.team, self.compressed = tree, team, compressed
        ranks, order = cast(RowPartition, system.matrix.partition).ranks, system.scaling.column_order
        analysed, columns = DistributedTree.of(tree, ranks), None
        if ranks.any(order is not None):
            columns = tree.order if order is None else order[tree.order]
        self._distribution = distribution = Distribution(
            analysed, *map_tree(analysed, shapes.loads(compressed), ranks), ranks
        )
        self._take_local(
            distribution.local(analysed, columns, team.threads), distribution.to_local(compressed), system
        )
        self._own_flops = distribution.to_local(shapes.flops) * distribution.held / self._local.holders[:, 1]

    def _take_local(self, local: LocalTree, compressed: np.ndarray, system: System) -> None:
        partition = cast(RowPartition, system.matrix.partition)
        self._ranks, self._local, self._local_compressed = partition.ranks, local, compressed
        rows = Lines(partition, local, local.tree.order)
        permuted = self._ranks.any(system.scaling.column_order is not None)
        self._lines = rows, Lines(partition, local, local.columns) if permuted else rows
        stages = _stages(self._ranks, local.holders)
        self._numeric = SharedNumeric(local.tree, self.team, local.holders, self._ranks, stages)
        self.own_records = self._numeric.records

    def serves(self, tree: FrontTree, compressed: np.ndarray) -> bool:
        return tree is self.tree and np.array_equal(compressed, self.compressed)

    def factor(
        self,
        system: System,
        compressed: np.ndarray,
        skipped: np.ndarray,
        *,
        near_null: np.ndarray,
        **settings: Any,
    ) -> None:
        lines, skipped = self._lines, self._distribution.to_local(skipped)
        left, arrangement = lines[0].fetch(near_null), self._arrangement(system)
        near_nulls = left, left if lines[0] is lines[1] else lines[1].fetch(near_null)
        flags = self._distribution.to_local(compressed), skipped
        self._matrices = self._entries(system, skipped, settings["dtype"])
        return_freed_memory()
        try:
            self._numeric.factor(self._matrices, *arrangement, near_nulls, *flags, **settings)
        finally:
            del self._matrices
        self.records = np.empty(len(compressed), self.own_records.dtype)
        for name in self.records.dtype.names or ():
            operation = np.maximum if name == "hss_rank" else np.add
            self.records[name] = self._distribution.to_analysed(self.own_records[name], operation)

    def _entries(self, system: System, skipped: np.ndarray, of_factors: np.dtype) -> tuple[Matrix, Matrix]:
        """By rows and by columns. They travel in the factors' precision, if their range allows it."""
        lines, (by_rows, by_columns), dtype = self._lines, system.lines(), system.matrix.dtype
        scales = system.scaling.rows, system.scaling.columns
        is_tame = all(
            1 / _TAME_SCALE < each.min(initial=1) and each.max(initial=1) < _TAME_SCALE for each in scales
        )
        if of_factors.itemsize < dtype.itemsize and self._ranks.all(is_tame):
            dtype = of_factors
        rows = lines[0].entries(by_rows, lines[1], skipped, dtype)
        if by_columns is by_rows and lines[0] is lines[1]:
            return rows, rows
        vars(by_rows).pop("by_columns", None)
        return rows, lines[1].entries(by_columns, lines[0], skipped, dtype)

    def discard_used_entries(self) -> None:
        is_waiting = (self._local.holders == (self._ranks.rank, 1)).all(axis=1) & (
            self.own_records["nanoseconds"] == 0
        )
        place = self._local.tree.pivot_start[np.append(is_waiting, True).argmax()]
        for lines, entries in zip(self._lines, self._matrices):
            lines.discard_before(place, entries)

    def layout(self) -> tuple[FrontTree, dict[str, np.ndarray]]:
        local = self._local
        arrays = {"part_columns": local.columns, "part_runs": local.runs, "holders": local.holders}
        spare_rows = np.array([self._numeric.spare_rows], np.int32)
        return local.tree, {**arrays, "compressed": self._local_compressed, "spare_rows": spare_rows}

    def _restore_layout(self, system: System, arrays: dict[str, np.ndarray]) -> np.ndarray:
        local = LocalTree(self.tree, arrays["part_columns"], arrays["part_runs"], arrays["holders"])
        self._take_local(local, self.compressed, system)
        spare_rows = arrays["spare_rows"].item() if "spare_rows" in arrays else None
        if not 0 <= (spare_rows or 0) <= len(arrays["fronts"]):  # each has its slot in there
            raise ValueError("it is damaged: its array spare_rows does not fit the rest")
        self._numeric.prepare_to_load(spare_rows)
        return self.compressed

    def _arrangement(self, system: System) -> tuple[Pair, Pair]:
        (rows, columns), scaling = self._lines, system.scaling
        of_rows = rows.fetch(scaling.rows)
        of_columns = columns.fetch(scaling.columns) if system.symmetry == "general" else of_rows
        return (rows.order, columns.order), (of_rows, of_columns)

    def solve(self, block: np.ndarray, side: int, result: np.ndarray | None = None) -> np.ndarray:
        """A shared front sums its right-hand side over its ranks, so the first alone brings it."""
        entering, leaving = self._lines[side].selection, self._lines[1 - side].selection
        with self._ranks.together():
            given = np.zeros((len(self._local.columns), block.shape[1]), block.dtype)
            entering.fetch(block, given[: len(entering.names)])
            return leaving.store(self._numeric.solve(given, side)[: len(leaving.names)], result)

    def largest_multipliers(self) -> np.ndarray:
        return self._distribution.to_analysed(self._numeric.largest_multipliers(), np.maximum)

    def _answers_for(self, fronts: np.ndarray) -> np.ndarray:
        return fronts & (self._local.holders[:, 0] == self._ranks.rank)


def _stages(ranks: MpiRanks, holders: np.ndarray) -> list[tuple[MpiRanks, np.ndarray]]:
    stages = []
    while ranks.half:
        shared = np.flatnonzero((holders == (ranks.first, ranks.size)).all(axis=1))
        stages += [(ranks, shared.astype(np.int32))] * (len(shared) > 0)
        ranks = ranks.half
    return stages
