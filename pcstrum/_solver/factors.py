"""The factors of a matrix: what `pcstrum.factorize` returns and the PETSc preconditioner applies."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from pcstrum._dense.vectors import apply_operator
from pcstrum._runtime.cores import enough_cores
from pcstrum._runtime.threads import ForkSafeLock, sequential_blas
from pcstrum._solver import invariants
from pcstrum._solver.checks.loads import Finding, Loads, Verdict, worst_of
from pcstrum._solver.checks.operator import Solve
from pcstrum._solver.hints import Hints
from pcstrum._solver.inverse import Outside
from pcstrum._solver.matrix import Matrix, checked_matrix, require_enough_entries
from pcstrum._solver.options import Options
from pcstrum._solver.outcome import Outcome
from pcstrum._solver.plan import Plan
from pcstrum._solver.saved.container import as_bytes, map_file, read, write_file
from pcstrum._solver.saved.contents import contents_of, outcome_of, require_same_shape, require_same_values
from pcstrum._solver.setup.builder import Builder, useful_threads
from pcstrum._solver.setup.search import search
from pcstrum._solver.statistics import Statistics

Result = TypeVar("Result")

_VECTORS_AT_ONCE = 32
_LONGEST_WAIT = 8  # factorizations until the first choices get another chance


class Factors:
    """A fixed linear operator that approximates the inverse of a sparse matrix. Make one with `factorize`."""

    def __init__(self, A: Any, options: Options, hints: Hints | None = None) -> None:
        self._begin(options, hints or Hints())
        self._refactor(checked_matrix(A))
        self._warn(stacklevel=4)

    def _begin(self, options: Options, hints: Hints) -> None:
        self._builder = Builder(options, hints)
        self._outcome: Outcome | None = None
        self._dtype = np.dtype(np.float64)
        self._hard_matrices = 0  # in a row, for which the first choices did not serve
        self._loads = Loads()
        self._lock = ForkSafeLock()

    @property
    def stats(self) -> Statistics:
        return self._require_outcome().stats

    def refactor(self, A: Any, **options: Any) -> None:
        """Factor another matrix. If its pattern is the same, analysis and memory are reused.

        Keywords replace all the options, as if given to `factorize`.
        A matrix that is refused as it stands leaves the old factors as they were.
        """
        replaced = Options(**options) if options else None
        if (replaced or self._builder.options).singular != "factor":
            require_enough_entries(A)
        matrix = checked_matrix(A)
        if not self._builder.hints.fit(matrix.size):
            cause = "the near_null_space, coordinates or block_size that factorize was given"
            raise ValueError(f"the matrix has {matrix.size} rows, which do not fit {cause}")
        self._refactor(matrix, replaced)
        self._warn(stacklevel=3)

    def _warn(self, stacklevel: int) -> None:
        if not self._builder.hints.supervised:
            for warning in self._require_outcome().warnings:
                warnings.warn(f"pcstrum: {warning}", RuntimeWarning, stacklevel)

    def _refactor(self, matrix: Matrix, options: Options | None = None, hints: Hints | None = None) -> None:
        chosen = options or self._builder.options
        if chosen.load:
            self._load(matrix, chosen, hints or self._builder.hints)
        else:
            self._factor(matrix, options, hints)
        if chosen.save:
            self.save(self._builder.hints.own_file(chosen.save))

    def _load(self, matrix: Matrix, options: Options, hints: Hints) -> None:
        assert options.load
        threads, path = useful_threads(options, hints, matrix.entries), hints.own_file(options.load)
        with self._lock, sequential_blas, matrix.partition.ranks.together(), _blaming(path):
            sequential_blas.reserve(threads)
            facts, arrays = read(map_file(path))
            require_same_shape(facts, arrays, matrix)
            outcome = outcome_of(facts, arrays, threads, hints, matrix.partition)
            require_same_values(outcome, matrix)
        self._builder = Builder(options, hints)
        self._adopt(outcome)

    def _adopt(self, outcome: Outcome) -> None:
        """Saved factors."""
        matrix = outcome.inverse.system.matrix
        self._outcome, self._builder.threads, self._dtype = outcome, outcome.stats.threads, matrix.dtype
        self._ranks, self._own_rows = matrix.partition.ranks, matrix.size

    def _factor(self, matrix: Matrix, options: Options | None, hints: Hints | None) -> None:
        builder, ranks = self._builder, matrix.partition.ranks
        with self._lock, sequential_blas:
            before = builder.options, builder.hints
            builder.options, builder.hints = options or builder.options, hints or builder.hints
            try:
                with ranks.together():
                    similar = builder.begin(matrix) and matrix.dtype == self._dtype and not options
                    plan = self._plan_to_keep() if similar else None
                    with enough_cores(builder.threads):
                        sequential_blas.reserve(builder.threads)
                        system = builder.prepare(matrix, plan or Plan())
            except BaseException:
                builder.options, builder.hints = before
                raise
            self._outcome, self._dtype = None, matrix.dtype
            self._ranks, self._own_rows = ranks, matrix.size
            try:
                with ranks.together(), enough_cores(builder.threads):
                    outcome = search(builder, system, plan)
            except BaseException:
                builder.release()
                raise
            if similar:  # Newton's method goes on with smaller loads
                outcome.inverse.loads = self._loads
            self._loads = outcome.inverse.loads
            was_hard = bool(outcome.plan.weaker or outcome.plan.settled)
            self._outcome, self._hard_matrices = outcome, was_hard * (1 + similar * self._hard_matrices)

    def _plan_to_keep(self) -> Plan | None:
        """The last one; but after 1, 2, 4, 8, 16, 24, ... hard matrices, the next may be easy again."""
        count = self._hard_matrices
        if not self._outcome or count and (count.bit_count() == 1 or count % _LONGEST_WAIT == 0):
            return None
        return self._outcome.plan

    def solve(self, b: ArrayLike, trans: str = "N") -> np.ndarray:
        """Apply the factors once to `b`, of shape (n,) or (n, k); `trans` is "N", "T" or "H"."""
        verdicts: list[Verdict] = []
        x = self._work(self._apply, b, trans, verdicts)
        if (worst := worst_of(verdicts, x.shape[1] if x.ndim > 1 else 1)).finding > Finding.SOLVED:
            warnings.warn(f"pcstrum: {worst.cause}", RuntimeWarning, stacklevel=2)
        return x

    def _apply(self, outcome: Outcome, b: ArrayLike, trans: str, verdicts: list[Verdict]) -> np.ndarray:
        inverse = outcome.inverse
        solve: Solve = partial(inverse.precondition, verdicts=verdicts)
        if inverse.is_exact and not inverse.is_final:
            amplifies = outcome.plan.direct and inverse.found.null_modes
            outside = Outside.AMPLIFIED_UNLESS_NOISE if amplifies else Outside.NOTHING
            solve = partial(inverse.solve, verdicts=verdicts, outside=outside)
        return apply_operator(partial(_in_batches, solve), outcome.stats.rows, self._dtype, b, trans)

    def inertia(self) -> tuple[int, int, int]:
        """The counts of negative, zero and positive eigenvalues of a real symmetric or Hermitian matrix."""
        return self._work(lambda outcome: invariants.inertia(outcome.inverse, outcome.plan.double))

    def slogdet(self) -> tuple[float | complex, float]:
        """The sign of the determinant and the logarithm of its modulus, as in `numpy.linalg.slogdet`."""
        return self._work(lambda outcome: invariants.slogdet(outcome.inverse, outcome.plan.double))

    def null_space(self) -> np.ndarray:
        """An orthonormal basis of the vectors that the matrix annihilates, as columns."""
        return self._work(lambda outcome: invariants.null_space(outcome.inverse, outcome.plan.double))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file for `pcstrum.load`, whole or not at all."""
        self._work(lambda outcome: write_file(Path(path), *contents_of(outcome, self._builder.options)))

    def __reduce__(self) -> tuple[Callable[[bytes], Factors], tuple[bytes]]:
        from pcstrum import _unpickle

        return _unpickle, (
            self._work(lambda outcome: as_bytes(*contents_of(outcome, self._builder.options))),
        )

    def aslinearoperator(self) -> LinearOperator:
        """`solve` as a preconditioner for SciPy's iterative solvers."""

        def adjoint(b: np.ndarray) -> np.ndarray:
            return self.solve(b, "H")

        shape = (self.stats.rows,) * 2
        return LinearOperator(shape, self.solve, adjoint, self.solve, self._dtype, adjoint)

    def _solve_into(self, solve: Solve, b: np.ndarray, x: np.ndarray, side: int) -> None:
        """For this rank's rows of PETSc's arrays, mostly without a copy."""
        self._work(self._solve_arrays, solve, b, x, side)

    def _solve_arrays(self, _: Outcome, solve: Solve, b: np.ndarray, x: np.ndarray, side: int) -> None:
        if b.shape != x.shape or len(b) != self._own_rows:
            raise ValueError(f"the vectors must have {self._own_rows} rows, not {len(b)} and {len(x)}")
        wide = np.promote_types(self._dtype, np.float64)
        b, x = (b[:, None], x[:, None]) if b.ndim == 1 else (b, x)
        if b.dtype == x.dtype == wide and b.flags.forc and x.flags.forc:
            _in_batches(solve, b, side, x)
        else:
            x[...] = _in_batches(solve, np.ascontiguousarray(b, wide), side)

    def _work(self, use: Callable[..., Result], *arguments: Any) -> Result:
        """Every use of the factors goes through here, as `use(outcome, *arguments)`."""
        with self._lock, sequential_blas:
            if self._ranks.size == self._builder.threads == 1:  # small solves would feel even empty contexts
                sequential_blas.reserve(1)
                return use(self._require_outcome(), *arguments)
            with self._ranks.together(), enough_cores(self._builder.threads):
                sequential_blas.reserve(self._builder.threads)
                return use(self._require_outcome(), *arguments)

    def _require_outcome(self) -> Outcome:
        if self._outcome is None:
            raise RuntimeError("there are no factors, since the last factorization failed")
        return self._outcome


