"""The matrix acting on vectors, of which each rank has its own rows."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from pcstrum._solver.system import System


class Solve(Protocol):
    def __call__(self, block: np.ndarray, side: int, result: np.ndarray | None = None) -> np.ndarray:
        """A^-1, or A^-T on side 1, times a contiguous block in double precision; into `result` if given."""


class Operator:
    """It may use the caller's arrays, unless it is made to `keep` a copy."""

    def __init__(self, system: System, keep: bool = False) -> None:
        self._partition = partition = system.matrix.partition
        self._matrix = system.matrix.scipy().copy() if keep else system.matrix.scipy()
        self.ranks = partition.ranks
        self.scales = system.scaling.rows[partition.own], system.scaling.columns[partition.own]
        self.epsilon = float(np.finfo(system.matrix.dtype).eps)

    def times(self, x: np.ndarray, side: int = 0) -> np.ndarray:
        matrix = self._matrix.T if side else self._matrix
        return (matrix @ self._partition.extended(x))[self._partition.own]

    def norm(self, x: np.ndarray) -> float:
        return float(np.sqrt(self.ranks.sum(np.vdot(x, x).real)))

    def largest(self, x: np.ndarray) -> Any:
        return self.ranks.max(np.nan_to_num(np.abs(x).max(initial=0), nan=np.inf, posinf=np.inf))

    def random_vector(self) -> np.ndarray:
        """The same one on any number of ranks."""
        bits = np.random.PCG64(0).advance(self._partition.first)
        vector = np.random.Generator(bits).random(len(self.scales[0]))
        vector -= 0.5
        return vector.astype(np.promote_types(self._matrix.dtype, np.float64), copy=False)
