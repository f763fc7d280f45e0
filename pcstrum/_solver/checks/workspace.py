"""The memory of the checks, which is counted in vectors and lies beside that of the factors."""

from __future__ import annotations

import math

from pcstrum._solver.matrix import Matrix


class Workspace:
    """All ranks have room for equally many, so that they take the same steps."""

    def __init__(self) -> None:
        self.most: float = math.inf
        self.peak_bytes = self._vector_bytes = self._beside = 0
        self._limit: int | None = None

    @classmethod
    def beside(cls, used: int, limit: int | None, matrix: Matrix) -> Workspace:
        """For factors that have `used` so many bytes of the limit."""
        space = cls()
        space._vector_bytes = max(matrix.size, 1) * (16 if matrix.dtype.kind == "c" else 8)
        space._beside, space._limit = used, limit
        if limit is not None:
            space.most = int(matrix.partition.ranks.min((limit - used) // space._vector_bytes))
        return space

    def claim(self, vectors: int) -> None:
        """So many are about to be held at once."""
        need = self._beside + vectors * self._vector_bytes
        if self._limit is not None and vectors > self.most:
            cause = f"needs at least {need / 2**20:.1f} MiB, but max_memory is {self._limit / 2**20:.1f} MiB"
            raise MemoryError(f"with its checks, the factorization {cause}")
        self.peak_bytes = max(self.peak_bytes, need)

    def fitting(self, wanted: int, each: int, fixed: int) -> int:
        """How many of those wanted fit, but at least one, if they take `each` vectors beside the `fixed`."""
        return int(max(min(wanted * each, self.most - fixed) // each, 1))
