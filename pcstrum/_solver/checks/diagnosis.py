"""What is wrong with the factors of an attempt, if anything."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from pcstrum._solver.checks.null_modes import (
    MOST_MODES,
    NullModes,
    amplifies,
    constant_null_mode,
    find_null_modes,
)
from pcstrum._solver.checks.operator import Operator
from pcstrum._solver.checks.refinement import solve_stably
from pcstrum._solver.checks.trial import Trial, try_factors
from pcstrum._solver.fronts import Fronts
from pcstrum._solver.plan import Plan
from pcstrum._solver.system import System

_LARGEST_GROWTH = 1e6  # of the entries in an elimination step; a front with more is unstable
_STATIC_PIVOT_ERROR = 1e-4  # what a raised symmetric pivot costs; a looser compression hides that
_REFINEMENT_STEPS = 4  # exact factors that need more are unstable
# Over a stable solve's error, before each solve is refined: of a direct solver, and of a preconditioner.
_DIRECT_SLACK, _KRYLOV_SLACK = 10, 100
_WAIVED_ITERATIONS = 100  # for a trial that is to look at the signs alone
_FEW_PIVOTS = 32  # as many as can owe their sign to floating parts


class Fault(Enum):
    MEMORY = auto()  # the factors do not fit
    PIVOTS = auto()  # many vanished, or the factors overflowed
    SLOW = auto()  # the trial took too many iterations
    LOST_MODE = auto()  # the trial's error stayed while its residual fell
    SIGNS = auto()  # their errors may have made the factors of a definite matrix indefinite
    UNSTABLE = auto()  # small pivots have cost digits that refinement does not readily restore
    NULL_SPACE = auto()  # it is too large to project out


@dataclass(frozen=True, eq=False)
class Diagnosis:
    fault: Fault | None = None
    cause: str = ""
    compressed: bool = False  # any front is
    is_exact: bool = False  # none is, and the factors have the precision of the matrix
    definite: bool = False  # the factors are
    opposed_pivots: int = 0  # whose sign is not that of the diagonal
    replaced_pivots: int = 0
    pinned_pivots: int = 0
    log_determinant: complex = 0  # of the factors of the scaled matrix, unless they are compressed
    doubtful_signs: bool = False
    flop_share: float = 0.0  # of the flops of exact factors
    trial: Trial | None = None
    needs_refinement: bool = False  # exact factors lose digits
    nearly_singular: bool = False  # so that even exact factors leave errors
    null_modes: NullModes | None = None
    unstable_fronts: np.ndarray | None = None

    @property
    def nullity(self) -> int:
        return self.pinned_pivots + (self.null_modes.count if self.null_modes else 0)


def diagnose(plan: Plan, system: System, fronts: Fronts, exact_flops: float, acceptable: float) -> Diagnosis:
    """Approximate factors are to need at most `acceptable` iterations; infinity waives their trial."""
    matrix = Operator.of(system, fronts.solve)
    negative, replaced = (int(fronts.total(name)) for name in ("negative_pivots", "replaced_pivots"))
    opposed = negative if system.sign > 0 else matrix.size - negative
    found = Diagnosis(
        compressed=fronts.is_compressed,
        is_exact=not fronts.is_compressed
        and not plan.half
        and (plan.double or plan.direct and matrix.epsilon > 1e-10),
        opposed_pivots=opposed,
        replaced_pivots=replaced,
        pinned_pivots=replaced if plan.null_pivot else 0,
        log_determinant=complex(fronts.total("log_modulus"), fronts.total("phase")),
        definite=system.may_be_definite and opposed == 0,
        flop_share=float(fronts.total("flops") / max(exact_flops, 1)),
    )
    if matrix.size == 0:
        return found
    with np.errstate(all="ignore"):
        if found.is_exact:
            found = _exact(found, matrix, plan, system)
        else:
            may_flip = not plan.double or found.compressed and plan.compression == "blr"
            suspects = opposed if system.may_be_definite and may_flip else 0
            found = _approximate(found, matrix, system, suspects, acceptable)
    # Without a trial, nothing else would show a front that had to take a small pivot.
    untried = found.compressed and acceptable == math.inf and (system.weak_diagonal or system.matched)
    untried &= system.symmetry == "general" or plan.rtol < _STATIC_PIVOT_ERROR
    if plan.double and (found.fault == Fault.UNSTABLE or untried):
        growth = fronts.largest_multipliers() ** (1 if system.symmetry == "general" else 2)
        unstable = growth > _LARGEST_GROWTH  # a root never is, having no multipliers
        if matrix.ranks.any(unstable.any()):
            cause = found.cause or "a front had to take small pivots"
            return replace(found, fault=Fault.UNSTABLE, cause=cause, unstable_fronts=unstable)
    return found


def _exact(found: Diagnosis, matrix: Operator, plan: Plan, system: System) -> Diagnosis:
    """By the backward errors for two right-hand sides in the range, of solutions that are random in the
    scaled and in the caller's units. A third, random itself, shows whether the matrix is nearly singular.
    """
    probes = matrix.random_vectors(3)
    probes[:, 1] = matrix.unscaled(probes[:, 1], 1)
    probes[:, 1] /= matrix.largest(probes[:, 1])
    for probe in probes.T[:2]:
        probe[:] = matrix.times(probe)
    solutions = matrix.solve(probes)
    nearly_singular = amplifies(matrix, solutions[:, 2])
    modes = find_null_modes(matrix, system) if nearly_singular and plan.double else None
    if modes and modes.count > MOST_MODES:
        return replace(found, fault=Fault.NULL_SPACE, cause="the matrix has a large null space")
    if nearly_singular:
        found = replace(found, null_modes=modes, nearly_singular=True)
    slack = _DIRECT_SLACK if plan.direct else _KRYLOV_SLACK
    for b, y in zip(probes.T[:2], solutions.T):
        refined = solve_stably(matrix, b.copy(), y.copy(), 0, slack)
        if refined.steps:
            found = replace(found, needs_refinement=True)
        if refined.steps > _REFINEMENT_STEPS or not refined.excess <= 1:
            return replace(
                found, fault=Fault.UNSTABLE, cause="small pivots cost digits", needs_refinement=True
            )
    return found


def _approximate(
    found: Diagnosis, matrix: Operator, system: System, suspects: int, acceptable: float
) -> Diagnosis:
    """`suspects` counts the pivots whose sign would be in error if the matrix were definite."""
    waived = acceptable == math.inf
    if waived and not (suspects and (suspects <= _FEW_PIVOTS or found.replaced_pivots)):
        return found
    constant = system.near_null * system.coupling
    modes, limit = constant_null_mode(matrix, system), _WAIVED_ITERATIONS if waived else acceptable
    trial = try_factors(matrix, constant, modes, limit)
    passed, flipped, nullity = trial.iterations <= limit, trial.negative_eigenvalues, int(bool(modes))
    # The inertias of M and B differ by at most the count of negative eigenvalues of M^-1 B.
    doubtful = suspects > 0 and (not passed or 0 < flipped >= suspects - nullity)
    definite = (
        found.definite or system.may_be_definite and passed and not flipped and suspects == nullity == 1
    )
    found = replace(
        found, trial=None if waived else trial, doubtful_signs=doubtful, definite=definite, null_modes=modes
    )
    if passed or waived:
        cause = "rounding or compression changed the sign of a pivot"
        return replace(found, fault=Fault.SIGNS, cause=cause) if doubtful else found
    if trial.lost_stiffness is not None:
        return replace(found, fault=Fault.LOST_MODE, cause="a trial showed a mode that the factors have lost")
    cause = f"pointed to {trial.iterations:.0f} iterations" if trial.iterations < 1000 else "stalled"
    return replace(found, fault=Fault.SLOW, cause=f"a trial {cause}")
