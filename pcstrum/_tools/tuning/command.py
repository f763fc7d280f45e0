"""`pcstrum tune`: runs the search, reports on it, and writes the options file."""

from __future__ import annotations

import hashlib
import math
import os
import platform
import time
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path

import numpy as np

import pcstrum
from pcstrum._runtime.files import is_device
from pcstrum._tools.commands import plots
from pcstrum._tools.files.writing import require_writable, write_whole
from pcstrum._tools.petsc_options import (
    DEFAULTS,
    OUR_PC,
    YAML,
    Options,
    as_file,
    true_residual_options,
    uses_our_pc,
)
from pcstrum._tools.solvers.job import run_job
from pcstrum._tools.solvers.problem import Problem
from pcstrum._tools.solvers.solver import Run
from pcstrum._tools.terminal import in_bytes, in_seconds, print_json, say
from pcstrum._tools.tuning.goal import Goal
from pcstrum._tools.tuning.search import Search
from pcstrum._tools.tuning.trials import Trial, TrialStore
from pcstrum._tools.world import World

_ROW = "{:>5}  {:>9}  {:>10}  {:>10}  {:<13}  {}"


def main(arguments: Namespace, world: World) -> int:
    deadline = time.monotonic() + (arguments.budget or math.inf)
    if not uses_our_pc(arguments.options):
        raise ValueError("tune searches the options of pcstrum.HSSMF itself: give no other -pc_type")
    as_file([], arguments.options)  # refuses now what the file could not hold later
    output: Path = arguments.output
    if output.suffix.lower() in YAML:
        raise ValueError(f"{output}: PETSc would take a file of this name for YAML; end it in .opts")
    trials_file = None if is_device(output) else output.with_name(f"{output.name}.trials.json")
    world.on_root(lambda: require_writable([output, trials_file, arguments.plot], arguments.inputs))
    store = world.agree(lambda: TrialStore(trials_file))

    def work(problem: Problem, world: World) -> int:
        return _Tuning(arguments, problem, world, store, deadline).run()

    return run_job(arguments, world, work)


class _Tuning:
    def __init__(
        self, arguments: Namespace, problem: Problem, world: World, store: TrialStore, deadline: float
    ) -> None:
        self._arguments, self._problem, self._world, self._store = arguments, problem, world, store
        self._goal = Goal(arguments.goal, arguments.solves)
        self._fixed: Options = arguments.options
        self._search = Search(problem, world, self._goal, self._fixed, deadline)
        self._key = self._identify()

    def run(self) -> int:
        search, world = self._search, self._world
        self._say(f"tuning {self._problem}, for {self._goal}")
        self._say(_ROW.format("trial", "time", "memory", "iterations", "outcome", "options"))
        best = search.run(self._store.trials(self._key), self._record)
        if best and best.outcome == "failed":
            return 1  # the factorization has said why
        if best and not best.converged and not search.is_out_of_time:
            raise ValueError(
                f"{self._problem.name}: no trial converged, so {self._arguments.output} is not written"
            )
        reruns: list[tuple[Trial, Run]] = []
        if best and best.options:
            reruns = search.rerun([search.trials[0], best])
        elif best and self._arguments.plot and not search.is_out_of_time:
            reruns = search.rerun([best])
        world.on_root(lambda: self._deliver(reruns))
        return 0

    def _identify(self) -> str:
        """Equal for two searches that may use each other's trials."""
        matrix, part = self._problem.matrix, hashlib.sha256()
        for array in (matrix.indptr, matrix.indices, matrix.data, self._problem.rhs):
            part.update(np.ascontiguousarray(array).data)
        task = self._world.collect(part.digest()), self._goal, sorted(self._fixed.items())
        machine = pcstrum.__version__, platform.node(), os.environ.get("OMP_NUM_THREADS")
        return self._world.share(hashlib.sha256(repr((task, machine)).encode()).hexdigest()[:20])

    def _record(self, trial: Trial, is_new: bool) -> None:
        if is_new and trial.outcome != "failed":  # a failure may be for want of memory, which can pass
            self._world.on_root(lambda: self._store.add(self._key, trial))
        self._say_trial(str(len(self._search.trials)), trial, "" if is_new else " (from an earlier run)")

    def _deliver(self, reruns: list[tuple[Trial, Run]]) -> None:
        arguments, search = self._arguments, self._search
        for trial, _ in reruns:
            self._say_trial("rerun", trial, f" (and {in_seconds(trial.analysis_seconds)} of analysis)")
        is_confirmed = len(reruns) == 2 and self._goal.prefers(reruns[1][0], reruns[0][0], with_analysis=True)
        chosen = reruns[1][0].options if is_confirmed else {}
        findings = [self._gain(reruns[1][0], reruns[0][0]) if is_confirmed else self._why_defaults(reruns)]
        if search.is_out_of_time:
            findings.append("The budget ended the search; run it again, or with more, to go on.")
        options = {"ksp_type": DEFAULTS["ksp_type"]} | OUR_PC | chosen | self._fixed
        options |= true_residual_options(options)
        origin = f"Written by pcstrum tune for {self._goal}, to -ksp_rtol {(DEFAULTS | options)['ksp_rtol']}."
        comments = [origin, f"Matrix: {self._problem.name[-150:]}", *findings]
        write_whole(arguments.output, as_file(comments, options).encode())
        self._say(*findings, f"Wrote {arguments.output}: give PETSc -options_file {arguments.output}")
        if arguments.json_output:
            report = {
                "options": options,
                "improved": is_confirmed,
                "trials": [asdict(trial) for trial in search.trials],
                "reruns": [asdict(trial) for trial, _ in reruns],
            }
            print_json(report, arguments.json_output)
        if arguments.plot:
            run = reruns[is_confirmed][1] if reruns else None
            plots.draw_tune(arguments.plot, self._problem.name, search.trials, chosen, self._goal.solves, run)

    def _gain(self, tuned: Trial, defaults: Trial) -> str:
        if not defaults.converged:
            return "In a rerun these options converged, and the defaults did not."
        if self._goal.quantity == "time":
            new, old = (in_seconds(self._goal.cost(trial, with_analysis=True)) for trial in (tuned, defaults))
        else:
            new, old = (
                f"{in_bytes(trial.peak_bytes)} ({in_bytes(trial.factor_bytes)} of factors)"
                for trial in (tuned, defaults)
            )
        return f"In a rerun these options took {new}, and the defaults {old}."

    def _why_defaults(self, reruns: list[tuple[Trial, Run]]) -> str:
        if len(reruns) == 2:
            return "The defaults are kept: a rerun did not confirm the gain of the best trial."
        if not self._search.trials:
            return "The defaults are kept, untried: the budget is too short for a single trial."
        return "The defaults are kept: no trial was better."

    def _say_trial(self, number: str, trial: Trial, remark: str) -> None:
        seconds = in_seconds(trial.seconds(self._goal.solves)) if trial.converged else ""
        memory = in_bytes(trial.peak_bytes) if trial.peak_bytes else ""
        self._say(
            _ROW.format(number, seconds, memory, trial.iterations or "", trial.outcome, trial.label + remark)
        )

    def _say(self, *lines: str) -> None:
        if self._world.is_root:
            say(*lines)
