"""From a plan and the diagnosis of its factors to the next plan: the first remedy in `REMEDIES` that applies.

A remedy returns None where the options forbid it, or where it has been used up.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from pcstrum._policy import thresholds
from pcstrum._policy.choices import is_exact_cheap, may_double, narrowed, own_tolerance, with_compression
from pcstrum._policy.records import Diagnosis, Fault, Plan, Task

Remedy = Callable[[Plan, Diagnosis, Task], Plan | None]


def next_plan(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    """None if the factors are sound, or if nothing is left to try."""
    for faults, remedy in () if plan.settled else REMEDIES:
        if found.fault in faults and (revised := remedy(plan, found, task)):
            if found.fault == Fault.MEMORY or remedy is _scale_fronts:
                return replace(revised, revised=True)
            # Pivoting and single precision cost little beside a second factorization, and may spare a third.
            if revised.half and task.options.precision == "auto" and not _is_rtol_to_blame(plan, found, task):
                revised = revised.because(
                    f"{revised.precision} precision was given up, to be safe", half=False
                )
            return replace(revised, revised=True, weaker=plan, pivoting=revised.pivoting or _may_grow(found))
    return None


def accepted(found: Diagnosis, task: Task) -> Diagnosis:
    """Of factors for which nothing is left to try. If a given tolerance makes them slow, that is no fault."""
    is_as_asked = found.fault == Fault.SLOW and found.compressed and task.options.rtol is not None
    return replace(found, fault=None, cause="", trial=None) if is_as_asked else found


def _may_grow(found: Diagnosis) -> bool:
    return not (found.definite or found.doubtful_signs)


def _is_beyond_single(found: Diagnosis) -> bool:
    stiffness = found.trial.lost_stiffness if found.trial else None
    return found.fault == Fault.PIVOTS or stiffness is not None and stiffness < thresholds.SINGLE_STIFFNESS


def _may_blame_compression(plan: Plan, found: Diagnosis) -> bool:
    """Only block low-rank fronts can make a definite matrix indefinite."""
    return (
        plan.compression == "blr" and found.compressed
        if found.fault == Fault.SIGNS
        else plan.compression != "none"
    )


def _is_rtol_to_blame(plan: Plan, found: Diagnosis, task: Task) -> bool:
    """One that was given, and is looser than the solver's own. More precision would then only cost memory."""
    is_loose = task.options.rtol is not None and plan.rtol > own_tolerance(plan.compression, task)
    return is_loose and found.compressed and not _is_beyond_single(found)


