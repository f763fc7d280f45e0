"""Which factors are made, and how they are applied. All rests on counts, never on a clock, so runs repeat."""

from __future__ import annotations

import math
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from pcstrum._policy import thresholds
from pcstrum._policy.amortization import does_exact_pay
from pcstrum._policy.options import Options
from pcstrum._policy.records import Caller, Diagnosis, History, Need, Plan, Role, Task

# The first plan


def first_plan(task: Task) -> Plan:
    options, measured = task.options, task.measured
    asks_for_exact = options.compression == "none" and options.precision in ("auto", "double")
    plan = Plan(
        direct=asks_for_exact or _solves_at_once(task), pivoting=measured.weak_diagonal or measured.matched
    )
    if task.history.repays_exact or does_exact_pay(task):
        direct = task.caller.takes_solution or task.caller.prefers_refinement
        return plan.because("exact: so many solves repay it", direct=direct)
    compression = options.compression
    if compression == "auto":
        compression, reason = _compression(task)
        plan = plan.because(reason)
    return _with_precision(plan if compression == "none" else with_compression(plan, compression, task), task)


def _solves_at_once(task: Task) -> bool:
    """Whether one application of the factors is to be the solution."""
    if task.history.exact_misfits or task.options.asks_for_compression:
        return False
    is_open = (
        task.caller.prefers_refinement and task.options.compression == "auto" and _chooses_precision(task)
    )
    refines = is_open and task.measured.intensity >= thresholds.REFINABLE_INTENSITY
    return task.history.wants_exact or task.caller.need == Need.SOLUTION and not refines


def _compression(task: Task) -> tuple[str, str]:
    intensity = f"{task.measured.intensity:.0f} flops per entry"
    if task.options.asks_for_compression:
        return "blr", "blr: the options ask for compression"
    if _solves_at_once(task):
        return "none", "exact: one application is taken for the solution"
    if task.measured.intensity < thresholds.COMPRESSIBLE_INTENSITY:
        return "none", f"exact: at {intensity}, compression cannot pay"
    is_too_soft = own_tolerance("blr", task) < thresholds.KINDS["blr"].least_rtol
    if is_too_soft or _has_soft_pivots(task) and is_exact_cheap(task):
        return "none", f"exact: {task.measured.conditioning}"
    return "blr", f"blr: exact factors would cost {intensity}"


def with_compression(plan: Plan, compression: str, task: Task) -> Plan:
    options, smallest = task.options, thresholds.KINDS[compression].min_separator[task.measured.is_complex]
    return replace(
        plan,
        compression=compression,
        min_separator=options.min_separator or (smallest if options.switch_level is None else 1),
        rtol=own_tolerance(compression, task) if options.rtol is None else options.rtol,
    )


def own_tolerance(compression: str, task: Task) -> float:
    """For blr fronts it falls with the mesh size, as the root of the smoothest mode's eigenvalue does."""
    rtol, measured = thresholds.KINDS[compression].rtol, task.measured
    if compression != "blr":
        return rtol
    fineness = max(measured.rows / thresholds.USUAL_SIZE, 1) ** (1 / 3)
    return max(float(f"{rtol / fineness / measured.conditioning.softness:.1g}"), thresholds.TIGHTEST_RTOL)


def _with_precision(plan: Plan, task: Task) -> Plan:
    conditioning = task.measured.conditioning
    if not _chooses_precision(task):
        return plan.in_precision("single" if task.options.precision == "auto" else task.options.precision)
    if plan.direct:
        return plan
    if task.measured.exact_flops < thresholds.SMALL_FLOPS:
        return plan.because("double precision: the factorization is cheap")
    name = next(name for name, softest in thresholds.SOFTEST.items() if conditioning.softness <= softest)
    reason = str(conditioning)
    if plan.rtol < plan.kind.least_single_rtol and name != "double":
        name = "mixed" if plan.rtol >= thresholds.TIGHTEST_RTOL else "double"
        reason = "the tolerance is tight"
    if name == "half":
        return narrowed(plan, task, "the iterations restore the digits")
    name = "mixed" if name == "single" and _has_soft_pivots(task) else name
    name = "double" if name == "mixed" and not _may_round(task) else name
    return plan.in_precision(name).because(f"{name} precision: {reason}")


def narrowed(plan: Plan, task: Task, reason: str) -> Plan:
    is_coarse = plan.compression == "none" or plan.rtol >= thresholds.LEAST_HALF_RTOL
    plan = plan.in_precision("half" if is_coarse and _may_round(task) else "single")
    return plan.because(f"{plan.precision} precision: {reason}")


def _may_round(task: Task) -> bool:
    """Storage in half the bytes rounds a column's tiny entries to zero. A penalty row multiplies those by a
    huge load, and a matching may hide such rows.
    """
    return not (task.measured.matched or task.measured.has_decoupled_rows)


def _has_soft_pivots(task: Task) -> bool:
    """As in bending. The pilot's few elements then understate the softness of the whole by far."""
    conditioning = task.measured.conditioning
    return conditioning.softness == conditioning.compliance > thresholds.SOFTEST["half"]


def _chooses_precision(task: Task) -> bool:
    return task.options.precision == "auto" and task.measured.is_double


def may_double(plan: Plan, task: Task) -> bool:
    return _chooses_precision(task) and plan.precision != "double"


def is_exact_cheap(task: Task) -> bool:
    """So that compression can gain little, and is not worth a second try."""
    return task.measured.intensity < thresholds.DEAR_INTENSITY


