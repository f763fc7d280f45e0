"""Factor, try, and revise the plan, until the factors fit the memory and are strong enough."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pcstrum._solver.builder import Builder, LostPivots
from pcstrum._solver.choices import (
    acceptable_iterations,
    first_plan,
    leaner_plan,
    replaceable_pivots,
    stronger_plan,
)
from pcstrum._solver.correction import Correction
from pcstrum._solver.costs import Costs
from pcstrum._solver.fronts import Fronts
from pcstrum._solver.operator import Solve
from pcstrum._solver.plan import Plan
from pcstrum._solver.refinement import Refinement
from pcstrum._solver.statistics import Statistics, summarize
from pcstrum._solver.system import System
from pcstrum._solver.trial import expected_iterations

_LARGEST_MULTIPLIER = 1e6  # a front with a larger one may be delayed
_DELAY_FACTORIZATIONS, _DELAY_FLOPS = 10, 1e10  # all delays together may cost the larger of these
_FEW_PIVOTS = 20  # as many as a null space may account for


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    solve: Solve
    stats: Statistics


class Search:
    def __init__(self, builder: Builder, system: System) -> None:
        self._builder, self._options, self._system = builder, builder.options, system
        self._ranks = system.matrix.partition.ranks
        self._delay_flops = 0.0
        self._settled = False  # for weak factors, since stronger ones do not fit

    def run(self, plan: Plan | None) -> Outcome:
        builder = self._builder
        weaker: tuple[Plan, System] | None = None
        while True:
            system = self._system
            costs = Costs(
                builder.analyse(system).tree, system.symmetry != "general", system.matrix.dtype.kind == "c"
            )
            plan = plan or first_plan(self._options, builder.hints, system, costs)
            try:
                with self._ranks.together():
                    result = self._attempt(plan, costs)
            except MemoryError:
                builder.release()
                if weaker and not self._settled:
                    plan = weaker[0].because(
                        "these factors are weak, but stronger ones do not fit the memory"
                    )
                    self._system, self._settled = weaker[1], True
                elif weaker or not (plan := leaner_plan(plan, self._options, builder.hints, system)):
                    raise
                continue
            if isinstance(result, Outcome):
                return result
            if result.cautious and not plan.cautious:
                self._system = builder.prepare(system.matrix, cautious=True)
            plan, weaker = result, (plan, system)

    def _attempt(self, plan: Plan, costs: Costs) -> Outcome | Plan:
        builder, system = self._builder, self._system
        replaceable = math.inf if self._settled else replaceable_pivots(plan, self._options, system)
        try:
            with self._ranks.together():
                fronts = builder.build(plan, system, costs, replaceable)
        except np.linalg.LinAlgError as error:
            tighten = isinstance(error, LostPivots) and plan.compression != "none"
            stronger = stronger_plan(plan, self._options, system, costs, str(error), tighten, True)
            if stronger and not self._settled:
                return stronger
            raise
        compressed = bool((fronts.records["rank"] >= 0).any())
        with builder.timing("trial"):
            if revised := self._strengthened(plan, fronts, costs, compressed) or self._delayed(
                plan, fronts, costs
            ):
                return revised
            refined = None if compressed else self._refined(plan, fronts)
        shown = plan.because("each solve is refined: the factors alone lose digits") if refined else plan
        stats = summarize(system, shown, costs, fronts, builder.analyses, builder.seconds)
        return Outcome(plan, refined or fronts.solve, stats)

    def _strengthened(self, plan: Plan, fronts: Fronts, costs: Costs, compressed: bool) -> Plan | None:
        """A stronger plan, if there is one and the factors need it."""
        lost_pivots = fronts.records["replaced_pivots"].sum() > _FEW_PIVOTS

        def stronger(why: str) -> Plan | None:
            return stronger_plan(plan, self._options, self._system, costs, why, compressed, lost_pivots)

        if self._settled or len(costs.flops) == 0 or not stronger(""):
            return None
        acceptable = acceptable_iterations(plan, self._system, costs, compressed)
        expected = expected_iterations(self._system, fronts.solve, acceptable)
        if expected <= acceptable:
            return None
        return stronger(
            f"a trial pointed to {expected:.0f} iterations" if expected < 1000 else "a trial stalled"
        )

    def _delayed(self, plan: Plan, fronts: Fronts, costs: Costs) -> Plan | None:
        """Merge the fronts that found no good pivots into their parents, if a solve shows the need."""
        system, flops, begun = self._system, costs.flops.sum(), self._delay_flops > 0
        if system.symmetry != "general" or not plan.double or not (system.matched or system.weak_diagonal):
            return None
        if self._delay_flops > max(_DELAY_FACTORIZATIONS * flops, _DELAY_FLOPS):
            return None
        if not begun and not Refinement.is_needed(system, fronts.solve):
            return None
        if self._ranks.size > 1 and not plan.whole_pivot_blocks:
            reason = "shared fronts seek pivots in their whole block: digits were lost"
            return plan.because(reason, whole_pivot_blocks=True)
        unstable = fronts.largest_multipliers() > _LARGEST_MULTIPLIER
        if not unstable.any():  # a root never is, having no multipliers
            return None
        self._builder.analyse(system).delay(unstable)
        self._delay_flops += flops
        reason = "fronts with small pivots were delayed"
        return plan if reason in plan.reasons else plan.because(reason)

    def _refined(self, plan: Plan, fronts: Fronts) -> Solve | None:
        """For exact factors that lose digits, a solve that wins them back."""
        system = self._system
        if self._builder.hints.single_application and self._options.precision == "auto":
            if fronts.records["replaced_pivots"].any() or Refinement.is_needed(system, fronts.solve):
                return Refinement(system, fronts.solve)
        if plan.double and (system.matched or system.weak_diagonal):
            if steps := Correction.useful_steps(system, fronts.solve):
                return Correction(system, fronts.solve, steps)
        return None
