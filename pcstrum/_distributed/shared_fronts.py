"""The compiled factorization over several ranks: each runs the same code on its part of the tree."""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from pcstrum._analysis.symbolic.tree import FrontTree
from pcstrum._distributed.fronts.numeric import SharedNumeric
from pcstrum._distributed.lines import Lines
from pcstrum._distributed.mapping import front_weights, map_share
from pcstrum._distributed.part import Dealing, Part
from pcstrum._distributed.ranks import MpiRanks
from pcstrum._distributed.rows import RowPartition
from pcstrum._distributed.share import TreeShare
from pcstrum._runtime.team import Team
from pcstrum._solver.costs import Costs
from pcstrum._solver.fronts import Fronts, Pair
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.setup.memory import return_freed_memory
from pcstrum._solver.system import System

_TAME_SCALE = 1e12  # within which all entries that matter are far from the limits of single precision


class SharedFronts(Fronts):
    _numeric: SharedNumeric
    _ranks: MpiRanks

    def __init__(
        self, tree: FrontTree, team: Team, system: System, costs: Costs, compressed: np.ndarray
    ) -> None:
        self.tree, self.team, self.compressed = tree, team, compressed
        ranks, order = cast(RowPartition, system.matrix.partition).ranks, system.scaling.column_order
        share, columns = TreeShare.of(tree, ranks), None
        if ranks.any(order is not None):
            columns = tree.order if order is None else order[tree.order]
        self._dealing = dealing = Dealing(
            share, *map_share(share, front_weights(costs, compressed), ranks), ranks
        )
        self._take_part(dealing.part(share, columns, team.threads), dealing.to_part(compressed), system)
        self._own_flops = dealing.to_part(costs.flops) * dealing.held / self._part.holders[:, 1]

    def _take_part(self, part: Part, compressed: np.ndarray, system: System) -> None:
        partition = cast(RowPartition, system.matrix.partition)
        self._ranks, self._part, self._part_compressed = partition.ranks, part, compressed
        rows = Lines(partition, part, part.tree.order)
        permuted = self._ranks.any(system.scaling.column_order is not None)
        self._lines = rows, Lines(partition, part, part.columns) if permuted else rows
        stages = _stages(self._ranks, part.holders)
        self._numeric = SharedNumeric(part.tree, self.team, part.holders, self._ranks, stages)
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
        lines, skipped = self._lines, self._dealing.to_part(skipped)
        left, arrangement = lines[0].fetch(near_null), self._arrangement(system)
        near_nulls = left, left if lines[0] is lines[1] else lines[1].fetch(near_null)
        flags = self._dealing.to_part(compressed), skipped
        self._matrices = self._entries(system, skipped, settings["dtype"])
        return_freed_memory()
        try:
            self._numeric.factor(self._matrices, *arrangement, near_nulls, *flags, **settings)
        finally:
            del self._matrices
        self.records = np.empty(len(compressed), self.own_records.dtype)
        for name in self.records.dtype.names or ():
            operation = np.maximum if name == "hss_rank" else np.add
            self.records[name] = self._dealing.to_share(self.own_records[name], operation)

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
        is_waiting = (self._part.holders == (self._ranks.rank, 1)).all(axis=1) & (
            self.own_records["nanoseconds"] == 0
        )
        place = self._part.tree.pivot_start[np.append(is_waiting, True).argmax()]
        for lines, entries in zip(self._lines, self._matrices):
            lines.discard_before(place, entries)

    def layout(self) -> tuple[FrontTree, dict[str, np.ndarray]]:
        part = self._part
        arrays = {"part_columns": part.columns, "part_runs": part.runs, "holders": part.holders}
        spare_rows = np.array([self._numeric.spare_rows], np.int32)
        return part.tree, {**arrays, "compressed": self._part_compressed, "spare_rows": spare_rows}

    def _restore_layout(self, system: System, arrays: dict[str, np.ndarray]) -> np.ndarray:
        part = Part(self.tree, arrays["part_columns"], arrays["part_runs"], arrays["holders"])
        self._take_part(part, self.compressed, system)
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
            given = np.zeros((len(self._part.columns), block.shape[1]), block.dtype)
            entering.fetch(block, given[: len(entering.names)])
            return leaving.store(self._numeric.solve(given, side)[: len(leaving.names)], result)

    def largest_multipliers(self) -> np.ndarray:
        return self._dealing.to_share(self._numeric.largest_multipliers(), np.maximum)

    def _answers_for(self, fronts: np.ndarray) -> np.ndarray:
        return fronts & (self._part.holders[:, 0] == self._ranks.rank)


def _stages(ranks: MpiRanks, holders: np.ndarray) -> list[tuple[MpiRanks, np.ndarray]]:
    stages = []
    while ranks.half:
        shared = np.flatnonzero((holders == (ranks.first, ranks.size)).all(axis=1))
        stages += [(ranks, shared.astype(np.int32))] * (len(shared) > 0)
        ranks = ranks.half
    return stages
