"""Evidence that constants are nearly in the null space, as they are for most differential operators."""

from __future__ import annotations

import numpy as np

from pcstrum._solver.matrix import Matrix

_SAMPLED_ROWS = 500
_CANCELLED = 0.03  # of the sum of a row's moduli
_MOST_COMPONENTS = 6


def smooth_components(matrix: Matrix, block_size: int) -> int:
    """The most interleaved fields such that a third of the rows nearly annihilate their constants, or 0."""
    if matrix.size == 0:
        return 0
    rows = matrix.scipy()[np.random.default_rng(0).integers(matrix.size, size=_SAMPLED_ROWS)].tocoo()
    allowed = _CANCELLED * np.bincount(rows.row, np.abs(rows.data), _SAMPLED_ROWS)
    for count in sorted({min(block_size, _MOST_COMPONENTS), 3, 2, 1}, reverse=True):
        sums = np.zeros((_SAMPLED_ROWS, count), matrix.dtype)
        np.add.at(sums, (rows.row, rows.col % count), rows.data)
        if np.mean(np.abs(sums).max(axis=1) <= allowed) > 1 / 3:
            return count
    return 0
