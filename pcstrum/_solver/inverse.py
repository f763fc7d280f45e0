"""The finished factors at work: as a preconditioner, as a direct solver, and in the audit of a solution."""

from __future__ import annotations

from dataclasses import replace
from enum import Enum, auto

import numpy as np

from pcstrum._solver.checks.audit import Audit, Projection, solved_side
from pcstrum._solver.checks.diagnosis import Diagnosis, Fault
from pcstrum._solver.checks.inverses import of_given
from pcstrum._solver.checks.loads import SOLVED, Finding, Loads, Verdict
from pcstrum._solver.checks.null_modes import null_part
from pcstrum._solver.checks.operator import Operator, Product, moduli_product_with, product_with
from pcstrum._solver.checks.refinement import NEARLY_STABLE, Refined, polished, solve_stably
from pcstrum._solver.checks.workspace import Workspace
from pcstrum._solver.fronts import Fronts
from pcstrum._solver.plan import Plan
from pcstrum._solver.system import System

_UNSOLVED = 1e-3  # a relative residual that a stable solve leaves only if the matrix is singular to rounding
_AMPLIFICATION = 100  # of the true residual over the scaled one, from which on a Krylov method may stall
_CONTRACTION = 0.7  # of the error in a step of Richardson's iteration, at the most
_DOMINATED = "the matrix is singular to rounding, and a null vector dominates a solution"


class Outside(Enum):
    """What the part of a load that lies outside the range adds to the solution."""

    NOTHING = auto()
    # A null vector of its own size. The solver is then invertible, and hides nothing from an outer method.
    AS_MUCH = auto()
    # A huge one, as with any direct solver that looks for no null pivots. Inverse iteration needs that.
    AMPLIFIED = auto()
    AMPLIFIED_UNLESS_NOISE = auto()


