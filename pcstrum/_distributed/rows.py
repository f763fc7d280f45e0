"""From each rank's rows of a matrix to the overlapping squares that `Partition` describes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from pcstrum._analysis.preparation.partition import Partition
from pcstrum._distributed.ranks import MpiRanks
from pcstrum._solver.matrix import Matrix, require_finite, require_size


class Scatter(Protocol):
    """Moves rows of C-contiguous arrays between their owners and the ranks that have listed them."""

    def fetch(self, own: np.ndarray, listed: np.ndarray) -> None: ...

    def store(self, listed: np.ndarray, own: np.ndarray) -> None: ...


# From the count of own rows, and for each listed one its owner and its number there.
MakeScatter = Callable[[int, np.ndarray, np.ndarray], Scatter]


class Selection:
    """Some rows of the distributed vectors, by ascending name."""

    def __init__(self, rows: RowPartition, names: np.ndarray) -> None:
        self.names, self._ranks, self._own_size = names, rows.ranks, rows.own_size
        self.counts = np.diff(np.searchsorted(names, rows.starts))  # by owner
        owners = np.repeat(np.arange(rows.ranks.size), self.counts)
        numbers = names - rows.starts[owners]
        rows.ranks.agree()
        self._scatter = rows.make_scatter(rows.own_size, owners, numbers)

    def fetch(self, own: np.ndarray) -> np.ndarray:
        own, listed = np.ascontiguousarray(own), np.empty((len(self.names), *own.shape[1:]), own.dtype)
        self._ranks.agree()
        if all(own.shape[1:]):
            self._scatter.fetch(own, listed)
        return listed

    def store(self, listed: np.ndarray, result: np.ndarray | None = None) -> np.ndarray:
        """Every row must be listed somewhere; where it is more than once, the copies must be equal."""
        listed = np.ascontiguousarray(listed)
        fits = result is not None and result.flags.c_contiguous
        own: Any = result if fits else np.empty((self._own_size, *listed.shape[1:]), listed.dtype)
        self._ranks.agree()
        self._scatter.store(listed, own)
        if result is None or fits:
            return own
        result[...] = own
        return result


class RowPartition(Partition):
    """The indices of a rank are in the order of their names: ghosts, its own, ghosts."""

    ranks: MpiRanks
    names: np.ndarray

    def __init__(self, ranks: MpiRanks, make_scatter: MakeScatter, starts: np.ndarray, ghosts: np.ndarray):
        self.ranks, self.make_scatter, self.starts = ranks, make_scatter, starts
        self.first, end = map(int, starts[ranks.rank : ranks.rank + 2])
        self.own_size, before = end - self.first, int(np.searchsorted(ghosts, self.first))
        self.own = slice(before, before + self.own_size)
        self.names = np.insert(ghosts, before, np.arange(self.first, end, dtype=np.int32))
        self.ghosts = Selection(self, ghosts)

    def extended(self, own_values: np.ndarray) -> np.ndarray:
        ghosts = self.ghosts.fetch(own_values)
        return np.concatenate([ghosts[: self.own.start], own_values, ghosts[self.own.start :]])

    def completed(self, values: np.ndarray, indices: np.ndarray | slice = slice(None)) -> np.ndarray:
        whole = np.zeros(len(self.names), values.dtype)
        whole[indices] = values
        return self.extended(whole[self.own])[indices]

    def gathered(
        self,
        indptr: np.ndarray,
        indices: np.ndarray,
        data: np.ndarray | None = None,
        needed: Callable[[np.ndarray], np.ndarray] = np.abs,
    ) -> tuple[np.ndarray, ...]:
        own = slice(indptr[self.own.start], indptr[self.own.stop])
        parts = [np.diff(indptr)[self.own].astype(np.int32), self.names[indices[own]]]
        parts += [] if data is None else [needed(data[own])]
        lengths, *rest = (self.ranks.collect(part)[0] for part in parts)
        return (offsets(lengths), *rest) if self.ranks.rank == 0 else ()

    def spread(self, whole: np.ndarray) -> np.ndarray:
        counts = np.diff(self.starts) * (self.ranks.rank == 0)
        return self.extended(self.ranks.redistribute(whole, counts)[0])


def offsets(lengths: np.ndarray) -> np.ndarray:
    """Where consecutive pieces of these lengths start, and where the last ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def shared_matrix(csr: tuple[np.ndarray, ...], ranks: MpiRanks, make_scatter: MakeScatter) -> Matrix:
    """From this rank's consecutive rows, in CSR form with ascending columns. Nothing is kept of them."""
    indptr, columns, data = csr
    starts = offsets(np.array(ranks.listed(len(indptr) - 1)))
    require_size(int(starts[-1]))
    first, end = map(int, starts[ranks.rank : ranks.rank + 2])
    columns = columns.astype(np.int32, copy=False)
    outside = np.flatnonzero((columns < first) | (columns >= end))
    rows = (first + np.searchsorted(indptr, outside, side="right") - 1).astype(np.int32)

    # An entry outside the diagonal block goes to the owner of its column as well.
    owners = np.searchsorted(starts, columns[outside], side="right") - 1
    order, counts = np.argsort(owners, kind="stable"), np.bincount(owners, minlength=ranks.size)
    foreign = [ranks.redistribute(part[order], counts)[0] for part in (rows, columns[outside], data[outside])]
    ghosts = np.union1d(columns[outside], foreign[0])
    partition = RowPartition(ranks, make_scatter, starts, ghosts)
    before = partition.own.start

    own_columns = columns - (first - before)
    own_columns[outside] = np.searchsorted(partition.names, columns[outside])
    own_diagonal = Matrix(indptr, columns - first, data).scipy().diagonal()
    ghost_rows, ghost_columns, ghost_data = (
        np.concatenate(pair) for pair in zip(foreign, (ghosts, ghosts, partition.ghosts.fetch(own_diagonal)))
    )
    order = np.lexsort((ghost_columns, ghost_rows))
    ghost_lengths = np.bincount(np.searchsorted(ghosts, ghost_rows), minlength=len(ghosts))
    ghost_columns = np.searchsorted(partition.names, ghost_columns[order]).astype(np.int32)

    def around(of_ghosts: np.ndarray, split: int, own: np.ndarray) -> np.ndarray:
        return np.concatenate([of_ghosts[:split], own, of_ghosts[split:]])

    split = ghost_lengths[:before].sum()
    matrix = Matrix(
        offsets(around(ghost_lengths, before, np.diff(indptr))),
        around(ghost_columns, split, own_columns),
        around(ghost_data[order], split, data),
        partition,
    )
    require_finite(matrix)
    return matrix
