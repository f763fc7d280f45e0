"""The matrix and its factors in the units in which the solver judges them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Protocol

import numpy as np

from pcstrum._analysis.preparation.partition import Outside
from pcstrum._runtime.ranks import Ranks
from pcstrum._solver.checks.csr import add_moduli_product, csr_product, subtract_product
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.system import System

_KEPT_NUMBERS = 1 << 14  # random ones, since seeding a generator takes longer than a small solve

Product = Callable[[np.ndarray, int], np.ndarray]  # A x, or A^T x on side 1


class Solve(Protocol):
    def __call__(self, block: np.ndarray, side: int, result: np.ndarray | None = None) -> np.ndarray:
        """A^-1, or A^-T on side 1, times a contiguous block in double precision; into `result` if given."""


def product_with(matrix: Matrix, threads: int) -> Product:
    """It uses the matrix's own arrays."""
    outside, wide = matrix.partition.outside, np.promote_types(matrix.dtype, np.float64)
    views: dict[Matrix | Outside, Any] = {}  # SciPy takes longer to make one than to use a small one

    def times(block: Matrix | Outside, x: np.ndarray, side: int) -> np.ndarray:
        if side == 0 and x.ndim == 1 and x.dtype == wide and x.flags.c_contiguous:
            return csr_product(block.indptr, block.indices, block.data, x, threads)
        if block not in views:
            views[block] = block.scipy()
        return (views[block].T if side else views[block]) @ x

    def product(x: np.ndarray, side: int) -> np.ndarray:
        y = times(matrix, x, side)
        if outside and side:
            outside.ghosts.combine(times(outside, x, side), np.add, y)
        elif outside:
            y += times(outside, outside.ghosts.fetch(x), side)
        return y

    return product


def moduli_product_with(matrix: Matrix) -> Product:
    """With |A|, for a real vector."""

    def product(x: np.ndarray, side: int) -> np.ndarray:
        y, outside = np.zeros(matrix.size), matrix.partition.outside
        add_moduli_product(matrix.indptr, matrix.indices, matrix.data, x, y, side)
        if outside and side:
            add_moduli_product(*outside.arrays, x, of_ghosts := np.zeros(len(outside.ghosts.names)), side)
            outside.ghosts.combine(of_ghosts, np.add, y)
        elif outside:
            add_moduli_product(*outside.arrays, outside.ghosts.fetch(x), y, side)
        return y

    return product