class Inverse:
    """It keeps a copy of the matrix only if every solve needs that, or if the null space does.

    Otherwise the matrices of its `system` have the right size and scalars, but no entries.
    """

    def __init__(
        self,
        system: System,
        fronts: Fronts,
        plan: Plan,
        found: Diagnosis,
        audits: bool,
        workspace: Workspace | None = None,
    ) -> None:
        given, modes = system.given, found.null_modes
        self.fronts, self.found, self.equals_transpose = fronts, found, given.equals_transpose
        self.is_singular = bool(found.nullity or found.fault == Fault.NULL_SPACE)
        # Or else it may have been shifted onto an eigenvalue on purpose.
        self.is_singular_by_construction = bool(
            self.is_singular and (system.deficiency or not modes or modes.floating)
        )
        self._may_leave_residual = self.is_singular or found.nearly_singular
        matrix, product = given.matrix.without_entries(), None
        if found.needs_refinement or self._may_leave_residual and found.is_exact:
            matrix = given.matrix.copy()
            product = product_with(matrix, system.threads)
        self._moduli = moduli_product_with(matrix) if found.needs_refinement and plan.direct else None
        self.system = replace(system, matrix=matrix)
        if system.whole:
            whole = replace(system.whole, matrix=matrix)
            self.system = replace(system, matrix=system.matrix.without_entries(), whole=whole)
        self.factored = Operator.of(self.system, fronts.solve, workspace)  # without a product that serves
        self.plain = of_given(self.system, self.factored).using(product)
        self.projected = self.plain
        if self.is_singular:
            self.projected = of_given(self.system, found.generalized(self.factored)).using(product)
        self._audit = Audit(self.system, self.plain, found) if audits else None
        self.loads = Loads()
        self.refinement_steps = 0  # in all direct solves so far
        # One application solves any system, so that nothing needs a check.
        self.is_flawless = found.is_exact and not (self._may_leave_residual or found.fault)
        self.is_final = self.is_flawless and not found.needs_refinement  # nor refinement inside
        rows, ranks = self.plain.scales[0], self.plain.ranks
        self._spread = 1.0  # of the scales of the rows, where that can do harm
        if not self.is_flawless:
            self._spread = ranks.max(rows.max(initial=0)) / ranks.min(rows.min(initial=np.inf))

    @property
    def is_exact(self) -> bool:
        return self.found.is_exact

    @property
    def is_definite(self) -> bool:
        return self.found.definite and not self.system.substitution

    @property
    def contracts(self) -> bool:
        """Whether Richardson's iteration converges, as far as the trial has shown."""
        return not self.found.trial or self.found.trial.contraction <= _CONTRACTION

    @property
    def is_self_contained(self) -> bool:
        """Whether `solve` can do without a product."""
        return self.plain.product is not None or self.is_flawless

    def precondition(
        self,
        block: np.ndarray,
        side: int,
        result: np.ndarray | None = None,
        verdicts: list[Verdict] | None = None,
    ) -> np.ndarray:
        """A fixed linear operator, up to rounding. It gives verdicts if the loads alone show them."""
        if self.found.needs_refinement:
            return self.solve(block, side, result, verdicts=verdicts)
        if (
            verdicts is not None
            and self.projected.in_range
            and not (self.is_exact or self.system.substitution)
        ):
            matrix = self.projected.for_side(side)
            for given, b in zip(block.T, matrix.scaled(block, side).T):
                outside = matrix.norm(matrix.outside(b, side))
                verdicts.append(
                    self.loads.judge(matrix, given, 1, outside, side) if outside < np.inf else SOLVED
                )
        return self.projected.factors(block, side, result)

    def solve(
        self,
        block: np.ndarray,
        side: int,
        result: np.ndarray | None = None,
        *,
        verdicts: list[Verdict] | None,
        product: Product | None = None,
        outside: Outside = Outside.NOTHING,
    ) -> np.ndarray:
        """A backward-stable solve, if that can be had. Each column adds its verdict to the list."""
        result = self.projected.factors(block, side, result)
        found = [SOLVED] * block.shape[1]
        if not self.is_final:
            matrix = self.projected.using(self.plain.product or product).for_side(side)
            with np.errstate(all="ignore"):
                for k, (b, x) in enumerate(zip(block.T, result.T)):
                    found[k] = self._finish(matrix, b, x, side, outside, judges=verdicts is not None)
        if verdicts is not None:
            verdicts += found
        return result

    def _finish(
        self, matrix: Operator, given: np.ndarray, x: np.ndarray, side: int, outside: Outside, judges: bool
    ) -> Verdict:
        """Refine x in place. The corrections leave null vectors out: a huge multiple of one would pass for a
        small backward error.
        """
        b = matrix.scaled(given, side)
        if not 0 < (unit := matrix.largest(b)) < np.inf:
            return SOLVED
        b /= unit
        refined = solve_stably(matrix, b, matrix.unscaled(x, 1 - side) / unit, side)
        if self._moduli and refined.excess <= NEARLY_STABLE:
            refined = polished(matrix, self._moduli, b, refined, side)
        self.refinement_steps += refined.steps
        y, verdict = refined.solution, self._verdict(matrix, given, unit, refined, side) if judges else SOLVED
        if outside == Outside.AMPLIFIED_UNLESS_NOISE:
            outside = Outside.AMPLIFIED if verdict.finding == Finding.OUTSIDE else Outside.NOTHING
        if self.is_singular and outside != Outside.NOTHING:
            y = self._with_null_part(matrix, b, y, side, amplifies=outside == Outside.AMPLIFIED)
        matrix.scaled(y * unit, 1 - side, out=x)
        return verdict

    def _verdict(
        self, matrix: Operator, given: np.ndarray, unit: float, refined: Refined, side: int
    ) -> Verdict:
        residual = matrix.largest(refined.residual)
        if not refined.excess <= NEARLY_STABLE:
            cause = "is numerically singular" if self.is_exact else "is too ill-conditioned for these factors"
            return Verdict(
                Finding.FAILED, f"the matrix {cause}: the relative residual stays at {residual:.1e}"
            )
        if self._may_leave_residual and residual > _UNSOLVED:
            return Verdict(Finding.OUTSIDE, _DOMINATED)
        return self.loads.judge(matrix, given, unit, refined.outside, side) if self.is_singular else SOLVED

    def _with_null_part(
        self, matrix: Operator, b: np.ndarray, y: np.ndarray, side: int, amplifies: bool
    ) -> np.ndarray:
        """Null pivots that were not pinned give their vectors the gain that they truly have, if any."""
        found = self.found
        has_own_gain = amplifies and found.is_exact and found.nullity > found.pinned_pivots + found.vacancies
        if has_own_gain and not (found.pinned_pivots or found.vacancies):
            return solve_stably(matrix, b, self.plain.for_side(side).solve(b, side), side).solution
        null = null_part(matrix, b - matrix.times(y, side), side)
        if not found.is_exact:
            null = solve_stably(matrix, np.zeros_like(b), null, side).solution
        return y + (null / np.finfo(float).eps if amplifies else null)

    def blinds_residual(self, product: Product, b: np.ndarray, side: int) -> bool:
        """Whether one application leaves a true residual that is far larger than the scaled one.

        So it does if b lies in rows with small entries, and the factors' errors reach rows with large ones.
        A method that works on the true residual may then stall. So it may if a block substitution amplifies
        those errors, in any units.
        """
        substitutes = self.system.substitution is not None
        if not (self._spread > _AMPLIFICATION or substitutes):
            return False
        matrix = self.projected.using(product).for_side(side)
        with np.errstate(all="ignore"):
            scaled = matrix.scaled(b, side)
            residual = scaled - matrix.times(matrix.solve(scaled, side), side)
            seen = matrix.largest(matrix.unscaled(residual, side)) / matrix.largest(b)
            expected = 0 if substitutes else matrix.largest(residual) / matrix.largest(scaled)
            return bool(seen > _AMPLIFICATION * max(expected, 0.1))

    def least_residual(self, product: Product, b: np.ndarray) -> float:
        """How much a solution leaves of a load, in the caller's units, on the side that leaves less."""
        norms = []
        for side in range(1 if self.equals_transpose else 2):
            matrix = self.projected.using(product).for_side(side)
            with np.errstate(all="ignore"):
                norms.append(matrix.norm(matrix.unscaled(matrix.outside(matrix.scaled(b, side), side), side)))
        return min(norms)

    def solved_side(self, product: Product, b: np.ndarray, x: np.ndarray, likely: int) -> int:
        with np.errstate(all="ignore"):
            return likely if self.equals_transpose else solved_side(self.plain.using(product), b, x, likely)

    def may_be_outside(self, product: Product, b: np.ndarray, x: np.ndarray, side: int, share: float) -> bool:
        """Whether more than this share of a load lies outside the range, given a rough solution."""
        matrix = self.projected.using(product).for_side(side)
        with np.errstate(all="ignore"):
            b = matrix.scaled(b, side)
            if not 0 < (unit := matrix.largest(b)) < np.inf:
                return False
            outside = matrix.outside((b - matrix.times(matrix.unscaled(x, 1 - side), side)) / unit, side)
            size = matrix.norm(b / unit)
            if is_inside := matrix.norm(outside) <= share * size:
                self.loads.remember(unit * size)
            return not is_inside

    def audit(
        self,
        product: Product,
        b: np.ndarray,
        x: np.ndarray,
        side: int,
        rtol: float,
        without_null_space: Projection | None,
    ) -> int:
        """Make x as accurate as `rtol` leads one to expect, or raise LinAlgError. Returns the steps taken."""
        assert self._audit
        with np.errstate(all="ignore"):
            return self._audit.correct(
                self.projected.using(product).for_side(side), b, x, side, rtol, without_null_space
            )