def load_factors(source: Path | bytes, threads: int | None = None) -> Factors:
    threads = Options(threads=threads).threads
    with sequential_blas, _blaming(source if isinstance(source, Path) else "a pickle"):
        facts, arrays = read(
            map_file(source) if isinstance(source, Path) else np.frombuffer(source, np.uint8)
        )
        factors, options = Factors.__new__(Factors), Options(**facts["options"], threads=threads)
        factors._begin(options, Hints())
        threads = useful_threads(options, Hints(), facts["stats"]["nonzeros"])
        factors._adopt(outcome_of(facts, arrays, threads, Hints()))
    return factors


@contextmanager
def _blaming(source: Path | str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
    except (AttributeError, LookupError, OverflowError, TypeError) as error:
        raise ValueError(f"{source}: it is damaged: its description lacks or garbles {error}") from None


def _in_batches(solve: Solve, block: np.ndarray, side: int, result: np.ndarray | None = None) -> np.ndarray:
    if 0 < block.shape[1] <= _VECTORS_AT_ONCE:
        return solve(block, side, result)
    result = np.empty_like(block) if result is None else result
    for first in range(0, block.shape[1], _VECTORS_AT_ONCE):
        part = slice(first, first + _VECTORS_AT_ONCE)
        result[:, part] = solve(block[:, part].copy("K"), side)
    return result
