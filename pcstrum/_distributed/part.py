"""One rank's part of the tree, as a tree of its own.

It has the fronts that the rank holds, and without pivots the other children of those that it shares. All
their update indices are pivots of ancestors, which it holds as well.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pcstrum._analysis.symbolic.tree import FrontTree
from pcstrum._distributed.ranks import MpiRanks
from pcstrum._distributed.rows import offsets
from pcstrum._distributed.selection import renumber


@dataclass(frozen=True, eq=False)
class Part:
    fronts: np.ndarray  # int32: their numbers in the whole tree
    tree: FrontTree  # its `order` has the names of the rows
    columns: np.ndarray  # the names of the columns, in that order
    runs: np.ndarray  # [runs, 2]: the places in the whole elimination that the rank holds

    def places(self) -> np.ndarray:
        return np.concatenate([np.arange(*run, dtype=np.int32) for run in [(0, 0), *self.runs]])

    def renumber(self, places: np.ndarray) -> None:
        """Turn places in the whole elimination into those in this part."""
        starts = offsets(self.runs[:, 1] - self.runs[:, 0])[:-1]
        renumber(places, self.runs[:, 0].astype(np.int32), starts.astype(np.int32))


def deal_parts(
    tree: FrontTree, column_order: np.ndarray | None, holders: np.ndarray, ranks: MpiRanks
) -> Part:
    """Only rank 0 needs the arrays by unknown and by update index, and the column order."""
    held, listed = _fronts_of(ranks.rank, tree.parent, holders)
    fronts = np.flatnonzero(listed).astype(np.int32)
    runs = tree.pivot_start[_runs(held)]
    update_start = offsets(np.diff(tree.update_start)[fronts])
    size = int((runs[:, 1] - runs[:, 0]).sum())
    own = [np.empty(count, np.int32) for count in (size, size, size, update_start[-1], update_start[-1])]
    if ranks.rank == 0:
        own = _cut(tree, column_order, held, listed)
    for rank in range(1, ranks.size):  # one by one, which spares rank 0 a second copy of the tree
        arrays = own if ranks.rank == rank else []
        if ranks.rank == 0:
            arrays = _cut(tree, column_order, *_fronts_of(rank, tree.parent, holders))
        ranks.exchange([(0, rank, array) for array in arrays])
    rows, columns, cluster_path, update_index, update_position = own
    parent = tree.parent[fronts]
    local = FrontTree(
        order=rows,
        pivot_start=offsets((np.diff(tree.pivot_start) * held)[fronts]).astype(np.int32),
        parent=np.where(parent < 0, -1, np.searchsorted(fronts, parent)).astype(np.int32),
        level=tree.level[fronts],
        update_start=update_start,
        update_index=update_index,
        update_position=update_position,
        cluster_path=cluster_path.view(np.uint32),
        ordering=tree.ordering,
    )
    part = Part(fronts, local, columns, runs)
    part.renumber(update_index)
    return part


def _fronts_of(rank: int, parent: np.ndarray, holders: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Flags for those that the rank holds, and for those that its part lists."""
    held = (holders[:, 0] <= rank) & (rank < holders[:, 0] + holders[:, 1])
    return held, held | (parent >= 0) & held[parent]


def _runs(flags: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def _cut(
    tree: FrontTree, column_order: np.ndarray | None, held: np.ndarray, listed: np.ndarray
) -> list[np.ndarray]:
    def joined(array: np.ndarray, runs: np.ndarray) -> np.ndarray:
        return np.concatenate([array[:0], *(array[start:end] for start, end in runs)])

    pivots, updates = tree.pivot_start[_runs(held)], tree.update_start[_runs(listed)]
    rows = joined(tree.order, pivots)
    by_pivot = [rows, rows if column_order is None else column_order[rows], joined(tree.cluster_path, pivots)]
    return [*by_pivot, joined(tree.update_index, updates), joined(tree.update_position, updates)]
