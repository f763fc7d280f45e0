"""A preconditioned Krylov solve, measured and judged the same way whichever library runs it."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import norm

from pcstrum._tools.petsc_options import Options
from pcstrum._tools.solvers.problem import Problem
from pcstrum._tools.terminal import show_progress, warn
from pcstrum._tools.world import World

if TYPE_CHECKING:
    from pcstrum._solver.statistics import Statistics

# Sees the relative residuals so far, and says whether to stop; the root's answer counts.
Watcher = Callable[[list[float]], bool]

FAILED_SET_UP = "DIVERGED_PC_FAILED"
_SLACK = 10  # by which the true residual may exceed the tolerance that the method's own one met


class Attempt(NamedTuple):
    """What the Krylov method says of one right-hand side. The reasons have PETSc's names."""

    x: np.ndarray
    iterations: int
    reason: str


@dataclass(frozen=True)
class Run:
    """With several right-hand sides, the iterations, the residual and the history are those of the worst."""

    converged: bool
    residual: float  # the true one, relative to the right-hand side
    iterations: int
    reason: str
    history: list[float]
    method: str
    setup_seconds: float
    solve_seconds: float
    stats: Statistics | None
    solution: np.ndarray = field(repr=False)
    error_bound: float | None = None  # on the largest error in x, relative to its largest entry

    @property
    def verdict(self) -> str:
        if self.converged:
            return "converged"
        if self.reason.startswith("CONVERGED"):
            return "not converged: the method stopped, but the true residual is above the tolerance"
        return f"not converged: {self.reason}"


class Solver(ABC):
    """Every rank makes the same calls. Further set-ups share the analysis of the first."""

    method = ""  # the library and its Krylov method
    rtol, atol = 0.0, 0.0
    stats: Statistics | None = None  # None unless pcstrum is the preconditioner, and is set up
    setup_seconds = 0.0

    def __init__(self, problem: Problem, world: World) -> None:
        self._problem, self._world = problem, world

    def set_up(self, options: Options) -> None:
        """A factorization that fails says why on standard error, and shows in the reason of `solve`."""
        self._world.collect(None)
        start = time.perf_counter()
        self._set_up(options)
        self.setup_seconds = max(self._world.collect(time.perf_counter() - start))

    def solve(self, should_stop: Watcher = lambda history: False) -> Run:
        histories: list[list[float]] = []
        sizes = [self._norm(b) for b in self._problem.rhs.T]

        def watch(relative: float) -> bool:
            histories[-1].append(relative)
            return self._world.share(should_stop(histories[-1]))

        start, attempts = time.perf_counter(), []
        for b in self._problem.rhs.T:
            histories.append([])
            attempts.append(self._iterate(b, watch))
        seconds = max(self._world.collect(time.perf_counter() - start))

        solution = np.concatenate(self._world.collect(np.column_stack([each.x for each in attempts])))
        with np.errstate(all="ignore"):
            residuals = self._problem.rhs - self._problem.matrix @ solution
            errors, bound = [self._norm(r) for r in residuals.T], self._error_bound(solution, residuals)
        met = [
            each.reason.startswith("CONVERGED") and error <= _SLACK * max(self.rtol * size, self.atol)
            for each, error, size in zip(attempts, errors, sizes)
        ]
        worst = max(range(len(attempts)), key=lambda k: (not met[k], attempts[k].iterations))
        return Run(
            converged=all(met),
            residual=float(np.max([error / (size or 1) for error, size in zip(errors, sizes)])),
            iterations=attempts[worst].iterations,
            reason=attempts[worst].reason,
            history=histories[worst],
            method=self.method,
            setup_seconds=self.setup_seconds,
            solve_seconds=seconds,
            stats=self.stats,
            solution=solution,
            error_bound=bound,
        )

    def _error_bound(self, solution: np.ndarray, residuals: np.ndarray) -> float | None:
        """|A^-1 r| <= |A^-1| |A| 1 max_i(|r_i| / (|A| 1)_i), where r itself carries rounding errors."""
        if not (self.stats and self.stats.skeel_condition):
            return None
        row_sums = abs(self._problem.matrix) @ np.ones(len(solution))
        backward = (abs(residuals) / row_sums[:, None]).max(axis=0, initial=0)
        sizes = abs(solution).max(axis=0)
        backward = max(self._world.collect(np.where(backward == 0, 0, backward / sizes).max()))
        return self.stats.skeel_condition * float(backward + np.finfo(float).eps)

    def warn_of_unused(self, options: Options) -> None:
        if self._world.is_root and (names := self.unused(options)):
            warn(f"{self.method} did not use -{' -'.join(names)}")

    def _norm(self, part: np.ndarray) -> float:
        return math.hypot(*self._world.collect(norm(part, check_finite=False) if len(part) else 0.0))

    @abstractmethod
    def _set_up(self, options: Options) -> None: ...

    @abstractmethod
    def _iterate(self, b: np.ndarray, watch: Callable[[float], bool]) -> Attempt:
        """Solve for this rank's part of x. `watch` takes each relative residual, and says whether to stop."""

    @abstractmethod
    def unused(self, options: Options) -> list[str]:
        """The names of those options that have had no effect."""

    @abstractmethod
    def close(self) -> None:
        """Free the factors, on all ranks at once."""


def show_iteration(history: list[float]) -> bool:
    show_progress(f"iteration {len(history) - 1}, residual {history[-1]:.1e}")
    return False
