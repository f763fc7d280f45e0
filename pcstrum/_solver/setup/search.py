"""Attempt, diagnose and revise the plan, until the factors fit the memory and are sound."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pcstrum._solver.checks.diagnosis import Diagnosis, Fault, diagnose
from pcstrum._solver.choices.first_plan import (
    Task,
    acceptable_iterations,
    first_plan,
    replaceable_pivots,
    resumed,
)
from pcstrum._solver.choices.remarks import remarks
from pcstrum._solver.choices.remedies import next_plan
from pcstrum._solver.costs import Costs
from pcstrum._solver.fronts import Fronts
from pcstrum._solver.inverse import Inverse
from pcstrum._solver.plan import Plan
from pcstrum._solver.setup.builder import Builder
from pcstrum._solver.statistics import Statistics, summarize
from pcstrum._solver.system import System


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    inverse: Inverse
    stats: Statistics
    warnings: tuple[str, ...]  # those of the reasons that the user must not miss


def search(builder: Builder, system: System, plan: Plan | None) -> Outcome:
    """From `plan`, for which `system` was prepared, or else from the first choices."""
    task = _task(builder, system, plan or Plan())
    plan = resumed(plan, task) if plan else first_plan(task)
    while True:
        try:
            with system.matrix.partition.ranks.together():
                fronts, found = _attempt(builder, plan, task)
        except (MemoryError, np.linalg.LinAlgError) as error:
            fault = Fault.MEMORY if isinstance(error, MemoryError) else Fault.PIVOTS
            if fault == Fault.MEMORY:
                builder.release()
            if not (revised := next_plan(plan, Diagnosis(fault, str(error)), task)):
                raise
        else:
            if not (revised := next_plan(plan, found, task)):
                return _outcome(builder, plan, task, fronts, found)
            del fronts, found
        if revised.match != plan.match:
            system = builder.prepare(system.matrix, revised.match)
        plan, task = revised, _task(builder, system, revised)


def _task(builder: Builder, system: System, plan: Plan) -> Task:
    tree = builder.analyse(system, plan.merges).tree
    costs = Costs(tree, system.symmetry != "general", system.matrix.dtype.kind == "c")
    return Task(builder.options, builder.hints, system, costs)


def _attempt(builder: Builder, plan: Plan, task: Task) -> tuple[Fronts, Diagnosis]:
    fronts = builder.build(plan, task.system, task.costs, replaceable_pivots(plan, task))
    acceptable = acceptable_iterations(plan, task, fronts.is_compressed)
    with builder.timing("trial"):
        return fronts, diagnose(plan, task.system, fronts, task.costs.flops.sum(), acceptable)


def _outcome(builder: Builder, plan: Plan, task: Task, fronts: Fronts, found: Diagnosis) -> Outcome:
    inverse = Inverse(task.system, fronts, plan, found, task.hints.supervised)
    notes, warnings = remarks(plan, found, task, fronts.records)
    shown = replace(plan, reasons=(*plan.reasons, *notes, *warnings))
    stats = summarize(task.system, shown, task.costs, fronts, builder.analyses, builder.seconds)
    return Outcome(plan, inverse, stats, warnings)
