"""Block substitution: A = D + C, where the diagonal blocks D are factored and the couplings C stay sparse.

No pivot and no compression can then mix two blocks, so each keeps its own digits, however small it is beside
those that depend on it. The couplings cause no fill.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pcstrum._solver.matrix import Matrix
from pcstrum._solver.reducible import kernels
from pcstrum._solver.reducible.blocks import Blocks
from pcstrum._solver.reducible.editing import flagged_part


@dataclass(frozen=True, eq=False)
class Substitution:
    couplings: Matrix  # in double precision
    steps: np.ndarray  # of this rank's rows, and of its columns; see `blocks`
    blocks: np.ndarray  # by unknown: the label of its block
    order: np.ndarray  # of the rows: by step, and each after those that it needs
    pivot_columns: np.ndarray  # in that order; they count in the even steps alone,
    pivots: np.ndarray  # as do these

    @cached_property
    def schedule(self) -> list[tuple[slice, np.ndarray | None]]:
        """Each step that any rank takes: its part of the order, and if it is odd its columns."""
        ranks, (of_rows, of_columns) = self.couplings.partition.ranks, self.steps
        counts = np.bincount(of_rows, minlength=ranks.max(of_rows.max(initial=0)) + 1)
        ends = np.cumsum(counts)
        return [
            (slice(ends[k] - counts[k], ends[k]), np.flatnonzero(of_columns == k) if k % 2 else None)
            for k in np.flatnonzero(ranks.max(counts))
        ]

    def solve(
        self,
        of_blocks: Callable[[np.ndarray, int], np.ndarray],
        block: np.ndarray,
        side: int,
        result: np.ndarray | None = None,
    ) -> np.ndarray:
        """A^-1, or on side 1 A^-T, times the block, where `of_blocks` does that for D."""
        inner, outside = self.couplings, self.couplings.partition.outside
        arrays = inner.indptr, inner.indices, inner.data
        b, x = np.array(block, inner.dtype, order="C"), np.zeros(block.shape, inner.dtype)
        for part, columns in self.schedule[:: -1 if side else 1]:
            rows = self.order[part]
            if outside and not side:
                kernels.subtract_rows(*outside.arrays, rows, outside.ghosts.fetch(x), b)
            if columns is None:
                kernels.substitute(*arrays, rows, self.pivot_columns[part], self.pivots[part], b, x, side)
            elif side:
                x[rows] = of_blocks(_only(b, columns), side)[rows]
                kernels.subtract_transposed(*arrays, rows, x, b)
            else:
                kernels.subtract_rows(*arrays, rows, x, b)
                x[columns] = of_blocks(_only(b, rows), side)[columns]
            if outside and side:
                of_ghosts = np.zeros((len(outside.ghosts.names), b.shape[1]), b.dtype)
                kernels.subtract_transposed(*outside.arrays, rows, x, of_ghosts)
                outside.ghosts.combine(of_ghosts, np.add, b)
        if result is None:
            return x
        result[...] = x
        return result


def divided(matrix: Matrix, blocks: Blocks) -> tuple[Matrix, Substitution]:
    """D, and the rest."""
    (of_rows, of_columns), outside = blocks.labels, matrix.partition.outside
    columns = [of_columns, outside.ghosts.fetch(of_columns)] if outside else [of_columns]
    is_within = [
        kernels.flag_equal(part.indptr, part.indices, of_rows, labels)
        for part, labels in zip(matrix.blocks(), columns)
    ]
    diagonal = flagged_part(matrix, is_within)
    rest = flagged_part(
        matrix, [~flags & (part.data != 0) for part, flags in zip(matrix.blocks(), is_within)]
    )

    wide, order = np.promote_types(matrix.dtype, np.float64), np.lexsort((of_rows, blocks.steps[0]))
    pivot_columns, pivots = order.astype(np.int32), np.zeros(matrix.size, wide)
    has_pivot = np.diff(diagonal.indptr)[order] == 1
    places = diagonal.indptr[order[has_pivot]]
    pivot_columns[has_pivot], pivots[has_pivot] = diagonal.indices[places], diagonal.data[places]
    return diagonal, Substitution(
        _widened(rest, wide), blocks.steps, of_columns, order.astype(np.int32), pivot_columns, pivots
    )


def _widened(matrix: Matrix, dtype: np.dtype) -> Matrix:
    outside = matrix.partition.outside
    outside = outside and replace(outside, data=outside.data.astype(dtype, copy=False))
    partition = matrix.partition.with_outside(outside)
    return Matrix(matrix.indptr, matrix.indices, matrix.data.astype(dtype, copy=False), partition)


def _only(block: np.ndarray, rows: np.ndarray) -> np.ndarray:
    part = np.zeros_like(block)
    part[rows] = block[rows]
    return part
