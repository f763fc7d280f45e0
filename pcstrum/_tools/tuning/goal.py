"""What a search minimizes, and when a trial can no longer win."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pcstrum._tools.tuning.trials import Trial

_MOST_SLOWDOWN = 10  # against the defaults, that a saving of memory may cost
_TIME_MARGIN, _MEMORY_MARGIN = 0.05, 0.01
_GRACE_SECONDS = 0.1  # against the noise in short times
_ITERATIONS_FOR_A_TREND = 10


@dataclass(frozen=True)
class Goal:
    quantity: str  # "time" or "memory"
    solves: int

    def __str__(self) -> str:
        if self.quantity == "memory":
            return "memory"
        return f"the time of one set-up and {self.solves} solve{'s' * (self.solves > 1)}"

    def cost(self, trial: Trial, with_analysis: bool = False) -> float:
        if not trial.converged:
            return math.inf
        if self.quantity == "memory":
            return trial.peak_bytes
        return trial.seconds(self.solves) + with_analysis * trial.analysis_seconds

    def prefers(self, trial: Trial, other: Trial, with_analysis: bool = False) -> bool:
        """Whether the trial is better by more than noise."""
        if not (trial.converged and other.converged):
            return trial.converged
        if self.quantity == "time":
            return self.cost(trial, with_analysis) < (1 - _TIME_MARGIN) * self.cost(other, with_analysis)
        shares = trial.peak_bytes / other.peak_bytes, trial.factor_bytes / other.factor_bytes
        return max(shares) <= 1 and min(shares) < 1 - _MEMORY_MARGIN

    def allowed_seconds(self, best: Trial, defaults: Trial) -> float:
        """For the factorization and all solves of a trial that may still win."""
        if not best.converged:
            return math.inf
        if self.quantity == "time":
            return best.seconds(self.solves) + _GRACE_SECONDS
        return _MOST_SLOWDOWN * (defaults.seconds(self.solves) + _GRACE_SECONDS)


def is_hopeless(history: list[float], rtol: float, elapsed: float, allowed: float) -> bool:
    """Whether iterations that have taken `elapsed` seconds are far from ending within `allowed`."""
    done = len(history) - 1
    if elapsed > allowed or done < _ITERATIONS_FOR_A_TREND or not 0 < rtol < history[-1]:
        return elapsed > allowed
    # The average rate flatters a method that slows down, and the factor of two one that speeds up.
    gained, needed = math.log(history[0] / min(history)), math.log(history[0] / rtol)
    return elapsed * needed > 2 * allowed * gained
