"""The fronts that one rank factors, as a tree of their own, and its way from the ranks that analysed it.

It has the fronts that the rank holds, and without pivots the other children of those that it shares. All
their update indices are pivots of ancestors, which it holds as well.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pcstrum._analysis.ordering.graph import ranges
from pcstrum._analysis.symbolic.tree import FrontTree
from pcstrum._analysis.symbolic.update_rows import update_positions
from pcstrum._distributed.ranks import MpiRanks
from pcstrum._distributed.routes import Route, from_first_ranks, offsets
from pcstrum._distributed.selection import renumber, take_rows
from pcstrum._distributed.trees import DistributedTree


@dataclass(frozen=True, eq=False)
class LocalTree:
    tree: FrontTree  # its `order` has the names of the rows
    columns: np.ndarray  # the names of the columns, in that order
    runs: np.ndarray  # [runs, 2]: the places in the whole elimination that the rank holds
    holders: np.ndarray  # [fronts, 2]: the first rank and the count of ranks

    def places(self) -> np.ndarray:
        return ranges(self.runs[:, 0], self.runs[:, 1] - self.runs[:, 0]).astype(np.int32)

    def renumber(self, places: np.ndarray) -> None:
        """Turn places in the whole elimination into those in this tree."""
        _renumber(places, self.runs)


class _Delivery:
    """Takes what is known of each front to a group of ranks: to its first, which broadcasts it."""

    def __init__(self, ranks: MpiRanks, numbers: np.ndarray, groups: np.ndarray) -> None:
        self._ranks, self._route = ranks, Route(ranks, groups[:, 0])
        self._counts = self._route.send(groups[:, 1])
        self._order = np.argsort(self._unsorted(numbers), kind="stable").astype(np.int32)

    def send(self, rows: np.ndarray) -> np.ndarray:
        """They arrive in the order of the tree."""
        return self._unsorted(rows).take(self._order, axis=0)

    def send_lists(self, starts: np.ndarray, values: np.ndarray) -> np.ndarray:
        starts, values = self._route.send_lists(starts, values)

        def lists_for(count: int) -> tuple[np.ndarray, np.ndarray]:
            return take_rows(starts, values, np.flatnonzero(self._counts == count).astype(np.int32))

        lengths, parts = zip((np.diff(starts), values), *from_first_ranks(self._ranks, lists_for))
        return take_rows(offsets(np.concatenate(lengths)), np.concatenate(parts), self._order)[1]

    def _unsorted(self, rows: np.ndarray) -> np.ndarray:
        arrived = self._route.send(rows)
        return np.concatenate([arrived, *from_first_ranks(self._ranks, lambda n: arrived[self._counts == n])])


class Distribution:
    """The way between the fronts that the ranks have analysed and those that they factor."""

    def __init__(
        self, analysed: DistributedTree, holders: np.ndarray, listers: np.ndarray, ranks: MpiRanks
    ) -> None:
        """`listers` are the holders of each front's parent, or of a root itself."""
        self._ranks, self._own_holders = ranks, holders
        self._listing = _Delivery(ranks, analysed.numbers, listers)
        self._holders = self.to_local(holders)
        self.held = (self._holders[:, 0] <= ranks.rank) & (ranks.rank < self._holders.sum(axis=1))
        count = len(holders)
        homes, numbers = self.to_local(np.column_stack([np.full(count, ranks.rank), np.arange(count)]))[
            self.held
        ].T
        self._home = Route(ranks, homes)
        self._arrivals = self._home.send(numbers)

    def to_local(self, values: np.ndarray) -> np.ndarray:
        return self._listing.send(values)

    def to_analysed(self, values: np.ndarray, operation: np.ufunc) -> np.ndarray:
        """Those of a shared front are combined."""
        arrived = self._home.send(values[self.held])
        result = np.empty(len(self._own_holders), values.dtype)
        result[self._arrivals] = arrived
        shared = np.flatnonzero(self._own_holders[self._arrivals, 1] > 1)
        shared = shared[np.argsort(self._arrivals[shared], kind="stable")]
        fronts, starts = np.unique(self._arrivals[shared], return_index=True)
        result[fronts] = operation.reduceat(arrived[shared], starts)
        return result

    def local(self, analysed: DistributedTree, columns: np.ndarray | None, threads: int) -> LocalTree:
        """`columns` has the names of the analysed columns, on all ranks unless they are those of the rows."""
        by_front = analysed.numbers, analysed.parent_numbers, analysed.level, analysed.places
        sizes = np.diff(analysed.pivot_start), np.diff(analysed.update_start)
        numbers, parent, level, places, pivots, updates = self.to_local(
            np.column_stack([*by_front, *sizes])
        ).T
        holding = _Delivery(self._ranks, analysed.numbers, self._own_holders)
        rows, paths = (
            holding.send_lists(analysed.pivot_start, each.view(np.int32))
            for each in (analysed.order, analysed.cluster_path)
        )
        runs = _joined(places[self.held], pivots[self.held])
        update_index = self._listing.send_lists(analysed.update_start, analysed.update_index)
        _renumber(update_index, runs)
        parent = np.where(parent < 0, -1, np.searchsorted(numbers, parent)).astype(np.int32)
        pivot_start, update_start = offsets(pivots * self.held).astype(np.int32), offsets(updates)
        tree = FrontTree(
            order=rows,
            pivot_start=pivot_start,
            parent=parent,
            level=level.astype(np.int32),
            update_start=update_start,
            update_index=update_index,
            update_position=update_positions(pivot_start, parent, update_start, update_index, threads),
            cluster_path=paths.view(np.uint32),
            ordering=analysed.ordering,
        )
        columns = rows if columns is None else holding.send_lists(analysed.pivot_start, columns)
        return LocalTree(tree, columns, runs, self._holders)


def _joined(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Ascending ranges as the fewest runs, each with its start and its end."""
    ends = starts + lengths
    gaps = starts[1:] != ends[:-1]
    return np.column_stack([np.r_[starts[:1], starts[1:][gaps]], np.r_[ends[:-1][gaps], ends[-1:]]])


def _renumber(places: np.ndarray, runs: np.ndarray) -> None:
    renumber(places, runs[:, 0].astype(np.int32), offsets(runs[:, 1] - runs[:, 0])[:-1].astype(np.int32))