def needs_pilot(plan: Plan, task: Task) -> bool:
    """Whether the first plan might be another if the conditioning were known."""
    is_open = plan.compression == "blr" or may_double(plan, task)
    return is_open and task.measured.exact_flops >= thresholds.SMALL_FLOPS


def useful_threads(nonzeros: int) -> int:
    return 1 + nonzeros // thresholds.ENTRIES_PER_THREAD


# What an attempt must achieve


def replaceable_pivots(plan: Plan, task: Task) -> float:
    """With more of its pivots replaced, a factorization is not worth finishing."""
    if plan.settled or plan.double or not may_double(plan, task):
        return math.inf
    return max(thresholds.VANISHING_SHARE * task.measured.rows, thresholds.VANISHING_COUNT)


def acceptable_iterations(plan: Plan, task: Task, compressed: bool) -> float:
    """Beyond this many, it is cheaper or safer to factor again. A longer trial cannot change a given rtol."""
    kind = "none" if not compressed else plan.compression if task.options.rtol is None else "blr"
    return thresholds.KINDS[kind].most_iterations


# The next matrix


def carried_over(last: Task | None, options: Options, caller: Caller) -> History:
    is_same = (
        last
        and last.options == options
        and (last.caller.need == Need.SOLUTION) == (caller.need == Need.SOLUTION)
    )
    return last.history if last and is_same else History()


def plan_to_resume(history: History) -> Plan | None:
    """The last, if it took a remedy. But after 1, 2, 4, 8, 16, 24, ... hard matrices the next may be easy."""
    count = history.hard_matrices
    if count and (count.bit_count() == 1 or count % thresholds.LONGEST_WAIT == 0):
        return None
    return history.plan if history.plan and history.plan.revised else None


def resumed(plan: Plan, task: Task) -> Plan:
    if plan.precision != "double" or plan.compression != "none":
        if does_exact_pay(task):
            return replace(
                first_plan(task), match=plan.match, undivided=plan.undivided, rescalings=plan.equilibrated
            )
    plan = replace(plan, rescalings=plan.rescalings % 2)
    if plan.half and task.options.precision == "auto" and not _may_round(task):
        return plan.because(
            f"{plan.precision} precision was given up: the matrix may have penalty rows", half=False
        )
    return plan


def recorded(history: History, plan: Plan) -> History:
    was_hard = bool(plan.weaker or plan.settled)
    return replace(
        history, plan=plan, repays_exact=False, hard_matrices=was_hard * (1 + history.hard_matrices)
    )


# One application


class Application(Enum):
    PLAIN = auto()
    REFINED = auto()  # to rounding level
    JUDGED = auto()  # likewise, with a verdict on each load


def application(
    options: Options, caller: Caller, plan: Plan, found: Diagnosis, would_stall: bool, is_definite: bool
) -> Application:
    """A Krylov method that the factors do not suit gets refined applications, and converges at once."""
    least = Application.REFINED if found.needs_refinement else Application.PLAIN
    if caller.need == Need.AS_FACTORED:
        return Application.JUDGED if found.is_exact else least
    if options.asks_for_compression or plan.direct and options.precision not in ("auto", "double"):
        return least
    if caller.takes_solution:
        return Application.JUDGED
    contraction = np.abs(1 - found.trial.ritz_values).max(initial=0) if found.trial else 0
    is_unsuited = (
        would_stall
        or caller.need == Need.DEFINITENESS and not (is_definite or found.is_exact)
        or caller.need == Need.CONTRACTION and contraction > thresholds.CONTRACTION
    )  # fmt: skip
    return Application.REFINED if is_unsuited else least


def needs_copy(options: Options, caller: Caller, plan: Plan, found: Diagnosis) -> bool:
    """Of the matrix, to refine with: the caller may change its own before it solves."""
    if found.is_flawless or found.keeps_matrix:
        return False
    if caller.need != Need.SOLUTION:
        return caller.prefers_refinement
    return application(options, caller, plan, found, False, False) == Application.JUDGED


# Singular matrices


class NullPart(Enum):
    """What the part of a load that lies outside the range adds to the solution."""

    NOTHING = auto()
    # A null vector of its own size. The solver is then invertible, and hides nothing from an outer method.
    AS_MUCH = auto()
    # A huge one, as with any direct solver that looks for no null pivots. Inverse iteration needs that.
    AMPLIFIED = auto()
    AMPLIFIED_UNLESS_NOISE = auto()


def null_part(caller: Caller, plan: Plan, found: Diagnosis, may_be_shifted: bool) -> NullPart:
    """`may_be_shifted` onto an eigenvalue on purpose, unlike a matrix that is singular by construction."""
    if caller.role != Role.FINAL:
        return NullPart.AMPLIFIED if caller.role == Role.EIGENSOLVER else NullPart.AS_MUCH
    amplifies = plan.direct and found.null_modes if caller.need == Need.AS_FACTORED else may_be_shifted
    return NullPart.AMPLIFIED_UNLESS_NOISE if amplifies else NullPart.NOTHING


def bears_load_outside(caller: Caller, may_be_shifted: bool) -> bool:
    """Whether that is a matter for a warning, and no failure."""
    return may_be_shifted or caller.role != Role.FINAL or caller.need == Need.AS_FACTORED


def admits_deficiency(options: Options, caller: Caller) -> bool:
    return options.singular == "factor" or options.singular == "auto" and caller.need != Need.AS_FACTORED