def residuals(matrix: Matrix, threads: int, b: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """B - A X, and for each column the largest |r| / (|A| |x| + |b|), in which all scales cancel."""
    residual, x, outside = np.array(b, order="C"), np.ascontiguousarray(x), matrix.partition.outside
    terms = np.abs(residual)
    subtract_product(matrix.indptr, matrix.indices, matrix.data, x, residual, terms, threads)
    if outside:
        subtract_product(
            *outside.arrays, np.ascontiguousarray(outside.ghosts.fetch(x)), residual, terms, threads
        )
    errors = np.divide(np.abs(residual), terms, out=terms, where=terms != 0).max(axis=0, initial=0)
    return residual, matrix.partition.ranks.max(np.where(errors == errors, errors, np.inf))


@dataclass(frozen=True, eq=False)
class Operator:
    """B = diag(rows) A diag(columns), whose entries are about 1, and the factors' inverse of B.

    The methods take this rank's rows of a vector or a block. On side 1 they act as the transposes.
    """

    product: Product | None  # None once the caller's matrix is out of reach
    factors: Solve
    scales: tuple[np.ndarray, np.ndarray]  # of the rows and of the columns
    coupling: np.ndarray  # see `System`
    ranks: Ranks
    first: int  # of this rank's rows
    size: int  # of the whole matrix
    dtype: np.dtype  # of the vectors
    epsilon: float  # of the matrix's entries
    workspace: Workspace
    # If B is singular: the projection of a load into its range, in the caller's units and for either side;
    in_range: Product | None = None
    drops_equations: bool = False  # and whether the factors ignore more of a load than that takes away
    substitutes: bool = False  # `in_range` is then that of the diagonal blocks, and suits only a residual

    @classmethod
    def of(cls, system: System, factors: Solve, workspace: Workspace | None = None) -> Operator:
        """A penalty row becomes a row of the identity. Its unknown would otherwise hide all the others."""
        matrix, partition = system.matrix, system.matrix.partition
        scales = system.scaling.rows * system.coupling, system.scaling.columns / system.coupling
        return cls(
            product_with(matrix, system.threads),
            factors,
            scales,
            system.coupling,
            partition.ranks,
            partition.first,
            matrix.totals()[0],
            np.promote_types(matrix.dtype, np.float64),
            float(np.finfo(matrix.dtype).eps),
            workspace or Workspace(),
        )

    def using(self, product: Product | None) -> Operator:
        return replace(self, product=product)

    def for_side(self, side: int) -> Operator:
        """For side 1, with the scales that do to a penalty's column what the usual ones do to its row."""
        if not side:
            return self
        return replace(self, scales=(self.scales[0] / self.coupling**2, self.scales[1] * self.coupling**2))

    def times(self, y: np.ndarray, side: int = 0) -> np.ndarray:
        assert self.product
        result = self.product(self.scaled(y, 1 - side), side)
        return self.scaled(result, side, out=result)

    def solve(self, b: np.ndarray, side: int = 0) -> np.ndarray:
        given = self.unscaled(b, side)
        result = self.factors(given if b.ndim == 2 else given[:, None], side).reshape(b.shape)
        return self.unscaled(result, 1 - side, out=result)

    def projected(self, b: np.ndarray, side: int) -> np.ndarray:
        """By `in_range`."""
        return self.scaled(self.in_range(self.unscaled(b, side), side), side) if self.in_range else b

    def outside(self, b: np.ndarray, side: int) -> np.ndarray:
        """The part of a load that no solution will meet."""
        if self.drops_equations or self.substitutes:
            b = b - self.times(self.solve(b, side), side)
        return b if self.drops_equations else b - self.projected(b, side)

    def preconditioned(self, y: np.ndarray) -> np.ndarray:
        """`solve(times(y))` for a vector, in which the rows' scales cancel."""
        assert self.product
        x = self.scaled(y, 1)
        self.factors(self.product(x, 0)[:, None], 0, x[:, None])
        return self.unscaled(x, 1, out=x)

    def scaled(self, x: np.ndarray, side: int, out: np.ndarray | None = None) -> np.ndarray:
        """Times the scales of the rows, or on side 1 of the columns."""
        return np.multiply(x, self.scales[side] if x.ndim == 1 else self.scales[side][:, None], out)

    def unscaled(self, x: np.ndarray, side: int, out: np.ndarray | None = None) -> np.ndarray:
        return np.divide(x, self.scales[side] if x.ndim == 1 else self.scales[side][:, None], out)

    def norm(self, x: np.ndarray) -> float:
        return float(np.sqrt(self.ranks.sum(np.vdot(x, x).real)))

    def largest(self, x: np.ndarray) -> Any:
        """NaN counts as infinity."""
        own = np.maximum.reduce(np.abs(x), None, initial=0)
        return self.ranks.max(own if own == own else own.dtype.type(np.inf))

    def backward_error(self, y: np.ndarray, b: np.ndarray, residual: np.ndarray) -> float:
        """The relative change to B and b that makes y exact."""
        length, size = self.largest(residual), self.largest(y) + self.largest(b)
        return 0.0 if length == 0 else float(length / size) if size < np.inf else np.inf

    def fingerprint(self) -> np.ndarray:
        """B y for y_i = 2 + cos i, which a change in any one entry alters. Saved factors hold it."""
        return self.times((2 + np.cos(self.first + np.arange(len(self.coupling)))).astype(self.dtype))

    def random_vectors(self, count: int, skipped: int = 0) -> np.ndarray:
        """Columns with entries of variance 1, the same on any ranks; others if some are `skipped`."""
        start = self.size * skipped + self.first * count
        end = start + len(self.coupling) * count
        numbers = _first_numbers()[start:end].copy() if end <= _KEPT_NUMBERS else _random_numbers(start, end)
        return numbers.reshape(len(self.coupling), count).astype(self.dtype, copy=False)


def _random_numbers(start: int, end: int) -> np.ndarray:
    """That part of one fixed sequence."""
    numbers = np.random.Generator(np.random.PCG64(0).advance(start)).random(end - start)
    numbers -= 0.5
    numbers *= np.sqrt(12)
    return numbers


@cache
def _first_numbers() -> np.ndarray:
    return _random_numbers(0, _KEPT_NUMBERS)


class Workspace:
    """The vectors of the checks, beside the factors. All ranks have room for equally many, to keep step."""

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
