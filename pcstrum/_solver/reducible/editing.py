"""Copies of a matrix with some of its entries, or with more on its diagonal."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pcstrum._analysis.preparation.partition import Outside
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.reducible.kernels import flagged_starts


def flagged_part(matrix: Matrix, flags: Sequence[np.ndarray]) -> Matrix:
    """`flags` has an array for each of its `blocks`. Only the ghosts that are still met remain."""
    inner, *outer = [
        (flagged_starts(block.indptr, kept.view(np.uint8)), block.indices[kept], block.data[kept])
        for block, kept in zip(matrix.blocks(), flags)
    ]
    partition = matrix.partition
    if partition.outside:
        indptr, indices, data = outer[0]
        met, indices = np.unique(indices, return_inverse=True)
        ghosts = partition.select(partition.outside.ghosts.names[met])
        partition = partition.with_outside(Outside(indptr, indices.astype(np.int32), data, ghosts))
    return Matrix(*inner, partition)


def with_diagonal_added(matrix: Matrix, diagonal: np.ndarray) -> Matrix:
    """Explicit zeros stay, so that the pattern does not depend on the values."""
    rows = np.flatnonzero(diagonal)
    lengths = np.diff(matrix.indptr)[rows]
    owners = np.repeat(np.arange(len(rows)), lengths)
    entries = np.arange(len(owners)) + (matrix.indptr[rows] + lengths - np.cumsum(lengths))[owners]
    offsets = matrix.indices[entries] - rows[owners]
    places = matrix.indptr[rows] + np.bincount(owners[offsets < 0], minlength=len(rows))
    is_new = np.bincount(owners[offsets == 0], minlength=len(rows)) == 0

    indptr, indices, data = matrix.indptr, matrix.indices, np.insert(matrix.data, places[is_new], 0)
    if is_new.any():
        indptr = indptr + np.cumsum(np.bincount(rows[is_new] + 1, minlength=len(indptr)))
        indices = np.insert(indices, places[is_new], rows[is_new])
    data[places + np.cumsum(is_new) - is_new] += diagonal[rows]
    return Matrix(indptr, indices, data, matrix.partition)
