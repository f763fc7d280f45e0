"""The finished factors at work: as a preconditioner, as a direct solver, and in the audit of a solution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pcstrum._solver.checks.audit import Audit, Projection, solved_side
from pcstrum._solver.checks.diagnosis import Diagnosis, Fault
from pcstrum._solver.checks.operator import Operator, Product, product_with
from pcstrum._solver.checks.refinement import NEARLY_STABLE, solve_stably
from pcstrum._solver.fronts import Fronts
from pcstrum._solver.plan import Plan
from pcstrum._solver.system import System

_UNSOLVED = 1e-3  # a relative residual from which on the right-hand side counts as outside the range
_AMPLIFICATION = 100  # of the true residual over the scaled one, from which on a Krylov method may stall
_CONTRACTION = 0.7  # of the error in a step of Richardson's iteration, at the most


class OutsideRange(np.linalg.LinAlgError):
    """The solve is backward stable, yet leaves much of the right-hand side: the matrix is singular."""

    def __init__(self, residual: float, certain: bool) -> None:
        super().__init__(residual, certain)  # from which it is rebuilt on the other ranks
        self.certain = certain  # that it is meant to be singular, and not just shifted close to an eigenvalue

    def __str__(self) -> str:
        cause = f"the right-hand side is outside its range, and the relative residual is {self.args[0]:.1e}"
        return f"the matrix is numerically singular: {cause}"


class Inverse:
    """It keeps a copy of the matrix only if every solve needs that, or if the null space does.

    Otherwise the matrix of its `system` has the right size and scalars, but no entries.
    """

    def __init__(self, system: System, fronts: Fronts, plan: Plan, found: Diagnosis, audits: bool) -> None:
        self.fronts, self.found, self.equals_transpose = fronts, found, system.equals_transpose
        self.is_singular = bool(found.nullity or found.fault == Fault.NULL_SPACE)
        self._may_leave_residual = self.is_singular or found.nearly_singular
        matrix, product = system.matrix, None
        if found.needs_refinement or found.pinned_pivots or plan.direct and self._may_leave_residual:
            matrix = matrix.copy()
            product = product_with(matrix, system.threads)
        else:
            matrix = matrix.without_entries()
        self.system = replace(system, matrix=matrix)
        self.plain = Operator.of(system, fronts.solve).using(product)
        self.projected = found.null_modes.projected(self.plain) if found.null_modes else self.plain
        self._audit = Audit(self.system, self.plain, found) if audits else None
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
        return self.found.definite

    @property
    def contracts(self) -> bool:
        """Whether Richardson's iteration converges, as far as the trial has shown."""
        return not self.found.trial or self.found.trial.contraction <= _CONTRACTION

    @property
    def is_self_contained(self) -> bool:
        """Whether `solve` can do without a product."""
        return self.plain.product is not None or self.is_flawless

    def precondition(self, block: np.ndarray, side: int, result: np.ndarray | None = None) -> np.ndarray:
        """A fixed linear operator, up to rounding."""
        return self._apply(self.projected, block, side, result)

    def apply(self, block: np.ndarray, side: int, result: np.ndarray | None = None) -> np.ndarray:
        """Likewise, but a null vector is amplified as by any direct solver, which inverse iteration needs."""
        return self._apply(self.plain, block, side, result)

    def _apply(self, matrix: Operator, block: np.ndarray, side: int, result: np.ndarray | None) -> np.ndarray:
        result = matrix.factors(block, side, result)
        if self.found.needs_refinement:
            self._refine(self.plain.product, block, result, side)
        return result

    def solve(
        self, block: np.ndarray, side: int, result: np.ndarray | None = None, *, product: Product
    ) -> np.ndarray:
        """A backward-stable solve, or LinAlgError. After `OutsideRange` the result is there all the same."""
        result = (self.plain if self.is_exact else self.projected).factors(block, side, result)
        if self.is_final:
            return result
        solves = self._refine(self.plain.product or product, block, result, side)
        self.refinement_steps += sum(steps for _, _, steps in solves)
        excess, residual, _ = map(max, zip((0.0, 0.0, 0), *solves))
        if not excess <= NEARLY_STABLE:
            cause = "is numerically singular" if self.is_exact else "is too ill-conditioned for these factors"
            raise np.linalg.LinAlgError(f"the matrix {cause}: the relative residual stays at {residual:.1e}")
        if self._may_leave_residual and residual > _UNSOLVED:
            modes = self.found.null_modes
            raise OutsideRange(residual, bool(self.found.replaced_pivots or modes and modes.floating))
        return result

    def blinds_residual(self, product: Product, b: np.ndarray, side: int) -> bool:
        """Whether one application leaves a true residual that is far larger than the scaled one.

        So it does if b lies in rows with small entries, and the factors' errors reach rows with large ones.
        A method that works on the true residual may then stall.
        """
        if not self._spread > _AMPLIFICATION:
            return False
        matrix = self.projected.using(product).for_side(side)
        with np.errstate(all="ignore"):
            scaled = matrix.scaled(b, side)
            residual = scaled - matrix.times(matrix.solve(scaled, side), side)
            seen = matrix.largest(matrix.unscaled(residual, side)) / matrix.largest(b)
            return bool(seen > _AMPLIFICATION * max(matrix.largest(residual) / matrix.largest(scaled), 0.1))

    def solved_side(self, product: Product, b: np.ndarray, x: np.ndarray, likely: int) -> int:
        with np.errstate(all="ignore"):
            return likely if self.equals_transpose else solved_side(self.plain.using(product), b, x, likely)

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

    def _refine(
        self, product: Product | None, block: np.ndarray, result: np.ndarray, side: int
    ) -> list[tuple[float, float, int]]:
        """Each finite column of `result` in place. Returns their excesses, relative residuals and steps.

        The corrections leave null vectors out: a huge multiple of one would pass for a small backward error.
        """
        solves, matrix = [], self.projected.using(product).for_side(side)
        with np.errstate(all="ignore"):
            for given, x in zip(block.T, result.T):
                b = matrix.scaled(given, side)
                if 0 < (unit := matrix.largest(b)) < np.inf:
                    refined = solve_stably(matrix, b / unit, matrix.unscaled(x, 1 - side) / unit, side)
                    matrix.scaled(refined.solution * unit, 1 - side, out=x)
                    solves.append((refined.excess, matrix.largest(refined.residual), refined.steps))
        return solves
