"""Attempt, diagnose and revise the plan, until the factors fit the memory and are sound."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pcstrum._solver.checks.diagnosis import Diagnosis, Fault, diagnose
from pcstrum._solver.checks.operator import product_with
from pcstrum._solver.checks.workspace import Workspace
from pcstrum._solver.choices.conditioning import (
    Conditioning,
    material_contrast,
    pilot_subtrees,
    pivot_compliance,
)
from pcstrum._solver.choices.first_plan import (
    Task,
    acceptable_iterations,
    first_plan,
    needs_pilot,
    replaceable_pivots,
    resumed,
)
from pcstrum._solver.choices.remarks import remarks
from pcstrum._solver.choices.remedies import next_plan
from pcstrum._solver.costs import Costs
from pcstrum._solver.error_analysis import analyse_errors
from pcstrum._solver.fronts import Fronts
from pcstrum._solver.inverse import Inverse
from pcstrum._solver.outcome import Outcome
from pcstrum._solver.plan import Plan
from pcstrum._solver.setup.builder import Builder
from pcstrum._solver.statistics import summarize
from pcstrum._solver.system import System


def search(builder: Builder, system: System, plan: Plan | None) -> Outcome:
    """From `plan`, for which `system` was prepared, if a remedy led to it; else from the first choices."""
    task = _task(builder, system, plan or Plan())
    if plan and plan.revised:
        plan = resumed(plan, task)
    elif needs_pilot(plan := first_plan(task), task):
        task = replace(task, conditioning=_pilot(builder, plan, task))
        plan = first_plan(task)
    peak = 0  # of the discarded attempts
    while True:
        try:
            with system.matrix.partition.ranks.together():
                fronts, found, workspace = _attempt(builder, plan, task)
        except (MemoryError, np.linalg.LinAlgError) as error:
            fault = Fault.MEMORY if isinstance(error, MemoryError) else Fault.PIVOTS
            if fault == Fault.MEMORY:
                builder.release()
            if not (revised := next_plan(plan, Diagnosis(fault, str(error)), task)):
                raise
        else:
            if not (revised := next_plan(plan, found, task)):
                workspace.peak_bytes = max(workspace.peak_bytes, peak)
                return _outcome(builder, plan, task, fronts, found, workspace)
            peak = max(peak, workspace.peak_bytes, fronts.team.peak_bytes)
            del fronts, found
        if revised.preparation != plan.preparation:
            system = builder.prepare(system.given.matrix, revised)
        plan, task = revised, replace(_task(builder, system, revised), conditioning=task.conditioning)


def _task(builder: Builder, system: System, plan: Plan) -> Task:
    tree = builder.analyse(system, plan).tree
    costs = Costs(
        tree, system.symmetry != "general", system.matrix.dtype.kind == "c", system.matrix.partition.ranks
    )
    return Task(builder.options, builder.hints, system, costs)


def _pilot(builder: Builder, plan: Plan, task: Task) -> Conditioning:
    """Factor a few small subtrees. What goes wrong here will again, in an attempt that has its remedies."""
    system, compliance, ranks = task.system, 1.0, task.system.matrix.partition.ranks
    with suppress(MemoryError, np.linalg.LinAlgError), ranks.together():
        tree = builder.analyse(system, plan).tree
        if ranks.any(bool(subtrees := pilot_subtrees(tree, ranks))):
            fronts = builder.build(plan, system, task.costs, math.inf, subtrees)
            compliance = pivot_compliance(tree, subtrees, fronts.records, ranks)
    with builder.timing("analysis"):
        return Conditioning(compliance, material_contrast(system.matrix, system.diagonal))


def _attempt(builder: Builder, plan: Plan, task: Task) -> tuple[Fronts, Diagnosis, Workspace]:
    fronts = builder.build(plan, task.system, task.costs, replaceable_pivots(plan, task))
    acceptable = acceptable_iterations(plan, task, fronts.is_compressed)
    space = Workspace.beside(fronts.team.bytes_in_use, task.options.max_memory, task.system.matrix)
    with builder.timing("trial"):
        return fronts, diagnose(plan, task.system, fronts, task.costs.total_flops, acceptable, space), space


def _outcome(
    builder: Builder, plan: Plan, task: Task, fronts: Fronts, found: Diagnosis, workspace: Workspace
) -> Outcome:
    inverse, given = (
        Inverse(task.system, fronts, plan, found, task.hints.supervised, workspace),
        task.system.given,
    )
    notes, warnings = remarks(plan, found, task, fronts.total("delayed_pivots"))
    shown = replace(plan, reasons=(*plan.reasons, *notes, *warnings))
    stats = summarize(
        task.system, shown, task.costs, fronts, builder.analyses, builder.seconds, workspace.peak_bytes
    )
    if task.options.error_analysis:
        stats = replace(stats, **analyse_errors(given, inverse))
    matrix = inverse.plain.using(product_with(given.matrix, given.threads))
    with np.errstate(all="ignore"):
        return Outcome(plan, inverse, stats, warnings, matrix.fingerprint())
