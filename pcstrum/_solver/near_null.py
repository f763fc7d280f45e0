"""The vectors on which compressed fronts are to stay accurate, since the matrix nearly annihilates them."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from pcstrum._analysis.ordering.graph import MOST_FIELDS
from pcstrum._solver.hints import Hints
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.sampling import sample_rows
from pcstrum._solver.system import System

_SAMPLED_ROWS = 500
_CANCELLED = 0.05  # of the sum of the moduli


def near_null_vectors(system: System, hints: Hints, found_fields: np.ndarray) -> np.ndarray:
    """As columns, with this rank's rows: the caller's, or else the constant of each field that the matrix
    nearly annihilates, and with coordinates the rotations. `found_fields` serves if there is no block size.
    """
    matrix, partition = system.matrix, system.matrix.partition
    if hints.near_null_space is not None:
        columns = list(hints.near_null_space.T)
    else:
        fields = found_fields
        if 1 < hints.block_size <= MOST_FIELDS:
            fields = (partition.first + np.arange(matrix.size)) % hints.block_size
        soft = _soft_fields(matrix, partition.extended(fields.astype(np.int8)))
        columns = [fields == field for field in soft] + _rotations(matrix, hints.coordinates, fields, soft)
    coupling = system.coupling
    vectors = np.empty((len(coupling), len(columns)), np.float32)
    for k, column in enumerate(columns):
        unit = partition.ranks.max(float(np.abs(column).max(initial=0))) or 1
        vectors[:, k] = column * (coupling**2 / unit)  # next to nothing where a penalty holds the unknown
    return vectors


def _soft_fields(matrix: Matrix, fields: np.ndarray) -> list[int]:
    """Those whose entries cancel in a third of the rows that have any."""
    entries, width = sample_rows(matrix, _SAMPLED_ROWS), MOST_FIELDS + 1
    sums = np.zeros((2, _SAMPLED_ROWS, width), np.result_type(entries.values, float))
    for total, terms in zip(sums, (entries.values, np.abs(entries.values))):
        np.add.at(total, (entries.draws, fields[entries.columns]), terms)
    signed, moduli = np.abs(matrix.partition.ranks.sum(sums))
    cancelled, met = (signed < _CANCELLED * moduli).sum(axis=0), (moduli > 0).sum(axis=0)
    return np.flatnonzero(3 * cancelled > met).tolist()


def _rotations(
    matrix: Matrix, coordinates: np.ndarray | None, fields: np.ndarray, soft: list[int]
) -> list[np.ndarray]:
    """If the first fields can be the components of a displacement."""
    ranks = matrix.partition.ranks
    if ranks.any(coordinates is None):
        return []
    assert coordinates is not None
    dimension = int(ranks.max(coordinates.shape[1]))
    if not set(range(dimension)) <= set(soft):
        return []
    points = np.repeat(coordinates.reshape(-1, dimension), len(fields) // max(len(coordinates), 1), axis=0)
    points = points - ranks.sum(points.sum(axis=0, dtype=float)) / matrix.totals()[0]
    return [
        (fields == i) * points[:, j] - (fields == j) * points[:, i]
        for i, j in combinations(range(dimension), 2)
    ]