def _settle(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    reason = "these factors are weak, but stronger ones do not fit the memory"
    return plan.weaker and plan.weaker.because(reason, settled=True)


def _shrink(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    if plan.direct or task.options.compression == "none":
        return None
    if plan.double and task.options.precision == "auto":
        return narrowed(plan, task, "memory is short")
    if plan.compression == "none" or plan.compression == "blr" and task.options.compression == "auto":
        return with_compression(plan.because("scaled: memory is short"), "scaled", task)
    if task.options.min_separator is None and plan.min_separator > thresholds.LEAST_MIN_SEPARATOR:
        reason = "smaller fronts are compressed: memory is short"
        return plan.because(reason, min_separator=thresholds.LEAST_MIN_SEPARATOR)
    return None


def _scale_fronts(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    """Scaled fronts bear a far looser tolerance than block low-rank ones, and keep a matrix definite."""
    scaled = thresholds.KINDS["scaled"]
    is_open = plan.compression == "blr" and task.options.compression == "auto"
    is_hopeless = found.fault != Fault.SLOW or found.trial and found.trial.iterations > scaled.most_iterations
    if not (
        is_open and is_hopeless and _is_rtol_to_blame(plan, found, task) and plan.rtol >= scaled.least_rtol
    ):
        return None
    return plan.because(f"scaled: rtol is too loose for blr: {found.cause}", compression="scaled")


def _drop_compression(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    """Where the options leave it open, and exact factors are the cheaper cure.

    For a mode that HSS fronts have lost they always are: it would need a far tighter tolerance than pays.
    """
    options, kind = task.options, plan.kind
    if not _may_blame_compression(plan, found) or options.asks_for_compression:
        return None
    may_tighten = found.compressed and plan.rtol / kind.tightening >= kind.least_rtol
    is_curable = found.fault == Fault.SLOW or plan.compression == "blr" and not _is_beyond_single(found)
    would_pay = is_curable and found.flop_share < thresholds.TIGHTENABLE_SHARE and not is_exact_cheap(task)
    if may_tighten and (would_pay or options.max_memory is not None and not _is_beyond_single(found)):
        return None
    plan = plan.because(f"compression was given up: {found.cause}", compression="none")
    blames_precision = _is_beyond_single(found) or not (found.compressed or plan.half)
    return _in_double(plan, found) if blames_precision and may_double(plan, task) else plan


def _tighten(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    if not (found.compressed and _may_blame_compression(plan, found)) or task.options.rtol is not None:
        return None
    rtol = plan.rtol / plan.kind.tightening
    if _is_beyond_single(found):
        rtol = min(rtol, thresholds.TIGHTEST_RTOL)
    elif rtol < plan.kind.least_rtol:  # only where compression was asked for
        rtol /= thresholds.LONG_STRIDE
    plan = plan.because(f"rtol {plan.rtol:.2g} was tightened: {found.cause}", rtol=rtol)
    if rtol < plan.kind.least_single_rtol and not plan.double:
        return _in_double(plan, found) if may_double(plan, task) else None
    return plan if rtol >= thresholds.TIGHTEST_RTOL else None


def _in_double(plan: Plan, found: Diagnosis) -> Plan:
    given_up = (
        "half and single precision were" if plan.precision == "half" else f"{plan.precision} precision was"
    )
    return plan.because(f"{given_up} given up: {found.cause}", double=True, half=False)


def _single(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    is_open = plan.precision == "half" and task.options.precision == "auto"
    if not is_open or _is_beyond_single(found) or _is_rtol_to_blame(plan, found, task):
        return None
    return plan.because(f"half precision was given up: {found.cause}", half=False)


def _double(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    return (
        _in_double(plan, found)
        if may_double(plan, task) and not _is_rtol_to_blame(plan, found, task)
        else None
    )


def _override_compression(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    """The one option that gives way, since no tolerance has served."""
    if not found.compressed or task.options.rtol is not None:
        return None
    reason = f"compression was given up, although the options ask for it: {found.cause} at every rtol"
    return plan.because(reason, compression="none")


def _stiffen(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    may_be_rounding = found.opposed_pivots <= thresholds.FEW_PIVOTS or found.replaced_pivots
    if (
        not found.doubtful_signs
        or plan.stiffening
        or _is_rtol_to_blame(plan, found, task)
        and not may_be_rounding
    ):
        return None
    reason = f"the diagonal was enlarged by {thresholds.STIFFENING:g}, to keep the factors definite"
    return plan.because(f"{reason}: {found.cause}", stiffening=thresholds.STIFFENING)


def _pin_null_pivots(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    bound = next((bound for bound in thresholds.NULL_PIVOTS if bound > plan.null_pivot), None)
    is_all_pinned = found.fault == Fault.UNSTABLE and found.nullity == found.pinned_pivots + found.vacancies
    if not (bound and plan.precision == "double") or is_all_pinned:
        return None
    return plan.because(
        f"pivots below {bound:g} count as null: {found.cause}", null_pivot=bound, pivoting=True
    )


def _rescale(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    if plan.rescalings == 2:
        return None
    reason = f"the matrix was equilibrated: {found.cause}"
    return plan.because(
        "the equilibration was undone, as no better" if plan.equilibrated else reason,
        rescalings=plan.rescalings + 1,
        other_nullity=found.nullity - found.vacancies,
        null_pivot=0.0,
    )


def _undivide(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    if plan.undivided:
        return None
    reason = f"the matrix is reducible, but was factored as a whole: {found.cause}"
    return plan.because(reason, undivided=True, merges=(), rescalings=0, other_nullity=0)


def _pivot(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    is_as_asked = found.fault == Fault.SLOW and _is_rtol_to_blame(plan, found, task)
    if plan.pivoting or is_as_asked or not (_may_grow(found) or found.is_exact and found.replaced_pivots):
        return None
    return plan.because(f"threshold pivoting was added: {found.cause}", pivoting=True)


def _merge_fronts(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    most = max(thresholds.MERGE_FACTORIZATIONS, thresholds.MERGE_FLOPS / max(task.measured.exact_flops, 1))
    if found.unstable_fronts is None or len(plan.merges) > most:
        return None
    if not task.measured.has_whole_tree:
        return plan.because(f"rank 0 took over the analysis, to merge fronts: {found.cause}", whole_tree=True)
    plan = plan if plan.merges else plan.because("fronts with small pivots were merged into their parents")
    return replace(plan, merges=(*plan.merges, found.unstable_fronts))


def _match(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    if (
        plan.match
        or task.measured.matched
        or found.compressed
        or found.definite
        or not task.options.may_match
    ):
        return None
    return plan.because(f"a matching was added: {found.cause}", match=True, merges=())


_WEAK = {Fault.SLOW, Fault.LOST_MODE}

REMEDIES: list[tuple[set[Fault], Remedy]] = [
    ({Fault.MEMORY}, _settle),
    ({Fault.MEMORY}, _shrink),
    ({*_WEAK, Fault.SIGNS}, _scale_fronts),
    ({*_WEAK, Fault.PIVOTS, Fault.SIGNS}, _drop_compression),
    ({*_WEAK, Fault.SIGNS}, _tighten),
    (_WEAK, _single),
    ({*_WEAK, Fault.SIGNS, Fault.PIVOTS}, _double),
    (_WEAK, _override_compression),
    ({*_WEAK, Fault.SIGNS}, _stiffen),
    ({Fault.NULL_SPACE}, _pin_null_pivots),
    ({Fault.SCALING}, _rescale),
    ({Fault.COUPLING}, _undivide),
    ({*_WEAK, Fault.PIVOTS, Fault.UNSTABLE}, _pivot),
    ({Fault.UNSTABLE}, _pin_null_pivots),
    ({*_WEAK, Fault.UNSTABLE}, _merge_fronts),
    ({Fault.PIVOTS, Fault.UNSTABLE}, _match),
]
