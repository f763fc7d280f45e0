"""A coordinate search from the defaults, within a budget, and the rerun that confirms its result."""

from __future__ import annotations

import math
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

from pcstrum._tools.petsc_options import Options
from pcstrum._tools.solvers.job import make_solver
from pcstrum._tools.solvers.problem import Problem
from pcstrum._tools.solvers.solver import Run, Solver
from pcstrum._tools.terminal import show_progress
from pcstrum._tools.tuning.goal import Goal, is_hopeless
from pcstrum._tools.tuning.moves import UNSET, Move, free_options, moves
from pcstrum._tools.tuning.trials import Trial
from pcstrum._tools.world import World

_MOST_PASSES = 2
_LEAST_RERUNS, _MOST_RERUNS = 2, 5  # of a time; beyond the least only while they are cheap
_CHEAP_SECONDS = 3.0


class _Overdue(BaseException):
    pass


class Search:
    """Runs on every rank. Whatever depends on a clock is the root's to decide."""

    def __init__(self, problem: Problem, world: World, goal: Goal, fixed: Options, deadline: float) -> None:
        self._problem, self._world, self._goal = problem, world, goal
        self._fixed, self._deadline = fixed, deadline
        self._is_analysed = False
        self.trials: list[Trial] = []
        self.is_out_of_time = False

    def run(self, earlier: list[Trial], record: Callable[[Trial, bool], None]) -> Trial | None:
        """The best trial, unless the budget allows none. Those made `earlier` are not made again.

        `record` gets each trial, and whether it is new.
        """
        with closing(make_solver(self._problem, self._world)) as solver:

            def tried(options: Options, best: Trial | None) -> Trial | None:
                known = next((trial for trial in earlier if trial.options == options), None)
                if trial := known or self._try(solver, options, best):
                    self.trials.append(trial)
                    record(trial, not known)
                return trial

            best = tried({}, None)
            if not best or best.outcome == "failed":
                return best
            for move in moves(self._goal.quantity, self._problem.is_complex) * _MOST_PASSES:
                while (options := self._untried(move, best)) is not None:
                    if not (trial := tried(options, best)):
                        return best
                    if not self._goal.prefers(trial, best):
                        break
                    best = trial
            return best

    def rerun(self, finalists: list[Trial]) -> list[tuple[Trial, Run]]:
        """Each in turn from scratch, as a user's program would run it. The best showing of each counts."""
        rounds: list[list[tuple[Trial, Run]]] = []
        while True:
            show_progress(f"rerun {len(rounds) + 1}")
            began = time.monotonic()
            rounds.append([self._from_scratch(trial.options) for trial in finalists])
            length = self._world.share(time.monotonic() - began)
            wanted = _MOST_RERUNS if length * len(rounds) < _CHEAP_SECONDS else _LEAST_RERUNS
            is_timed = self._goal.quantity == "time" and len(finalists) > 1
            if not is_timed or len(rounds) >= wanted or self._seconds_left() < length:
                break
        return [min(runs, key=lambda run: self._goal.cost(run[0], True)) for runs in zip(*rounds)]

    def _from_scratch(self, options: Options) -> tuple[Trial, Run]:
        with closing(make_solver(self._problem, self._world)) as solver:
            solver.set_up(options | self._fixed)
            run = solver.solve()
            return self._measured(options, solver, run), run

    def _untried(self, move: Move, best: Trial) -> Options | None:
        options = free_options(move, best, self._fixed)
        return None if any(trial.options == options for trial in self.trials) else options

    def _try(self, solver: Solver, options: Options, best: Trial | None) -> Trial | None:
        """None if the budget ends first."""
        affordable, allowed, analysis = self._seconds_left(), math.inf, 0.0
        if best:
            defaults = self.trials[0]
            # Both this trial, or the best so far, and the defaults must be run again.
            spare = affordable - defaults.rerun_seconds
            affordable = min(spare / 2, spare - best.rerun_seconds)
            allowed = self._goal.allowed_seconds(best, defaults)
            analysis = defaults.analysis_seconds if self._is_analysed else math.inf  # some of it may recur
        show_progress(f"trial {len(self.trials) + 1}: {Trial(options, '').label}")
        start = time.monotonic()
        trial = Trial(options, "cut short")
        if affordable > 0:
            try:
                with self._time_limit(min(affordable, allowed + analysis)):
                    solver.set_up(UNSET | options | self._fixed)
                self._is_analysed = True
                trial = self._finish(solver, options, best, allowed, start + affordable)
            except _Overdue:
                pass
        if trial.outcome == "cut short" and self._world.share(time.monotonic() - start >= affordable):
            self.is_out_of_time = True
            return None
        return trial

    def _finish(
        self, solver: Solver, options: Options, best: Trial | None, allowed: float, end: float
    ) -> Trial:
        """Solve with the factors, as long as they may still win."""
        factored = self._measured(options, solver, None)
        if not solver.stats or best and not self._goal.prefers(replace(factored, outcome="converged"), best):
            return factored
        for_solves = (allowed - factored.factor_seconds) / self._goal.solves
        referee = _Referee(solver.rtol, for_solves, end)
        run = solver.solve(referee.should_stop)
        if not best:
            solver.warn_of_unused(self._fixed)
        trial = self._measured(options, solver, run)
        was_cut = self._world.share(referee.has_stopped) and not run.converged
        return replace(trial, outcome="cut short") if was_cut else trial

    def _measured(self, options: Options, solver: Solver, run: Run | None) -> Trial:
        if not (stats := solver.stats):
            return Trial(options, "failed")
        trial = Trial(
            options,
            "cut short" if not run else "converged" if run.converged else "not converged",
            {name: getattr(stats, name) for name in ("compression", "rtol", "precision")},
            analyses=stats.analyses,
            analysis_seconds=stats.analysis_seconds,
            factor_seconds=max(solver.setup_seconds - stats.analysis_seconds, 0.0),
            solve_seconds=run.solve_seconds / self._problem.rhs.shape[1] if run else 0.0,
            iterations=run.iterations if run else 0,
            factor_bytes=stats.factor_bytes,
            peak_bytes=stats.peak_bytes,
        )
        return self._world.share(trial)

    def _seconds_left(self) -> float:
        return self._world.share(self._deadline - time.monotonic())

    @contextmanager
    def _time_limit(self, seconds: float) -> Iterator[None]:
        """On one rank only: several could not be interrupted at the same place."""

        def interrupt(*_: object) -> None:
            raise _Overdue

        previous = signal.signal(signal.SIGALRM, interrupt)
        try:
            signal.setitimer(signal.ITIMER_REAL, min(seconds, 1e8) if self._world.size == 1 else 0)
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, previous)


class _Referee:
    """Stops a solve that cannot end in the `allowed` seconds, or passes the time `end`."""

    def __init__(self, rtol: float, allowed: float, end: float) -> None:
        self._rtol, self._allowed, self._end = rtol, allowed, end
        self.has_stopped = False

    def should_stop(self, history: list[float]) -> bool:
        now = time.monotonic()
        if len(history) == 1:  # each right-hand side has its own time
            self._start = now
        self.has_stopped |= now > self._end or is_hopeless(
            history, self._rtol, now - self._start, self._allowed
        )
        return self.has_stopped
