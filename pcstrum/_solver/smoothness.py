"""Evidence that constants are nearly in the null space, as they are for most differential operators."""

from __future__ import annotations

import numpy as np

from pcstrum._solver.matrix import Matrix

_SAMPLED_ROWS = 500
_CANCELLED = 0.03  # of the sum of a row's moduli
_MOST_COMPONENTS = 6


def smooth_components(matrix: Matrix, block_size: int) -> int:
    """The most interleaved fields such that a third of the rows nearly annihilate their constants, or 0."""
    partition, total = matrix.partition, matrix.totals()[0]
    if total == 0:
        return 0
    own = range(matrix.size)[partition.own]
    sample = np.random.default_rng(0).integers(total, size=_SAMPLED_ROWS) - partition.first
    sample = own.start + sample[(sample >= 0) & (sample < len(own))]
    rows = matrix.scipy()[sample].tocoo()
    columns = rows.col if partition.names is None else partition.names[rows.col]
    allowed = _CANCELLED * np.bincount(rows.row, np.abs(rows.data), len(sample))
    for count in sorted({min(block_size, _MOST_COMPONENTS), 3, 2, 1}, reverse=True):
        sums = np.zeros((len(sample), count), matrix.dtype)
        np.add.at(sums, (rows.row, columns % count), rows.data)
        if partition.ranks.sum(np.count_nonzero(np.abs(sums).max(axis=1) <= allowed)) > _SAMPLED_ROWS / 3:
            return count
    return 0
