"""A matrix of which each rank has consecutive rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import cast

import numpy as np
import scipy.sparse as sp

from pcstrum._analysis.preparation.partition import Outside, Partition
from pcstrum._distributed.ranks import MpiRanks
from pcstrum._distributed.routes import Route, Selection, entry_counts, offsets, run_of
from pcstrum._distributed.selection import find_entries, localize
from pcstrum._solver.matrix import Matrix, require_size


class RowPartition(Partition):
    ranks: MpiRanks

    def __init__(self, ranks: MpiRanks, starts: np.ndarray, outside: Outside | None = None) -> None:
        self.ranks, self.starts, self.outside, self.first = ranks, starts, outside, int(starts[ranks.rank])

    def select(self, names: np.ndarray) -> Selection:
        return Selection(self.ranks, self.starts, names)

    def with_outside(self, outside: Outside | None) -> RowPartition:
        return RowPartition(self.ranks, self.starts, outside)

    def transposed(self) -> RowPartition:
        """Each ghost's column goes to its owner."""
        assert self.outside
        ghosts, columns = cast(Selection, self.outside.ghosts), self.outside.scipy().tocsc()
        lengths = ghosts.to_owners(np.diff(columns.indptr))
        counts = entry_counts(columns.indptr, ghosts.counts)
        names, arriving = self.ranks.redistribute((columns.indices + self.first).astype(np.int32), counts)
        values = self.ranks.redistribute(columns.data, counts, arriving)[0]
        del columns
        new_ghosts = localize(names, 0, 0)
        shape = len(self.outside.indptr) - 1, len(new_ghosts)
        block = sp.csr_array((values, (np.repeat(ghosts.requested, lengths), names)), shape)
        arrays = block.indptr.astype(np.int64), block.indices.astype(np.int32, copy=False), block.data
        return self.with_outside(Outside(*arrays, self.select(new_ghosts)))

    def mirrors(self, rows: np.ndarray, ghosts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        outside = cast(Outside, self.outside)
        names = outside.ghosts.names
        route = Route(self.ranks, run_of(self.starts, names[ghosts]))
        asked_rows, asked_names = route.send(names[ghosts]) - self.first, route.send(rows + self.first)
        positions = find_entries(
            outside.indptr, outside.indices, names, asked_rows, asked_names.astype(np.int32)
        )
        values = np.zeros(len(positions), outside.data.dtype)
        values[positions >= 0] = outside.data[positions[positions >= 0]]
        return route.reply(values), route.reply(positions >= 0)

    def whole_rows(self, indptr: np.ndarray, indices: np.ndarray, rows: slice) -> tuple[np.ndarray, ...]:
        """For consecutive rows: their lengths, their columns' names in order, and which lie outside."""
        outside = cast(Outside, self.outside)
        inner, outer = (starts[rows.start : rows.stop + 1] for starts in (indptr, outside.indptr))
        names = outside.ghosts.names[outside.indices[outer[0] : outer[-1]]]
        before = np.diff(offsets(names < self.first)[outer - outer[0]])
        counts = np.column_stack([before, np.diff(inner), np.diff(outer) - before])
        is_outside = np.repeat(np.tile([True, False, True], len(counts)), counts.ravel())
        columns = _interleaved(indices[inner[0] : inner[-1]] + self.first, names, is_outside)
        return counts.sum(axis=1), columns, is_outside

    def gathered(
        self,
        indptr: np.ndarray,
        indices: np.ndarray,
        data: np.ndarray | None = None,
        needed: Callable[[np.ndarray], np.ndarray] = np.abs,
    ) -> tuple[np.ndarray, ...]:
        assert self.outside
        *parts, is_outside = self.whole_rows(indptr, indices, slice(0, len(indptr) - 1))
        parts += [] if data is None else [_interleaved(needed(data), needed(self.outside.data), is_outside)]
        lengths, *rest = (self.ranks.collect(part)[0] for part in parts)
        return (offsets(lengths), *rest) if self.ranks.rank == 0 else ()

    def spread(self, whole: np.ndarray) -> np.ndarray:
        return self.ranks.redistribute(whole, np.diff(self.starts) * (self.ranks.rank == 0))[0]


def _interleaved(inner: np.ndarray, outer: np.ndarray, is_outside: np.ndarray) -> np.ndarray:
    both = np.empty(len(is_outside), inner.dtype)
    both[~is_outside], both[is_outside] = inner, outer
    return both


def shared_matrix(
    inner: tuple[np.ndarray, ...], outer: tuple[np.ndarray, ...], ghosts: np.ndarray, ranks: MpiRanks
) -> Matrix:
    """From the values, columns and row starts of a rank's diagonal block, and of its ghosts' columns."""

    def narrowed(block: tuple[np.ndarray, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        data, indices, indptr = block
        return indptr.astype(np.int64), indices.astype(np.int32, copy=False), data

    starts = offsets(np.array(ranks.listed(len(inner[2]) - 1)))
    require_size(int(starts[-1]))
    partition = RowPartition(ranks, starts)
    outside = Outside(*narrowed(outer), partition.select(ghosts.astype(np.int32)))
    return Matrix(*narrowed(inner), partition.with_outside(outside))
