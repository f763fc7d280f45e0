"""A random sample of a matrix's rows, the same on any number of ranks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pcstrum._solver.matrix import Matrix


class Entries(NamedTuple):
    """Those of the sampled rows that this rank owns.

    Columns index a vector that is `extended` by the ghosts.
    """

    draws: np.ndarray  # which of the sampled rows each lies in
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def sample_rows(matrix: Matrix, count: int) -> Entries:
    partition, total = matrix.partition, matrix.totals()[0]
    names = _spread(total, min(count, total)) if total else np.empty(0, int)
    draws = np.flatnonzero((names >= partition.first) & (names < partition.first + matrix.size))
    rows = names[draws] - partition.first
    entries = sp.hstack([block.scipy()[rows].tocoo() for block in matrix.blocks()], "coo")
    return Entries(draws[entries.row], rows[entries.row], entries.col, entries.data)


def _spread(total: int, count: int) -> np.ndarray:
    """One from each of `count` equal runs."""
    starts = np.arange(count + 1) * total // count
    return np.random.default_rng(0).integers(starts[:-1], starts[1:])
