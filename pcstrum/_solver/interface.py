"""What SciPy users get: thin objects around the one solver. docs/python.md describes them."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from pcstrum._dense.vectors import apply_operator
from pcstrum._policy.options import Integer, Options
from pcstrum._policy.records import Caller, Need
from pcstrum._solver import invariants, solver
from pcstrum._solver.checks.loads import Verdict, worst_of
from pcstrum._solver.estimate import Estimate
from pcstrum._solver.hints import Hints, checked_hints
from pcstrum._solver.matrix import Matrix, checked_matrix, require_enough_entries
from pcstrum._solver.saved import contents
from pcstrum._solver.schur_complement import (
    NOT_INVERTIBLE,
    complement_from,
    require_exact_options,
    require_invertible,
    split_unknowns,
)
from pcstrum._solver.statistics import Statistics

_AS_FACTORED = Caller(Need.AS_FACTORED)
_MOST_RANKS = 1 << 16


def _checked(A: Any, keywords: dict[str, Any], caller: Caller) -> tuple[Matrix, Options, Hints]:
    geometry = [keywords.pop(name, None) for name in ("near_null_space", "coordinates", "block_size")]
    options = Options(**keywords)
    matrix = _checked_matrix(A, options, caller, Hints())
    return matrix, options, checked_hints(matrix.size, *geometry)


def _checked_matrix(A: Any, options: Options, caller: Caller, hints: Hints) -> Matrix:
    if options.singular != "factor":
        require_enough_entries(A)
    if not hints.fit((matrix := checked_matrix(A)).size):
        cause = "the near_null_space, coordinates or block_size that the first was given with"
        raise ValueError(f"the matrix has {matrix.size} rows, which do not fit {cause}")
    return matrix


class _Handle:
    _solver: solver.Solver

    @property
    def stats(self) -> Statistics:
        return self._solver.require_factors().stats

    def inertia(self) -> tuple[int, int, int]:
        """The counts of negative, zero and positive eigenvalues of a real symmetric or Hermitian matrix."""
        return self._solver.query(invariants.inertia)

    def slogdet(self) -> tuple[float | complex, float]:
        """The sign of the determinant and the logarithm of its modulus, as in `numpy.linalg.slogdet`."""
        return self._solver.query(invariants.slogdet)

    def null_space(self) -> np.ndarray:
        """An orthonormal basis of the vectors that the matrix annihilates, as columns."""
        return self._solver.query(invariants.null_space)

    def _solved(self, solve: Callable[..., list[Verdict]], b: ArrayLike, trans: str) -> np.ndarray:
        verdicts: list[Verdict] = []

        def operator(block: np.ndarray, side: int) -> np.ndarray:
            verdicts.extend(solve(block, x := np.empty_like(block), side))
            return x

        x = apply_operator(
            operator, self.stats.rows, self._solver.require_factors().system.matrix.dtype, b, trans
        )
        worst = worst_of(verdicts, x.shape[1] if x.ndim > 1 else 1)
        if self._solver.caller != _AS_FACTORED and self._solver.is_failure(worst):
            raise np.linalg.LinAlgError(worst.cause)
        self._warn(4, *[worst.cause] * bool(worst.finding))
        return x

    def _warn(self, stacklevel: int, *more: str) -> None:
        for warning in (*self._solver.take_warnings(), *more):
            warnings.warn(f"pcstrum: {warning}", RuntimeWarning, stacklevel)


class Factorization(_Handle):
    """A fixed linear operator that approximates the inverse of a sparse matrix. Make one with `factorize`."""

    def __init__(self, own: solver.Solver) -> None:
        self._solver = own
        self._warn(5)

    def refactor(self, A: Any, **options: Any) -> None:
        """Factor another matrix. If its pattern is the same, analysis and memory are reused.

        Keywords replace all the options, as if given to `factorize`.
        A matrix that is refused as it stands leaves the old factors as they were.
        """
        own, chosen = self._solver, Options(**options) if options else self._solver.options
        own.set_up(_checked_matrix(A, chosen, own.caller, own.hints), chosen, own.hints, afresh=bool(options))
        self._warn(3)

    def solve(self, b: ArrayLike, trans: str = "N") -> np.ndarray:
        """Apply the factors once to `b`, of shape (n,) or (n, k); `trans` is "N", "T" or "H"."""
        return self._solved(self._solver.apply, b, trans)

    def aslinearoperator(self) -> LinearOperator:
        """`solve` as a preconditioner for SciPy's iterative solvers."""

        def adjoint(b: np.ndarray) -> np.ndarray:
            return self.solve(b, "H")

        shape, dtype = (self.stats.rows,) * 2, self._solver.require_factors().system.matrix.dtype
        return LinearOperator(shape, self.solve, adjoint, self.solve, dtype, adjoint)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file for `pcstrum.load`, whole or not at all."""
        self._solver.save(Path(path))

    def __reduce__(self) -> tuple[Callable[[bytes], Factorization], tuple[bytes]]:
        from pcstrum import _unpickle

        return _unpickle, (self._solver.work(contents.pickled, self._solver.options),)


def factorize(A: Any, keywords: dict[str, Any]) -> Factorization:
    (own := solver.Solver(_AS_FACTORED)).set_up(*_checked(A, keywords, _AS_FACTORED))
    return Factorization(own)


def load(source: Path | bytes, threads: int | None = None) -> Factorization:
    (own := solver.Solver(_AS_FACTORED)).adopt(
        *contents.load(source, Options(threads=threads).threads), Hints()
    )
    own.take_warnings()
    return Factorization(own)


class Analysis:
    """The ordering of a matrix, and what its factorization will need. Make one with `analyze`."""

    def __init__(self, A: Any, keywords: dict[str, Any]) -> None:
        self._solver = solver.Solver(_AS_FACTORED)
        self._forecast = self._solver.analyse(*_checked(A, keywords, _AS_FACTORED))
        self._estimate = estimate = self._forecast.on(1)
        self.peak_bytes = estimate.peak_bytes
        self.factor_bytes = estimate.factor_bytes
        self.flops = estimate.flops
        self.exact_peak_bytes = estimate.exact_peak_bytes

    def __str__(self) -> str:
        return str(self._estimate)

    def estimate(self, ranks: int = 1) -> Estimate:
        """All the figures, for a run on so many MPI ranks."""
        if (count := Integer(1, _MOST_RANKS).accept(ranks)) is None:
            raise ValueError(f"ranks is {ranks!r}, but must be {Integer(1, _MOST_RANKS)}")
        return self._forecast.on(count)

    def factorize(self, A: Any) -> Factorization:
        """New factors, under the options of `analyze`. A matrix with another pattern is analysed afresh."""
        own = self._solver.sibling()
        own.set_up(_checked_matrix(A, own.options, own.caller, own.hints), own.options, own.hints)
        return Factorization(own)


class Solver(_Handle):
    """Solves with a sparse matrix, which may change. It takes the keywords of `factorize`, and copies A."""

    def __init__(self, A: Any, **options: Any) -> None:
        self._solver = solver.Solver(Caller(Need.OPERATOR, prefers_refinement=True))
        self._set_up(*_checked(A, options, self._solver.caller))

    def update(self, A: Any) -> None:
        """Turn to another matrix. If its pattern is the same, the analysis is kept."""
        own = self._solver
        self._set_up(_checked_matrix(A, own.options, own.caller, own.hints), own.options, own.hints)

    def _set_up(self, matrix: Matrix, options: Options, hints: Hints) -> None:
        self._solver.set_up(matrix, options, hints)
        self._warn(4)

    def solve(self, b: ArrayLike, tolerance: float | None = None, trans: str = "N") -> np.ndarray:
        """For b of shape (n,) or (n, k): to rounding level, or to that residual and an error to match."""
        if tolerance is not None and not (isinstance(tolerance, Real) and 0 <= float(tolerance) < 1):
            raise ValueError(f"tolerance is {tolerance!r}, but must be a number >= 0 and < 1")
        if (b := np.asarray(b)).dtype.kind in "fc" and not np.isfinite(b).all():
            raise ValueError("the right-hand side has NaN or Inf")

        def solve(block: np.ndarray, x: np.ndarray, side: int) -> list[Verdict]:
            return self._solver.completed(
                self._solver.solve(block, x, side, tolerance=float(tolerance or 0)), x
            )

        return self._solved(solve, b, trans)


def schur_complement(A: Any, indices: Any, keywords: dict[str, Any]) -> np.ndarray:
    require_exact_options(options := Options(**keywords))
    csr, own = checked_matrix(A).scipy(), solver.Solver(_AS_FACTORED)
    indices, interior = split_unknowns(csr.shape[0], indices)
    try:
        inner = checked_matrix(csr[interior][:, interior])
        own.set_up(inner, replace(options, compression="none", precision="double"), Hints())
    except np.linalg.LinAlgError as error:
        raise np.linalg.LinAlgError(f"{NOT_INVERTIBLE}: {error}") from None
    require_invertible(own.require_factors().found)
    if not own.require_factors().found.is_exact:
        raise ValueError("the Schur complement is exact, so it cannot load approximate factors")
    return complement_from(Factorization(own).solve, csr, indices, interior)
