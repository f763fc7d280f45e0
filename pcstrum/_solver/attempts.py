"""Attempt, diagnose and revise the plan, until the factors fit the memory and are sound."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pcstrum._policy import choices, remedies, thresholds
from pcstrum._policy.records import Caller, Conditioning, Diagnosis, Fault, History, Plan, Task
from pcstrum._policy.remarks import FOLDER_IN_MEMORY, remarks
from pcstrum._solver import measurements
from pcstrum._solver.builder import Builder
from pcstrum._solver.checks.diagnosis import diagnose
from pcstrum._solver.checks.operator import Workspace, product_with
from pcstrum._solver.error_analysis import analyse_errors
from pcstrum._solver.estimate import Estimate, forecast
from pcstrum._solver.factors import Factors
from pcstrum._solver.fronts import Fronts
from pcstrum._solver.statistics import summarize
from pcstrum._solver.system import System


def opening(
    builder: Builder, system: System, caller: Caller, history: History, resumed: Plan | None
) -> tuple[Plan, Task]:
    """The plan to start from. `system` was prepared for the one that is `resumed`, if any."""
    task = _measured(builder, system, resumed or Plan(), caller, history)
    if resumed:
        return choices.resumed(resumed, task), task
    if choices.needs_pilot(plan := choices.first_plan(task), task):
        task = replace(task, measured=replace(task.measured, conditioning=_pilot(builder, plan, system)))
        plan = choices.first_plan(task)
    return plan, task


def search(
    builder: Builder, system: System, caller: Caller, history: History, resumed: Plan | None
) -> tuple[Factors, Task]:
    plan, task = opening(builder, system, caller, history, resumed)
    ranks, peak, unfitting = system.matrix.partition.ranks, 0, None
    if task.options.estimate:
        estimate = _estimate(builder, plan, system, task)
        if ranks.rank == 0:
            print(estimate, flush=True)
    while True:
        try:
            with ranks.together():
                fronts, found, workspace = _attempt(builder, plan, system, task)
        except (MemoryError, np.linalg.LinAlgError) as error:
            found = Diagnosis(Fault.MEMORY if isinstance(error, MemoryError) else Fault.PIVOTS, str(error))
            if found.fault == Fault.MEMORY:
                builder.release()
                unfitting = unfitting or (plan, system, task)
            if not (revised := remedies.next_plan(plan, found, task)) and found.fault == Fault.PIVOTS:
                raise
        else:
            peak = max(peak, workspace.peak_bytes, fronts.team.peak_bytes)
            if not (revised := remedies.next_plan(plan, found, task)):
                found = remedies.accepted(found, task)
                return _finished(builder, plan, system, task, fronts, found, workspace, peak), task
            del fronts
        if not revised:
            assert unfitting
            raise MemoryError(_refusal(builder, *unfitting, found.cause))
        del found
        if revised.preparation != plan.preparation:
            system = builder.prepare(
                system.given.matrix, revised, choices.admits_deficiency(task.options, caller)
            )
        measured = _measured(builder, system, revised, caller, history).measured
        task = replace(task, measured=replace(measured, conditioning=task.measured.conditioning))
        plan = revised


def _measured(builder: Builder, system: System, plan: Plan, caller: Caller, history: History) -> Task:
    tree = builder.analyse(system, plan).tree
    return Task(builder.options, measurements.measure(system, tree, builder.options), caller, history)


def _pilot(builder: Builder, plan: Plan, system: System) -> Conditioning:
    """Factor a few small subtrees. What goes wrong here will again, in an attempt that has its remedies."""
    compliance, ranks = 1.0, system.matrix.partition.ranks
    with suppress(MemoryError, np.linalg.LinAlgError), ranks.together():
        tree = builder.analyse(system, plan).tree
        if ranks.any(bool(subtrees := measurements.pilot_subtrees(tree, ranks))):
            fronts = builder.build(plan, system, subtrees=subtrees, exactly=True)
            compliance = measurements.pivot_compliance(tree, subtrees, fronts.records, ranks)
    with builder.timing("analysis"):
        return Conditioning(compliance, measurements.material_contrast(system.matrix, system.diagonal))


def _attempt(builder: Builder, plan: Plan, system: System, task: Task) -> tuple[Fronts, Diagnosis, Workspace]:
    fronts = builder.build(plan, system, choices.replaceable_pivots(plan, task))
    acceptable = choices.acceptable_iterations(plan, task, fronts.is_compressed)
    space = Workspace.beside(fronts.team.bytes_in_use, task.options.max_memory, system.matrix)
    with builder.timing("trial"):
        return fronts, diagnose(plan, system, fronts, task.measured.exact_flops, acceptable, space), space


def _finished(
    builder: Builder,
    plan: Plan,
    system: System,
    task: Task,
    fronts: Fronts,
    found: Diagnosis,
    space: Workspace,
    peak: int,
) -> Factors:
    factors, given = Factors(system, fronts, plan, found, space), system.given
    notes, factors.warnings = remarks(plan, found, task)
    shown = replace(plan, reasons=(*plan.reasons, *notes, *factors.warnings))
    factors.stats = summarize(system, shown, task.measured, fronts, builder.analyses, builder.seconds, peak)
    with np.errstate(all="ignore"):
        if task.options.error_analysis:
            factors.stats = replace(factors.stats, **analyse_errors(given, factors))
        factors.fingerprint = factors.plain.using(product_with(given.matrix, given.threads)).fingerprint()
    return factors


def _estimate(builder: Builder, plan: Plan, system: System, task: Task) -> Estimate:
    ranks, expected = system.matrix.partition.ranks, forecast(builder, plan, system, task)
    return ranks.broadcast(expected.on(ranks.size) if expected else None)  # type: ignore[return-value]


def _refusal(builder: Builder, plan: Plan, system: System, task: Task, cause: str) -> str:
    """It names a limit under which the first plan that did not fit would."""
    ranks = system.matrix.partition.ranks
    need = thresholds.ESTIMATE_MARGIN * _estimate(builder, plan, system, task).peak_bytes
    limit = ranks.min(builder.memory_limit(ranks.size))
    name = "the process can get" if task.options.max_memory is None else "max_memory is"
    if limit >= need:  # something else was short, or the pivots were delayed far more than is usual
        return cause or "out of memory"
    need_text = f"{math.ceil(need / 2**20)} MiB" + " a rank" * (ranks.size > 1)
    folder = f"; {FOLDER_IN_MEMORY}" * task.measured.is_folder_in_memory
    return f"the factorization needs up to {need_text}, but {name} {limit / 2**20:.1f} MiB{folder}"
