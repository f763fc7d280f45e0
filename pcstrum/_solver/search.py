"""Factor, try, and revise the plan, until the factors fit the memory and are strong enough."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pcstrum._fronts.numeric import Numeric
from pcstrum._solver.builder import Builder
from pcstrum._solver.choices import acceptable_iterations, first_plan, leaner_plan, stronger_plan
from pcstrum._solver.correction import Correction
from pcstrum._solver.costs import Costs
from pcstrum._solver.plan import Plan
from pcstrum._solver.refinement import Refinement
from pcstrum._solver.statistics import Statistics, summarize
from pcstrum._solver.system import System
from pcstrum._solver.trial import Solve, expected_iterations

_LARGEST_MULTIPLIER = 1e6  # a front with a larger one may be delayed
_DELAY_FACTORIZATIONS, _DELAY_FLOPS = 10, 1e10  # all delays together may cost the larger of these
_FEW_PIVOTS = 20  # as many as a null space may account for


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    solve: Solve
    stats: Statistics
    numeric: Numeric | None  # if `solve` is simply theirs


class Search:
    def __init__(self, builder: Builder, system: System) -> None:
        self._builder, self._options, self._system = builder, builder.options, system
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
        try:
            numeric = builder.build(plan, system, costs)
        except np.linalg.LinAlgError as error:
            stronger = stronger_plan(plan, self._options, system, costs, str(error), False, True)
            if stronger and not self._settled:
                return stronger
            raise
        compressed = bool((numeric.records["rank"] >= 0).any())
        with builder.timing("trial"):
            if revised := self._strengthened(plan, numeric, costs, compressed) or self._delayed(
                plan, numeric, costs
            ):
                return revised
            refined = None if compressed else self._refined(plan, numeric)
        shown = plan.because("each solve is refined: the factors alone lose digits") if refined else plan
        stats = summarize(system, shown, costs, numeric, builder.analyses, builder.seconds)
        return Outcome(plan, refined or numeric.solve, stats, None if refined else numeric)

    def _strengthened(self, plan: Plan, numeric: Numeric, costs: Costs, compressed: bool) -> Plan | None:
        """A stronger plan, if there is one and the factors need it."""
        lost_pivots = numeric.records["replaced_pivots"].sum() > _FEW_PIVOTS

        def stronger(why: str) -> Plan | None:
            return stronger_plan(plan, self._options, self._system, costs, why, compressed, lost_pivots)

        if self._settled or self._system.matrix.size == 0 or not stronger(""):
            return None
        acceptable = acceptable_iterations(plan, self._system, costs, compressed)
        expected = expected_iterations(self._system, numeric.solve, acceptable)
        if expected <= acceptable:
            return None
        return stronger(
            f"a trial pointed to {expected:.0f} iterations" if expected < 1000 else "a trial stalled"
        )

    def _delayed(self, plan: Plan, numeric: Numeric, costs: Costs) -> Plan | None:
        """Merge the fronts that found no good pivots into their parents, if a solve shows the need."""
        system, flops, begun = self._system, costs.flops.sum(), self._delay_flops > 0
        if system.symmetry != "general" or not plan.double or not (system.matched or system.weak_diagonal):
            return None
        if self._delay_flops > max(_DELAY_FACTORIZATIONS * flops, _DELAY_FLOPS):
            return None
        if not begun and not Refinement.is_needed(system, numeric.solve):
            return None
        unstable = numeric.largest_multipliers() > _LARGEST_MULTIPLIER  # never a root, which has none
        if not unstable.any():
            return None
        self._builder.analyse(system).delay(unstable)
        self._delay_flops += flops
        reason = "fronts with small pivots were delayed"
        return plan if reason in plan.reasons else plan.because(reason)

    def _refined(self, plan: Plan, numeric: Numeric) -> Solve | None:
        """For exact factors that lose digits, a solve that wins them back."""
        system = self._system
        if self._builder.hints.single_application and self._options.precision == "auto":
            if numeric.records["replaced_pivots"].any() or Refinement.is_needed(system, numeric.solve):
                return Refinement(system, numeric.solve).solve
        if plan.double and (system.matched or system.weak_diagonal):
            if steps := Correction.useful_steps(system, numeric.solve):
                return Correction(system, numeric.solve, steps).solve
        return None
