"""Rows of arrays on their way between ranks."""

from __future__ import annotations

from collections.abc import Callable
from typing import cast

import numpy as np

from pcstrum._analysis.ordering import adjacency
from pcstrum._distributed.ranks import MpiRanks
from pcstrum._distributed.selection import take_rows
from pcstrum._runtime.ranks import Item


class Route:
    """Takes each row of an array to its target, and answers back. Rows arrive by source, in their order."""

    def __init__(self, ranks: MpiRanks, targets: np.ndarray) -> None:
        starts, self._order = adjacency.group(np.ascontiguousarray(targets, np.int32), ranks.size)
        self._ranks, self._counts = ranks, np.diff(starts)
        self._arriving: np.ndarray | None = None

    def send(self, rows: np.ndarray) -> np.ndarray:
        leaving = rows.take(self._order, axis=0)
        arrived, self._arriving = self._ranks.redistribute(leaving, self._counts, self._arriving)
        return arrived

    def send_lists(
        self,
        starts: np.ndarray,
        values: np.ndarray,
        rows: np.ndarray | None = None,
        names: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Likewise for the `rows`, by default all, of a ragged array of int32; see `take_rows`."""
        listed = self._order if rows is None else rows[self._order].astype(np.int32, copy=False)
        lengths, leaving = take_rows(starts.astype(np.int64, copy=False), values, listed, names)
        counts = entry_counts(offsets(lengths), self._counts)
        lengths, self._arriving = self._ranks.redistribute(lengths, self._counts, self._arriving)
        starts = offsets(lengths)
        return starts, self._ranks.redistribute(leaving, counts, entry_counts(starts, self._arriving))[0]

    def reply(self, answers: np.ndarray) -> np.ndarray:
        """A row for each that `send` brought, to the place from which that came."""
        assert self._arriving is not None
        arrived = self._ranks.redistribute(answers, self._arriving, self._counts)[0]
        result = np.empty_like(arrived)
        result[self._order] = arrived
        return result


class Selection:
    """Some rows of vectors of which rank r owns starts[r]:starts[r + 1], by ascending owner."""

    def __init__(self, ranks: MpiRanks, starts: np.ndarray, names: np.ndarray) -> None:
        self.names, self._ranks = names, ranks
        self._own_size = int(starts[ranks.rank + 1] - starts[ranks.rank])
        self.counts = np.diff(np.searchsorted(names, starts.astype(names.dtype)))  # by owner
        # Those of this rank's own that the others, and it itself, have listed; and how many each has.
        self.requested, self.requests = ranks.redistribute(names, self.counts)
        self.requested -= int(starts[ranks.rank])

    def fetch(self, own: np.ndarray, result: np.ndarray | None = None) -> np.ndarray:
        return self._ranks.redistribute(own.take(self.requested, axis=0), self.requests, self.counts, result)[
            0
        ]

    def to_owners(self, listed: np.ndarray) -> np.ndarray:
        """A row for each that is `requested`."""
        return self._ranks.redistribute(listed, self.counts, self.requests)[0]

    def store(self, listed: np.ndarray, result: np.ndarray | None = None) -> np.ndarray:
        """Every row must be listed on one rank."""
        result = np.empty((self._own_size, *listed.shape[1:]), listed.dtype) if result is None else result
        result[self.requested] = self.to_owners(listed)
        return result

    def combine(self, listed: np.ndarray, operation: np.ufunc, own: np.ndarray) -> None:
        arrived, starts = self.to_owners(listed), offsets(self.requests[self.requests > 0])
        for part in map(slice, starts[:-1], starts[1:]):  # within which no row is listed twice
            rows = self.requested[part]
            own[rows] = operation(own.take(rows, axis=0), arrived[part])


def from_first_ranks(group: MpiRanks, make: Callable[[int], Item]) -> list[Item]:
    """From each group that this rank is in but does not lead, narrowest first: its leader's `make(size)`."""
    if not group.half:
        return []
    with group.together():  # these blocks nest, so that a failure reaches every group that waits
        items = from_first_ranks(group.half, make)
        item = group.broadcast(make(group.size) if group.rank == 0 else None)
    return items if group.rank == 0 else [*items, cast(Item, item)]


def offsets(lengths: np.ndarray) -> np.ndarray:
    """Where consecutive pieces of these lengths start, and where the last ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    starts[1:] = lengths  # a sum that also converts is several times slower
    return np.cumsum(starts, out=starts)


def entry_counts(starts: np.ndarray, row_counts: np.ndarray) -> np.ndarray:
    """Of a ragged array: how many entries its consecutive runs of so many rows have."""
    return np.diff(starts[offsets(row_counts)])


def run_of(starts: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """For each number the k for which it lies in starts[k]:starts[k + 1]."""
    return np.searchsorted(starts, numbers, side="right") - 1
