"""The rows, or the columns, of the matrix that a rank eliminates."""

from __future__ import annotations

from functools import cache

import numpy as np

from pcstrum._analysis.ordering import adjacency
from pcstrum._analysis.ordering.graph import ranges
from pcstrum._distributed.local_tree import LocalTree
from pcstrum._distributed.routes import entry_counts, from_first_ranks, offsets, run_of
from pcstrum._distributed.rows import RowPartition
from pcstrum._distributed.selection import late_entries
from pcstrum._runtime.memory import discard
from pcstrum._solver.matrix import Matrix

_LONG_RUN = 1000  # lines, which fill some pages


class Lines:
    """A front's first rank brings its lines from their owners, and passes them on to the others.

    A rank numbers those that it brings by owner, and in the order in which it will need them. The others
    follow, group by group.
    """

    def __init__(self, partition: RowPartition, local: LocalTree, names: np.ndarray) -> None:
        self._ranks, self._local = partition.ranks, local
        first, count = (np.repeat(column, np.diff(local.tree.pivot_start)) for column in local.holders.T)
        is_brought = first == partition.ranks.rank
        brought, others = np.flatnonzero(is_brought), np.flatnonzero(~is_brought)
        runs = 2 * run_of(partition.starts, names[brought]) + (count[brought] > 1)
        starts, order = adjacency.group(runs.astype(np.int32), 2 * self._ranks.size)
        self._places = brought = brought[order].astype(np.int32)
        self._private_runs = [
            run for run in starts[:-1].reshape(-1, 2).tolist() if run[1] - run[0] >= _LONG_RUN
        ]
        self.selection = partition.select(names[brought])
        self.order = np.empty(len(names), np.int32)  # the number of the line at each place
        self.order[np.r_[brought, others[np.argsort(count[others], kind="stable")]]] = np.arange(len(names))
        self.own_places = self.selection.store(local.places()[brought])
        shared = np.flatnonzero(is_brought & (count > 1))
        self._shared, self._sharers = self.order[shared], count[shared]

    def _for_group(self, size: int) -> np.ndarray:
        return self._shared[self._sharers == size]

    def fetch(self, own: np.ndarray) -> np.ndarray:
        """A row for each line, from a distributed vector or block."""
        brought = self.selection.fetch(own)
        return np.concatenate(
            [brought, *from_first_ranks(self._ranks, lambda n: brought[self._for_group(n)])]
        )

    def entries(self, matrix: Matrix, crossing: Lines, skipped: np.ndarray, dtype: np.dtype) -> Matrix:
        """Those of these lines that belong to their own fronts, unless those are `skipped`.

        `matrix` has the lines as its rows.
        """
        selection, ranks = self.selection, self._ranks
        is_skipped = np.empty(len(self.order), bool)
        is_skipped[self.order] = np.repeat(skipped, np.diff(self._local.tree.pivot_start))
        lengths, places, values = late_entries(
            matrix,
            matrix.data,
            selection.requested,
            np.where(selection.store(is_skipped[: len(selection.names)]), np.int32(-1), self.own_places),
            matrix.partition.extended(crossing.own_places),
        )
        values = values.astype(dtype, copy=False)
        counts = entry_counts(offsets(lengths), selection.requests)
        lengths = ranks.redistribute(lengths, selection.requests, selection.counts)[0]
        starts = offsets(lengths)

        @cache
        def passed_on(size: int) -> np.ndarray:
            return ranges(starts[self._for_group(size)], lengths[self._for_group(size)])

        all_lengths = np.concatenate(
            [lengths, *from_first_ranks(ranks, lambda n: lengths[self._for_group(n)])]
        )

        def completed(leaving: np.ndarray) -> np.ndarray:
            whole = np.empty(all_lengths.sum(), leaving.dtype)
            ranks.redistribute(leaving, counts, entry_counts(starts, selection.counts), whole[: starts[-1]])
            whole[starts[-1] :] = np.concatenate(
                [whole[:0], *from_first_ranks(ranks, lambda n: whole[passed_on(n)])]
            )
            return whole

        places = completed(places)
        self._local.renumber(places)
        places = crossing.order.take(places)
        return Matrix(offsets(all_lengths), places, completed(values))

    def discard_before(self, place: int, entries: Matrix) -> None:
        """Give up the `entries` of the fronts before this place that the rank does not share."""
        for first, end in self._private_runs:
            spent = slice(
                *entries.indptr[[first, first + np.searchsorted(self._places[first:end], np.int32(place))]]
            )
            discard(entries.indices[spent])
            discard(entries.data[spent])
