"""What is wrong with the factors of an attempt, if anything."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from pcstrum._solver.checks.inverses import generalized, of_given
from pcstrum._solver.checks.null_modes import (
    MOST_MODES,
    SUSPECT,
    NullModes,
    constant_null_mode,
    find_null_modes,
    with_left_vector,
)
from pcstrum._solver.checks.operator import Operator, moduli_product_with
from pcstrum._solver.checks.refinement import ROW_STABLE, row_error, solve_stably
from pcstrum._solver.checks.rescaling import prefers_other_scaling
from pcstrum._solver.checks.trial import Trial, try_factors
from pcstrum._solver.checks.workspace import Workspace
from pcstrum._solver.fronts import Fronts
from pcstrum._solver.plan import Plan
from pcstrum._solver.system import System

_LARGEST_GROWTH = 1e6  # of the entries in an elimination step; a front with more is unstable
_STATIC_PIVOT_ERROR = 1e-4  # what a raised symmetric pivot costs; a looser compression hides that
_REFINEMENT_STEPS = 4  # exact factors that need more are unstable
# Over a stable solve's error, before each solve is refined: of a direct solver, and of a preconditioner.
_DIRECT_SLACK, _KRYLOV_SLACK = 10, 100
_WAIVED_ITERATIONS = 100  # for a trial that is to look at the signs alone
_REACH = 1e-3  # of the factors' error, against the least eigenvalue, from which on that may have changed sign
_HARMLESS_GAIN = 1e5  # |B^-1| at which a stable solve leaves eleven digits
_LARGEST_GAUGE = 1e4  # a solution's size, against one that meets the same load
_UNMET = 1e-7  # the share of a load in the range that null pivots may leave unmet
_PROBE_VECTORS, _BESIDE_PROBES = 4, 4  # that are held for each probe in a block, and beside those
_FEW_PIVOTS = 32  # as many as can owe their sign to floating parts


class Fault(Enum):
    MEMORY = auto()  # the factors do not fit
    PIVOTS = auto()  # many vanished, or the factors overflowed
    SLOW = auto()  # the trial took too many iterations
    LOST_MODE = auto()  # the trial's error stayed while its residual fell
    SIGNS = auto()  # their errors may have made the factors of a definite matrix indefinite
    UNSTABLE = auto()  # small pivots have cost digits that refinement does not readily restore
    NULL_SPACE = auto()  # it is too large to project out
    SCALING = auto()  # the other one would serve far better, or may
    COUPLING = auto()  # a singular block depends on another, so that substitution fails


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
    vacancies: int = 0  # see `System.vacant`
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
        amplified = self.null_modes.count - self.null_modes.pinned if self.null_modes else 0
        return self.vacancies + self.pinned_pivots + amplified

    def generalized(self, factored: Operator) -> Operator:
        return generalized(factored, self.null_modes, self.pinned_pivots)


def diagnose(
    plan: Plan, system: System, fronts: Fronts, exact_flops: float, acceptable: float, workspace: Workspace
) -> Diagnosis:
    """Approximate factors are to need at most `acceptable` iterations; infinity waives their trial."""
    matrix = Operator.of(system, fronts.solve, workspace)
    negative, replaced = (int(fronts.total(name)) for name in ("negative_pivots", "replaced_pivots"))
    opposed = negative if system.sign > 0 else matrix.size - negative
    found = Diagnosis(
        compressed=fronts.is_compressed,
        is_exact=not fronts.is_compressed
        and not plan.half
        and (plan.double or plan.direct and matrix.epsilon > 1e-10),
        opposed_pivots=opposed,
        replaced_pivots=replaced,
        pinned_pivots=replaced if plan.null_bound else 0,
        vacancies=0 if system.vacant is None else int(matrix.ranks.sum(len(system.vacant))),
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
        if system.substitution and found.nullity and found.fault in (None, Fault.SCALING):
            found = _coupled(found, of_given(system, found.generalized(matrix)))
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
    """By the gain of a random load, which shows whether the matrix is nearly singular, and by the backward
    errors for the other probes.
    """
    probes = _solved_probes(matrix)
    gain = matrix.norm((first := next(probes))[1])
    found = replace(found, nearly_singular=not gain < SUSPECT)
    if plan.double and (found.nearly_singular or found.pinned_pivots):
        del probes, first
        if (found := _with_null_space(found, matrix, plan, system)).fault:
            return found
        probes = _solved_probes(matrix := found.generalized(matrix))
        gain = matrix.norm((first := next(probes))[1])
    if plan.double and prefers_other_scaling(matrix, system, plan, found.nullity - found.vacancies, gain):
        return replace(found, fault=Fault.SCALING, cause="the scaled matrix is nearly singular")

    # Where the diagonal is weak, the scaling does not foretell the sizes of the unknowns.
    watches_rows = plan.direct and (system.weak_diagonal or system.matched) and not found.nullity
    if watches_rows and (gain > _HARMLESS_GAIN or _loses_rows(matrix, system, *first)):
        found = replace(found, needs_refinement=True)
    del first
    slack = _DIRECT_SLACK if plan.direct else _KRYLOV_SLACK
    for b, y in probes:
        refined = solve_stably(matrix, b, y, 0, slack)
        is_unstable = refined.steps > _REFINEMENT_STEPS or not refined.excess <= 1
        if refined.steps or watches_rows and not found.needs_refinement and _loses_rows(matrix, system, b, y):
            found = replace(found, needs_refinement=True)
        if refined.steps:
            error = matrix.backward_error(y, b, b - matrix.times(y))
            is_unstable |= not (plan.pivoting or found.definite) and gain * error > _REACH
        if is_unstable or refined.outside > _UNMET * matrix.norm(b):
            return replace(
                found, fault=Fault.UNSTABLE, cause="small pivots cost digits", needs_refinement=True
            )
    return found


def _loses_rows(matrix: Operator, system: System, b: np.ndarray, y: np.ndarray) -> bool:
    return row_error(matrix, moduli_product_with(system.matrix), b, y, b - matrix.times(y), 0) > ROW_STABLE


def _solved_probes(matrix: Operator) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Loads with their solutions: a random one, and two in the range, of solutions that are random in the
    scaled and in the caller's units. They are solved together if there is room.
    """

    def load(number: int) -> np.ndarray:
        vector = matrix.random_vectors(1, skipped=number)[:, 0]
        if number == 2:
            vector = matrix.unscaled(vector, 1)
            vector /= matrix.largest(vector)
        return matrix.times(vector) if number else vector

    width = matrix.workspace.fitting(3, _PROBE_VECTORS, _BESIDE_PROBES)
    matrix.workspace.claim(_BESIDE_PROBES + _PROBE_VECTORS * width)
    for first in range(0, 3, width):
        loads = np.array([load(number) for number in range(3)[first : first + width]])
        yield from zip(loads, matrix.solve(loads.T).T)


