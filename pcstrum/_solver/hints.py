"""What the host program tells the solver, beyond the matrix and the options."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from pcstrum._runtime.cores import UNASKED, Neighbours
from pcstrum._runtime.ranks import ALONE, Ranks
from pcstrum._solver.fronts import Fronts
from pcstrum._solver.setup.analysis import Analysis

MOST_VECTORS = 24  # of a given near-null space; each adds to the rank of every compressed block


@dataclass(frozen=True, eq=False)
class Hints:
    block_size: int = 1
    grid: tuple[int, ...] | None = None
    grid_points: np.ndarray | None = None  # in its place on several ranks: the indices of this rank's nodes
    coordinates: np.ndarray | None = None  # a row for each of this rank's nodes
    near_null_space: np.ndarray | None = None  # real columns, with this rank's rows
    single_application: bool = False  # the caller takes one application for the solution
    may_refine: bool = False  # yet it refines each application, so that cheaper factors may serve
    supervised: bool = False  # the caller passes warnings on itself, and audits the solutions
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
