"""The public face of an HSS matrix."""

from __future__ import annotations

import math
import threading
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcstrum._dense.vectors import apply_operator
from pcstrum._runtime.cores import MOST_THREADS, default_threads
from pcstrum.hss._compiled import Compiled


class HSSMatrix:
    """An HSS approximation of the square matrix `A`, found by randomized sampling.

    `A` is an array, or any object with `shape`, `dtype`, `A @ X`, `A.T @ X` and `A[numpy.ix_(rows, cols)]`;
    it is never formed as a whole, and not kept. Each off-diagonal block is cut off at `rtol` times its
    size, or at `atol`. The other keywords mean what the solver's options of the same names mean.
    """

    def __init__(
        self,
        A: Any,
        *,
        rtol: float = 1e-6,
        atol: float = 0.0,
        leaf_size: int = 128,
        samples: int = 128,
        sample_increment: int = 128,
        distribution: str = "normal",
        seed: int = 0,
        power_iterations: int = 0,
        threads: int | None = None,
    ) -> None:
        if not (0 <= rtol < 1 and 0 <= atol < math.inf):
            raise ValueError(f"need 0 <= rtol < 1 and a finite atol >= 0, not rtol={rtol}, atol={atol}")
        if distribution not in ("normal", "uniform"):
            raise ValueError(f"distribution is {distribution!r}, but must be normal or uniform")
        sampling = {
            "rtol": rtol,
            "samples": _integer("samples", samples, 1, 2**20),
            "sample_increment": _integer("sample_increment", sample_increment, 1, 2**20),
            "power_iterations": _integer("power_iterations", power_iterations, 0, 16),
            "seed": _integer("seed", seed, 0, 2**31 - 1),
            "uniform": distribution == "uniform",
        }
        leaf_size = _integer("leaf_size", leaf_size, 2, 2**20)
        threads = default_threads() if threads is None else _integer("threads", threads, 1, MOST_THREADS)
        source = _NormalizedSource(A)
        self.shape: tuple[int, int] = (source.size, source.size)
        self.dtype: np.dtype = source.dtype
        self._scale = source.scale
        self._lock = threading.Lock()
        self._compiled = Compiled(threads)
        self._compiled.compress(
            source, source.size, self.dtype, leaf_size, {**sampling, "atol": atol / self._scale}
        )

    @property
    def max_rank(self) -> int:
        """The largest rank of an off-diagonal block row or column."""
        return self._compiled.max_rank

    @property
    def entries(self) -> int:
        """The scalars in the generators."""
        return self._compiled.entries

    @property
    def samples(self) -> int:
        """The random vectors that the compression needed."""
        return self._compiled.samples

    def multiply(self, x: ArrayLike, trans: str = "N") -> np.ndarray:
        """The product with `x`, of shape (n,) or (n, k); `trans` is "N", "T" or "H"."""

        def product(x: np.ndarray, side: int) -> np.ndarray:
            y = np.empty(x.shape, x.dtype)
            with self._lock:
                self._compiled.multiply(np.ascontiguousarray(x), y, side)
            return y * self._scale

        return apply_operator(product, self.shape[0], self.dtype, x, trans)

    def __matmul__(self, x: ArrayLike) -> np.ndarray:
        return self.multiply(x)

    def solve(self, b: ArrayLike, trans: str = "N") -> np.ndarray:
        """The solution for `b`, by a ULV-like factorization that the first call computes.

        Tiny pivots are replaced, so a singular matrix gives the solution for a nearby one.
        """

        def solution(b: np.ndarray, side: int) -> np.ndarray:
            x = np.array(b, order="C")
            with self._lock:
                self._compiled.solve(x, side)
            return x / self._scale

        return apply_operator(solution, self.shape[0], self.dtype, b, trans)

    def extract(self, rows: ArrayLike, cols: ArrayLike) -> np.ndarray:
        """The submatrix with these rows and columns."""
        (rows, row_places), (cols, col_places) = self._sorted(rows), self._sorted(cols)
        block = np.empty((len(rows), len(cols)), self.dtype, order="F")
        with self._lock:
            self._compiled.extract(rows, cols, block)
        block *= self._scale
        return block[np.ix_(row_places, col_places)]

    def _sorted(self, indices: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        array = np.asarray(indices)
        if array.ndim != 1 or array.size and array.dtype.kind not in "iu":
            raise TypeError("rows and columns must be one-dimensional arrays of integers")
        if array.size and not 0 <= array.min() <= array.max() < self.shape[0]:
            raise IndexError(f"rows and columns must lie between 0 and {self.shape[0] - 1}")
        return np.unique(array.astype(np.intc), return_inverse=True)


class _NormalizedSource:
    """A divided by a power of two near its size, which is what the test for tiny pivots expects."""

    def __init__(self, A: Any) -> None:
        if not (hasattr(A, "shape") and hasattr(A, "dtype")):
            raise TypeError(f"the matrix must have a shape and a dtype, which a {type(A).__name__} lacks")
        if len(A.shape) != 2 or A.shape[0] != A.shape[1] or A.shape[0] >= 2**30:
            raise ValueError(
                f"the matrix must be square with fewer than 2^30 rows, but has the shape {A.shape}"
            )
        if np.dtype(A.dtype).char not in "fdFD":
            raise TypeError(f"unsupported dtype {A.dtype}: use float32, float64, complex64 or complex128")
        self.matrix, self.size, self.dtype, self.scale = A, int(A.shape[0]), np.dtype(A.dtype), 1.0
        probe = np.random.default_rng(0).standard_normal((self.size, 1)).astype(self.dtype)
        self.scale = 2.0 ** (math.frexp(float(np.abs(self.multiply(probe, 0)).max(initial=0)))[1] - 1)

    def multiply(self, x: np.ndarray, side: int) -> np.ndarray:
        return self._normalized((self.matrix.T if side else self.matrix) @ x, x.shape)

    def extract(self, rows: list[int], cols: list[int]) -> np.ndarray:
        block = self.matrix[np.ix_(rows, cols)]
        return self._normalized(
            block.toarray() if hasattr(block, "toarray") else block, (len(rows), len(cols))
        )

    def _normalized(self, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        if np.shape(values) != shape:
            raise ValueError(f"the matrix gave a result of shape {np.shape(values)} instead of {shape}")
        if not np.isfinite(values).all():
            raise ValueError("the matrix has NaN or Inf")
        return values / self.scale


def _integer(name: str, value: Any, lowest: int, highest: int) -> int:
    if not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        raise ValueError(f"{name} is {value!r}, but must be an integer from {lowest} to {highest}")
    return int(value)
