"""Finished factors: numbers, and the operators that they define. They choose nothing."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from pcstrum._policy.amortization import InUse
from pcstrum._policy.records import Diagnosis, Plan, Trial
from pcstrum._solver.checks.audit import Audit
from pcstrum._solver.checks.null_modes import generalized, of_given
from pcstrum._solver.checks.operator import Operator, Workspace, product_with
from pcstrum._solver.fronts import Fronts
from pcstrum._solver.statistics import Statistics
from pcstrum._solver.system import System


class Factors:
    """Unless the diagnosis `keeps_matrix`, those of `system` have their size and type, but no entries."""

    stats: Statistics  # these three are filled in by whoever makes or loads the factors
    warnings: tuple[str, ...]  # those of the reasons that the user must not miss
    fingerprint: np.ndarray  # of the matrix: see `Operator.fingerprint`

    def __init__(
        self, system: System, fronts: Fronts, plan: Plan, found: Diagnosis, workspace: Workspace | None = None
    ) -> None:
        given, modes = system.given.matrix, found.null_modes
        self.fronts, self.plan, self.found = fronts, plan, found
        self.is_final = found.is_flawless and not found.needs_refinement  # one plain application solves
        self.is_definite = found.definite and not system.substitution
        # Onto an eigenvalue, on purpose; or else it is singular by construction.
        self.may_be_shifted = not (found.is_singular and (system.deficiency or not modes or modes.floating))
        self.matrix = given.copy() if found.keeps_matrix else None
        matrix = self.matrix or given.without_entries()
        self.system = replace(system, matrix=matrix)
        if system.whole:
            whole = replace(system.whole, matrix=matrix)
            self.system = replace(system, matrix=system.matrix.without_entries(), whole=whole)
        product = product_with(self.matrix, system.threads) if self.matrix else None
        self.factored = Operator.of(self.system, fronts.solve, workspace)  # without a product that serves
        self.plain = self.projected = of_given(self.system, self.factored).using(product)
        if found.is_singular:
            self.projected = of_given(self.system, generalized(self.factored, found)).using(product)

    def aged(self, trial: Trial) -> Factors:
        """The same numbers as approximate factors of a later matrix, on which they have passed this trial."""
        found = replace(
            self.found, is_exact=False, needs_refinement=False, trial=trial, age=self.found.age + 1
        )
        system = replace(self.system, matrix=self.system.matrix.without_entries())
        other = Factors(system, self.fronts, self.plan, found, self.plain.workspace)
        other.stats, other.warnings, other.fingerprint = self.stats, self.warnings, self.fingerprint
        return other

    @property
    def in_use(self) -> InUse:
        return InUse(
            self.plan, self.found, self.stats.factor_entries, self.stats.factor_bytes, self.stats.flops
        )

    @cached_property
    def audit(self) -> Audit:
        return Audit(self.system, self.found)

    @cached_property
    def row_spread(self) -> float:
        """Of their scales."""
        rows, ranks = self.plain.scales[0], self.plain.ranks
        return ranks.max(rows.max(initial=0)) / ranks.min(rows.min(initial=np.inf))