def _with_null_space(found: Diagnosis, matrix: Operator, plan: Plan, system: System) -> Diagnosis:
    """Without threshold pivoting, only the factors of a semidefinite matrix are sure to show its rank."""
    modes, is_large = None, found.replaced_pivots - found.pinned_pivots > MOST_MODES
    if not is_large:
        modes, is_large = find_null_modes(matrix, system, found.pinned_pivots)
    if is_large:
        return replace(found, fault=Fault.NULL_SPACE, cause="the matrix has a large null space")
    found, opposed = replace(found, null_modes=modes), found.opposed_pivots * (system.symmetry != "general")
    if not plan.pivoting and max(opposed, found.replaced_pivots) > found.nullity - found.vacancies:
        return replace(found, fault=Fault.UNSTABLE, cause="the matrix is nearly singular")
    return found


def _coupled(found: Diagnosis, matrix: Operator) -> Diagnosis:
    """The blocks have each chosen the unknowns that they pin. That serves the whole matrix if a load in its
    range is met, by a solution of the size to expect.
    """
    b = matrix.times(expected := matrix.random_vectors(1)[:, 0])
    y = matrix.solve(b)
    if matrix.norm(y) <= _LARGEST_GAUGE * matrix.norm(expected):
        if found.nullity == 1 or solve_stably(matrix, b, y, 0).outside <= _UNMET * matrix.norm(b):
            return found
    return replace(found, fault=Fault.COUPLING, cause="its singular blocks depend on the others")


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
        if passed and modes and not modes.left.shape[1]:
            found = replace(found, null_modes=with_left_vector(modes, matrix))
        cause = "rounding or compression changed the sign of a pivot"
        return replace(found, fault=Fault.SIGNS, cause=cause) if doubtful else found
    if trial.lost_stiffness is not None:
        return replace(found, fault=Fault.LOST_MODE, cause="a trial showed a mode that the factors have lost")
    cause = f"pointed to {trial.iterations:.0f} iterations" if trial.iterations < 1000 else "stalled"
    return replace(found, fault=Fault.SLOW, cause=f"a trial {cause}")
