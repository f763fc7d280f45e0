"""From a plan and the diagnosis of its factors to the next plan: the first remedy in `REMEDIES` that applies.

A remedy returns None where the options forbid it, or where it has been used up. None has a side effect.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from pcstrum._solver.checks.diagnosis import Diagnosis, Fault
from pcstrum._solver.checks.trial import SINGLE_STIFFNESS
from pcstrum._solver.choices.first_plan import TIGHTEST_RTOL, Task, narrowed, with_compression
from pcstrum._solver.plan import Plan
from pcstrum._solver.system import may_match

Remedy = Callable[[Plan, Diagnosis, Task], Plan | None]

_LEAST_MIN_SEPARATOR = 48  # the bases of a smaller one take as much memory as they save
_LONG_STRIDE = 25  # of rtol, beyond its usual step
_TIGHTENABLE_SHARE = 0.5  # of the exact flops; from more, a tighter tolerance would save nothing
_STIFFENING = 4e-6  # above what rounding to single precision takes from the least eigenvalue
_NULL_PIVOTS = 1e-12, 1e-10, 1e-8  # the rounding errors in a null pivot grow with its null vector
_MERGE_FACTORIZATIONS, _MERGE_FLOPS = 10, 1e10  # all merges together may cost about the larger of these


def next_plan(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    """None if the factors are sound, or if nothing is left to try."""
    if plan.settled:
        return None
    for faults, remedy in REMEDIES:
        if found.fault in faults and (revised := remedy(plan, found, task)):
            revised = replace(revised, revised=True)
            if found.fault == Fault.MEMORY:
                return revised
            # Pivoting and single precision cost little beside a second factorization, and may spare a third.
            if revised.half and task.options.precision == "auto":
                revised = revised.because(
                    f"{revised.precision} precision was given up, to be safe", half=False
                )
            return replace(revised, weaker=plan, pivoting=revised.pivoting or _may_grow(found))
    return None


def _may_grow(found: Diagnosis) -> bool:
    return not (found.definite or found.doubtful_signs)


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
    if task.options.min_separator is None and plan.min_separator > _LEAST_MIN_SEPARATOR:
        reason = "smaller fronts are compressed: memory is short"
        return plan.because(reason, min_separator=_LEAST_MIN_SEPARATOR)
    return None


def _is_beyond_single(found: Diagnosis) -> bool:
    stiffness = found.trial.lost_stiffness if found.trial else None
    return found.fault == Fault.PIVOTS or stiffness is not None and stiffness < SINGLE_STIFFNESS


def _drop_compression(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    """Where the options leave it open, and exact factors are the cheaper cure.

    For a mode that HSS fronts have lost they always are: it would need a far tighter tolerance than pays.
    """
    options = task.options
    if plan.compression == "none" or options.asks_for_compression:
        return None
    may_tighten = found.compressed and plan.rtol / plan.kind.tightening >= plan.kind.least_rtol
    is_curable = found.fault == Fault.SLOW or plan.compression == "blr" and not _is_beyond_single(found)
    would_pay = is_curable and found.flop_share < _TIGHTENABLE_SHARE and not task.exact_is_cheap
    if may_tighten and (would_pay or options.max_memory is not None and not _is_beyond_single(found)):
        return None
    plan = plan.because(f"compression was given up: {found.cause}", compression="none")
    blames_precision = _is_beyond_single(found) or not (found.compressed or plan.half)
    return (_double(plan, found, task) if blames_precision else None) or plan


def _tighten(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    if not found.compressed or task.options.rtol is not None:
        return None
    rtol = plan.rtol / plan.kind.tightening
    # Only where compression was asked for; long strides then end the search soon.
    if _is_beyond_single(found):
        rtol = min(rtol, TIGHTEST_RTOL)
    elif rtol < plan.kind.least_rtol:
        rtol /= _LONG_STRIDE
    plan = plan.because(f"rtol {plan.rtol:.2g} was tightened: {found.cause}", rtol=rtol)
    if rtol < plan.kind.least_single_rtol and not plan.double:
        return _double(plan, found, task)
    return plan if rtol >= TIGHTEST_RTOL else None


def _compress_less(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    """Only block low-rank fronts can make a definite matrix indefinite."""
    if plan.compression != "blr" or not found.compressed:
        return None
    return _drop_compression(plan, found, task) or _tighten(plan, found, task)


def _single(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    if plan.precision != "half" or task.options.precision != "auto" or _is_beyond_single(found):
        return None
    return plan.because(f"half precision was given up: {found.cause}", half=False)


def _double(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    if not task.may_double(plan):
        return None
    given_up = (
        "half and single precision were" if plan.precision == "half" else f"{plan.precision} precision was"
    )
    return plan.because(f"{given_up} given up: {found.cause}", double=True, half=False)


def _override_compression(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    """The one option that gives way, since no tolerance has served."""
    if not found.compressed or task.options.rtol is not None:
        return None
    reason = f"compression was given up, although the options ask for it: {found.cause} at every rtol"
    return plan.because(reason, compression="none")


def _stiffen(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    if not found.doubtful_signs or plan.stiffening:
        return None
    reason = f"the diagonal was enlarged by {_STIFFENING:g}, to keep the factors definite: {found.cause}"
    return plan.because(reason, stiffening=_STIFFENING)


def _pin_null_pivots(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    bound = next((bound for bound in _NULL_PIVOTS if bound > plan.null_pivot), None)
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
    reason = f"the matrix is reducible, but was factored as a whole: {found.cause}"
    return (
        None
        if plan.undivided
        else plan.because(reason, undivided=True, merges=(), rescalings=0, other_nullity=0)
    )


def _pivot(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    if plan.pivoting or not (_may_grow(found) or found.is_exact and found.replaced_pivots):
        return None
    return plan.because(f"threshold pivoting was added: {found.cause}", pivoting=True)


def _merge_fronts(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    flops = task.costs.total_flops
    if found.unstable_fronts is None or len(plan.merges) > max(_MERGE_FACTORIZATIONS, _MERGE_FLOPS / flops):
        return None
    if not task.costs.of_whole_tree:
        return plan.because(f"rank 0 took over the analysis, to merge fronts: {found.cause}", whole_tree=True)
    plan = plan if plan.merges else plan.because("fronts with small pivots were merged into their parents")
    return replace(plan, merges=(*plan.merges, found.unstable_fronts))


def _match(plan: Plan, found: Diagnosis, task: Task) -> Plan | None:
    if plan.match or task.system.matched or found.compressed or found.definite or not may_match(task.options):
        return None
    return plan.because(f"a matching was added: {found.cause}", match=True, merges=())


_WEAK = {Fault.SLOW, Fault.LOST_MODE}

REMEDIES: list[tuple[set[Fault], Remedy]] = [
    ({Fault.MEMORY}, _settle),
    ({Fault.MEMORY}, _shrink),
    ({*_WEAK, Fault.PIVOTS}, _drop_compression),
    (_WEAK, _tighten),
    ({Fault.SIGNS}, _compress_less),
    (_WEAK, _single),
    ({*_WEAK, Fault.PIVOTS, Fault.SIGNS}, _double),
    (_WEAK, _override_compression),
    ({*_WEAK, Fault.SIGNS}, _stiffen),
    ({Fault.NULL_SPACE}, _pin_null_pivots),
    ({Fault.SCALING}, _rescale),
    ({Fault.COUPLING}, _undivide),
    ({*_WEAK, Fault.PIVOTS, Fault.UNSTABLE}, _pivot),
    ({Fault.UNSTABLE}, _pin_null_pivots),
    ({Fault.UNSTABLE}, _merge_fronts),
    ({Fault.PIVOTS, Fault.UNSTABLE}, _match),
]
