"""What the host tells the solver beyond the matrix and the options, and the near-null vectors from that."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from pcstrum._analysis.ordering.graph import MOST_FIELDS
from pcstrum._policy import thresholds
from pcstrum._runtime.cores import UNASKED, Neighbours
from pcstrum._runtime.ranks import ALONE, Ranks
from pcstrum._solver.analysis import Analysis
from pcstrum._solver.fronts import Fronts
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.measurements import sample_rows
from pcstrum._solver.system import System

MOST_VECTORS = 24  # of a given near-null space; each adds to the rank of every compressed block


@dataclass(frozen=True, eq=False)
class Hints:
    block_size: int = 1
    grid: tuple[int, ...] | None = None
    grid_points: np.ndarray | None = None  # in its place on several ranks: the indices of this rank's nodes
    coordinates: np.ndarray | None = None  # a row for each of this rank's nodes
    near_null_space: np.ndarray | None = None  # real columns, with this rank's rows
    world_size: int = 1  # the MPI ranks of the program
    world_rank: int = 0
    neighbours: Neighbours = UNASKED  # among the ranks of the factorization
    fronts: type[Fronts] = Fronts
    analysis: type[Analysis] = Analysis  # for a matrix that need not be gathered

    def own_file(self, path: Path) -> Path:
        return path if self.world_size == 1 else Path(f"{path}.{self.world_rank}")

    def fit(self, size: int) -> bool:
        """Whether they can be of a matrix with so many rows."""
        nodes = size // self.block_size if self.coordinates is None else len(self.coordinates)
        rows = size if self.near_null_space is None else len(self.near_null_space)
        return nodes * self.block_size == rows == size


def checked_hints(size: int, near_null_space: Any, coordinates: Any, block_size: Any) -> Hints:
    """From the keywords of `factorize`, for a matrix with `size` rows."""
    if block_size is not None and not (isinstance(block_size, Integral) and int(block_size) > 0):
        raise ValueError(f"block_size is {block_size!r}, but must be a positive integer")
    if size % (block_size or 1):
        raise ValueError(f"block_size is {block_size}, which does not divide the matrix's {size} rows")
    if coordinates is not None:
        coordinates = _columns("coordinates", coordinates, "biuf", 3).astype(np.float64)
        if len(coordinates) == size:
            coordinates = coordinates[:: block_size or 1]
        block_size = block_size or max(size // max(len(coordinates), 1), 1)
        if len(coordinates) * block_size != size:
            cause = f"one for each node of a matrix with {size} rows, or for each unknown"
            raise ValueError(f"coordinates has {len(coordinates)} rows, but must have {cause}")
    if near_null_space is not None:
        near_null_space = real_columns(_columns("near_null_space", near_null_space, "biufc", MOST_VECTORS))
        if len(near_null_space) != size:
            raise ValueError(f"near_null_space has {len(near_null_space)} rows, but the matrix has {size}")
    return Hints(int(block_size or 1), coordinates=coordinates, near_null_space=near_null_space)


def real_columns(vectors: np.ndarray, ranks: Ranks = ALONE) -> np.ndarray:
    """Real ones that span at least as much."""
    is_complex = ranks.any(vectors.dtype.kind == "c" and vectors.imag.any())
    return np.hstack([vectors.real, vectors.imag]) if is_complex else vectors.real.astype(np.float64)


def _columns(name: str, given: Any, kinds: str, most: int) -> np.ndarray:
    array = np.asarray(given)
    if array.dtype.kind not in kinds:
        raise TypeError(
            f"{name} must be an array of {'' if 'c' in kinds else 'real '}numbers, not {array.dtype}"
        )
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or not 0 < array.shape[1] <= most:
        raise ValueError(f"{name} has the shape {array.shape}, but must have from 1 to {most} columns")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity")
    return array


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
    entries, width = sample_rows(matrix, thresholds.SOFT_FIELD_ROWS), MOST_FIELDS + 1
    sums = np.zeros((2, thresholds.SOFT_FIELD_ROWS, width), np.result_type(entries.values, float))
    for total, terms in zip(sums, (entries.values, np.abs(entries.values))):
        np.add.at(total, (entries.draws, fields[entries.columns]), terms)
    signed, moduli = np.abs(matrix.partition.ranks.sum(sums))
    cancelled, met = (signed < thresholds.CANCELLED_ROW * moduli).sum(axis=0), (moduli > 0).sum(axis=0)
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
