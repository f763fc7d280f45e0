"""The compiled factorization over several ranks: each runs the same code on its part of the tree."""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from pcstrum._analysis.symbolic.tree import FrontTree
from pcstrum._distributed.fronts.numeric import SharedNumeric
from pcstrum._distributed.mapping import front_weights, map_fronts
from pcstrum._distributed.part import Part, deal_parts
from pcstrum._distributed.ranks import MpiRanks
from pcstrum._distributed.rows import RowPartition, Selection, offsets
from pcstrum._distributed.selection import late_entries
from pcstrum._runtime.team import Team
from pcstrum._solver.costs import Costs
from pcstrum._solver.fronts import Fronts, Pair
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.system import System


class _Lines:
    """The rows, or the columns, of the matrix that a rank eliminates. It numbers them by ascending name."""

    def __init__(self, partition: RowPartition, names: np.ndarray, places: np.ndarray) -> None:
        ascending = np.argsort(names)
        self.selection = Selection(partition, names[ascending])
        self.order = np.empty(len(names), np.int32)
        self.order[ascending] = np.arange(len(names), dtype=np.int32)
        self.own_places = self.selection.store(places[ascending])
        # Those of this rank's own that the others, and it itself, have listed.
        self.requested, self.requests = partition.ranks.redistribute(names[ascending], self.selection.counts)


class SharedFronts(Fronts):
    _numeric: SharedNumeric

    def __init__(
        self, tree: FrontTree, team: Team, system: System, costs: Costs, compressed: np.ndarray
    ) -> None:
        self.tree, self.team, self.compressed = tree, team, compressed
        ranks = cast(RowPartition, system.matrix.partition).ranks
        weights = front_weights(costs, compressed)
        holders = map_fronts(tree.parent, weights, ranks.size) if ranks.rank == 0 else np.empty(0)
        holders = ranks.broadcast(holders)
        self._take_part(deal_parts(tree, system.scaling.column_order, holders, ranks), holders, system)

    def _take_part(self, part: Part, holders: np.ndarray, system: System) -> None:
        partition = cast(RowPartition, system.matrix.partition)
        self._ranks = ranks = partition.ranks
        self._part, self._holders = part, holders
        rows = _Lines(partition, part.tree.order, part.places())
        permuted = ranks.any(system.scaling.column_order is not None)
        self._lines = rows, _Lines(partition, part.columns, part.places()) if permuted else rows
        holders = self._holders[part.fronts]
        self._numeric = SharedNumeric(part.tree, self.team, holders, ranks, _stages(ranks, holders))
        # A shared front sums its right-hand side over its ranks, so only the first of them may bring it.
        others = np.repeat(holders[:, 0] != ranks.rank, np.diff(part.tree.pivot_start))
        self._brought_by_others = [lines.order[others] for lines in self._lines]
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
        whole_pivot_blocks: bool,
        **settings: Any,
    ) -> None:
        partition, lines = system.matrix.partition, self._lines
        by_rows, by_columns = system.lines()
        places = [partition.extended(side.own_places) for side in lines]
        rows = self._fetch(by_rows, 0, places)
        mirrored = by_columns is by_rows and lines[0] is lines[1]
        columns = rows if mirrored else self._fetch(by_columns, 1, places)
        if by_columns is not by_rows:
            vars(by_rows).pop("by_columns")
        del by_columns, places
        left = lines[0].selection.fetch(near_null)
        self._numeric.whole_pivot_blocks = whole_pivot_blocks
        self._numeric.factor(
            (rows, columns),
            *self._arrangement(system),
            (left, left if lines[0] is lines[1] else lines[1].selection.fetch(near_null)),
            compressed[self._part.fronts],
            skipped[self._part.fronts],
            **settings,
        )
        self.records = np.empty(len(compressed), self.own_records.dtype)
        for name in self.records.dtype.names or ():
            combine, nothing = (self._ranks.max, -1) if name == "hss_rank" else (self._ranks.sum, 0)
            self.records[name] = combine(self._by_front(self.own_records[name], nothing))

    def layout(self) -> tuple[FrontTree, dict[str, np.ndarray]]:
        part = self._part
        arrays = {"part_fronts": part.fronts, "part_columns": part.columns, "part_runs": part.runs}
        return part.tree, {**arrays, "holders": self._holders, "compressed": self.compressed}

    def _restore_layout(self, system: System, arrays: dict[str, np.ndarray]) -> np.ndarray:
        part = Part(arrays["part_fronts"], self.tree, arrays["part_columns"], arrays["part_runs"])
        self._take_part(part, arrays["holders"], system)
        return self.compressed[part.fronts]

    def _arrangement(self, system: System) -> tuple[Pair, Pair]:
        (rows, columns), scaling, own = self._lines, system.scaling, system.matrix.partition.own
        scales = rows.selection.fetch(scaling.rows[own]), columns.selection.fetch(scaling.columns[own])
        return (rows.order, columns.order), scales

    def _fetch(self, matrix: Matrix, side: int, places: list[np.ndarray]) -> Matrix:
        """Of this rank's lines, the entries that belong to their own fronts."""
        lines, partition = self._lines[side], matrix.partition
        listed = lines.requested - (partition.first - partition.own.start)
        lengths, crossing, values = late_entries(
            matrix.indptr, matrix.indices, matrix.data, listed, places[side], places[1 - side]
        )
        counts = np.diff(offsets(lengths)[offsets(lines.requests)])
        lengths = self._ranks.redistribute(lengths, lines.requests)[0]
        crossing = self._ranks.redistribute(crossing, counts)[0]
        values = self._ranks.redistribute(values, counts)[0]
        self._part.renumber(crossing)
        return Matrix(offsets(lengths), self._lines[1 - side].order[crossing], values)

    def solve(self, block: np.ndarray, side: int, result: np.ndarray | None = None) -> np.ndarray:
        with self._ranks.together():
            given = self._lines[side].selection.fetch(block)
            given[self._brought_by_others[side]] = 0
            solved = self._numeric.solve(given, side)
            return self._lines[1 - side].selection.store(solved, result)

    def fraction_done(self, flops: np.ndarray) -> float:
        own = flops[self._part.fronts] / self._holders[self._part.fronts, 1]
        return super().fraction_done(own * (np.diff(self._part.tree.pivot_start) > 0))

    def largest_multipliers(self) -> np.ndarray:
        return self._ranks.max(self._by_front(self._numeric.largest_multipliers(), 0))

    def blocks(self, front: int) -> list[tuple[int, int, int]]:
        source, own = int(self._holders[front, 0]), int(np.searchsorted(self._part.fronts, front))
        return self._ranks.broadcast(self._numeric.blocks(own) if self._ranks.rank == source else [], source)

    def _by_front(self, values: np.ndarray, nothing: int) -> np.ndarray:
        whole = np.full(len(self._holders), nothing, values.dtype)
        whole[self._part.fronts] = values
        return whole


def _stages(ranks: MpiRanks, holders: np.ndarray) -> list[tuple[MpiRanks, np.ndarray]]:
    stages = []
    while ranks.half:
        shared = np.flatnonzero((holders == (ranks.first, ranks.size)).all(axis=1))
        stages += [(ranks, shared.astype(np.int32))] * (len(shared) > 0)
        ranks = ranks.half
    return stages
