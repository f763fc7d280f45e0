"""What is wrong with the factors of an attempt, if anything."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pcstrum._policy import thresholds
from pcstrum._policy.records import Diagnosis, Fault, Plan
from pcstrum._solver.checks.null_modes import (
    constant_null_mode,
    find_null_modes,
    generalized,
    of_given,
    with_left_vector,
)
from pcstrum._solver.checks.operator import Operator, Workspace, moduli_product_with
from pcstrum._solver.checks.refinement import row_excess, solve_stably
from pcstrum._solver.checks.trial import try_factors
from pcstrum._solver.fronts import Fronts
from pcstrum._solver.system import System

_PROBE_VECTORS, _BESIDE_PROBES = 4, 4  # that are held for each probe in a block, and beside those


def diagnose(
    plan: Plan, system: System, fronts: Fronts, exact_flops: float, acceptable: float, workspace: Workspace
) -> Diagnosis:
    """Approximate factors are to need at most `acceptable` iterations."""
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
        delayed_pivots=int(fronts.total("delayed_pivots")),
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
            found = _coupled(found, of_given(system, generalized(matrix, found)))
    # Compressed factors may be weak for the same cause.
    is_suspect = (
        found.compressed
        and found.fault in (Fault.SLOW, Fault.LOST_MODE)
        and (system.weak_diagonal or system.matched)
    )
    is_suspect &= system.symmetry == "general" or plan.rtol < thresholds.STATIC_PIVOT_ERROR
    if plan.double and (found.fault == Fault.UNSTABLE or is_suspect):
        growth = fronts.largest_multipliers() ** (1 if system.symmetry == "general" else 2)
        unstable = growth > thresholds.LARGEST_GROWTH  # a root never is, having no multipliers
        if matrix.ranks.any(unstable.any()):
            return replace(found, unstable_fronts=unstable)
    return found


def _exact(found: Diagnosis, matrix: Operator, plan: Plan, system: System) -> Diagnosis:
    """By the gain of a random load, which shows whether the matrix is nearly singular, and by the backward
    errors for the other probes.
    """
    probes = _solved_probes(matrix)
    gain = matrix.norm((first := next(probes))[1])
    found = replace(found, nearly_singular=not gain < thresholds.SUSPECT_GAIN)
    if plan.double and (found.nearly_singular or found.pinned_pivots):
        del probes, first
        if (found := _with_null_space(found, matrix, plan, system)).fault:
            return found
        probes = _solved_probes(matrix := generalized(matrix, found))
        gain = matrix.norm((first := next(probes))[1])
    if plan.double and _prefers_other_scaling(matrix, system, plan, found.nullity - found.vacancies, gain):
        return replace(found, fault=Fault.SCALING, cause="the scaled matrix is nearly singular")

    # Where the diagonal is weak, the scaling does not foretell the sizes of the unknowns.
    watches_rows = plan.direct and (system.weak_diagonal or system.matched) and not found.nullity
    if watches_rows and (gain > thresholds.ROW_LOSING_GAIN or _loses_rows(matrix, system, *first)):
        found = replace(found, needs_refinement=True)
    del first
    slack = thresholds.DIRECT_SLACK if plan.direct else thresholds.KRYLOV_SLACK
    for b, y in probes:
        refined = solve_stably(matrix, b, y, 0, slack)
        is_unstable = refined.steps > thresholds.REFINEMENT_STEPS or not refined.excess <= 1
        if refined.steps or watches_rows and not found.needs_refinement and _loses_rows(matrix, system, b, y):
            found = replace(found, needs_refinement=True)
        if refined.steps:
            error = matrix.backward_error(y, b, b - matrix.times(y))
            is_unstable |= not (plan.pivoting or found.definite) and gain * error > thresholds.SIGN_REACH
        if is_unstable or refined.outside > thresholds.UNMET * matrix.norm(b):
            return replace(
                found, fault=Fault.UNSTABLE, cause="small pivots cost digits", needs_refinement=True
            )
    return found


def _loses_rows(matrix: Operator, system: System, b: np.ndarray, y: np.ndarray) -> bool:
    return row_excess(matrix, moduli_product_with(system.matrix), b, 0, y, b - matrix.times(y)) > 1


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
    modes, is_large = None, found.replaced_pivots - found.pinned_pivots > thresholds.MOST_MODES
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
    if matrix.norm(y) <= thresholds.LARGEST_GAUGE * matrix.norm(expected):
        if found.nullity == 1 or solve_stably(matrix, b, y, 0).outside <= thresholds.UNMET * matrix.norm(b):
            return found
    return replace(found, fault=Fault.COUPLING, cause="its singular blocks depend on the others")


def _approximate(
    found: Diagnosis, matrix: Operator, system: System, suspects: int, acceptable: float
) -> Diagnosis:
    """`suspects` counts the pivots whose sign would be in error if the matrix were definite."""
    modes = constant_null_mode(matrix, system)
    trial = try_factors(matrix, system.near_null * system.coupling, modes, acceptable)
    passed, nullity = trial.iterations <= acceptable, int(bool(modes))
    flipped = np.count_nonzero(trial.ritz_values.real < 0)
    # The inertias of M and B differ by at most the count of negative eigenvalues of M^-1 B.
    doubtful = suspects > 0 and (not passed or 0 < flipped >= suspects - nullity)
    definite = (
        found.definite or system.may_be_definite and passed and not flipped and suspects == nullity == 1
    )
    found = replace(found, trial=trial, doubtful_signs=doubtful, definite=definite, null_modes=modes)
    if passed:
        if modes and not modes.left.shape[1]:
            found = replace(found, null_modes=with_left_vector(modes, matrix))
        cause = "rounding or compression changed the sign of a pivot"
        return replace(found, fault=Fault.SIGNS, cause=cause) if doubtful else found
    if trial.lost_stiffness is not None:
        return replace(found, fault=Fault.LOST_MODE, cause="a trial showed a mode that the factors have lost")
    cause = f"pointed to {trial.iterations:.0f} iterations" if trial.iterations < 1000 else "stalled"
    return replace(found, fault=Fault.SLOW, cause=f"a trial {cause}")


def _prefers_other_scaling(matrix: Operator, system: System, plan: Plan, nullity: float, gain: float) -> bool:
    """`matrix` has a generalized inverse, which amplifies a random vector by `gain`.

    A unit diagonal does not depend on the units. But a tiny diagonal entry may be no matter of units, as late
    in an interior-point method, and scaling it to 1 can square the condition number. Only the factors tell.
    """
    if not (system.weak_diagonal or system.matched) or plan.rescalings == 2:
        return False
    # A bad scaling makes null vectors, but a good one hides none. So the fewer are true.
    if plan.equilibrated:
        return 0 < nullity >= plan.other_nullity
    if 0 < nullity <= plan.other_nullity:
        return False
    may_be_false = nullity > 1 or nullity and not constant_null_mode(matrix, system)
    if not may_be_false and gain < thresholds.RESCALING_GAIN:
        return False
    other = system.equilibration()
    rows, columns = other.rows / matrix.scales[0], other.columns / matrix.scales[1]
    if may_be_false:
        return (
            max(matrix.largest(each) * matrix.largest(1 / each) for each in (rows, columns))
            > thresholds.CLEARLY_BETTER
        )
    return (
        thresholds.CLEARLY_BETTER * matrix.norm(matrix.solve(matrix.random_vectors(1)[:, 0] / rows) / columns)
        < gain
    )
