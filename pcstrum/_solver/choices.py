"""The automatic choices. They rest on counts and residuals, never on a clock, so they can be repeated."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache, partial

from pcstrum._solver.builder import Hints
from pcstrum._solver.costs import Costs
from pcstrum._solver.evidence import Evidence, gather_evidence
from pcstrum._solver.options import Options
from pcstrum._solver.plan import Plan
from pcstrum._solver.system import System, can_be_cautious

_MIN_SEPARATOR = {"randomized": 300, "scaled": 128}
_LEAST_MIN_SEPARATOR = 48
_TIGHTENING = 5
_LEAST_AUTOMATIC_RTOL = 3e-3  # below this, exact factors are cheaper
_LEAST_SINGLE_RTOL = {"randomized": 1e-4, "scaled": 2e-3}  # a Gram matrix halves the digits
_SMALL_FLOPS = 2e9  # some hundredths of a second
_COMPRESSIBLE_INTENSITY = 1500  # flops per entry; below this the iterations cost more than compression saves
_RESONANT_INTENSITY = 6000  # the same for undamped waves, whose tight tolerance saves less
_MANY_MODES, _LEAST_DAMPING = 50, 0.01


def first_plan(options: Options, hints: Hints, system: System, costs: Costs) -> Plan:
    asks_for_exact = options.compression == "none" and options.precision != "single"
    plan = Plan(direct=asks_for_exact or hints.single_application)
    compression, intensity = options.compression, f"{costs.intensity:.0f} flops per entry"
    evidence = cache(partial(gather_evidence, system.matrix, hints.block_size))  # only if it is needed
    if compression == "auto":
        if options.asks_for_compression:
            compression, reason = "scaled", "scaled: the options ask for compression"
        elif hints.single_application:
            compression, reason = "none", "exact: one application is taken for the solution"
        elif costs.intensity < _COMPRESSIBLE_INTENSITY:
            compression, reason = "none", f"exact: at {intensity}, compression cannot pay"
        elif costs.intensity < _RESONANT_INTENSITY and _resonates(evidence()):
            compression, reason = "none", f"exact: at {intensity}, compression cannot pay on undamped waves"
        else:
            compression, reason = "scaled", f"scaled: exact factors would cost {intensity}"
        plan = plan.because(reason)
    if compression != "none":
        plan = _compressed(plan, compression, options, evidence(), system)

    if options.precision != "auto":
        return replace(plan, double=options.precision == "double")
    if system.matrix.dtype.char in "fF":
        return replace(plan, double=False)
    if plan.direct:
        return plan
    if costs.flops.sum() < _SMALL_FLOPS:
        return plan.because("double precision: the factorization is cheap")
    if compression != "none" and plan.rtol < _LEAST_SINGLE_RTOL[compression]:
        return plan.because("double precision: the tolerance is tight")
    return plan.because("single precision: the iterations restore the digits", double=False)


def _resonates(evidence: Evidence) -> bool:
    return evidence.modes > _MANY_MODES and evidence.damping < _LEAST_DAMPING


def _compressed(plan: Plan, compression: str, options: Options, evidence: Evidence, system: System) -> Plan:
    smallest = _MIN_SEPARATOR[compression]
    if compression == "scaled" and system.matrix.dtype.kind == "c":
        smallest //= 2  # an entry saved spares four times the flops
    plan = replace(
        plan,
        compression=compression,
        min_separator=options.min_separator or (smallest if options.switch_level is None else 1),
        components=evidence.components,
    )
    if options.rtol is not None:
        return replace(plan, rtol=options.rtol)
    scaled, randomized, reason = _tolerances(evidence, system)
    rtol = scaled if compression == "scaled" else randomized
    return plan.because(f"rtol {rtol:g}: the matrix {reason}", rtol=rtol)


def _tolerances(evidence: Evidence, system: System) -> tuple[float, float, str]:
    """For scaled and for randomized fronts. One too tight costs little, and one too loose a second try."""
    if _resonates(evidence):
        return 0.008, 0.004, "has undamped waves"
    if evidence.modes > _MANY_MODES:
        return 0.1, 0.02, "has damped waves"
    if evidence.components == 0:
        return 0.04, 0.02, "does not annihilate constants"
    if system.weak_diagonal:
        return 0.2, 0.05, "is a saddle point"
    if evidence.components > 1 or system.matched:
        return 0.1, 0.05, "couples several fields"
    if not evidence.dominant:
        return 0.05, 0.1, "acts like a scalar diffusion, but is not diagonally dominant"
    return 0.2, 0.5, "acts like a scalar diffusion"


def replaceable_pivots(plan: Plan, options: Options, system: System) -> float:
    """With more replaced, single precision is not worth finishing."""
    return max(system.matrix.totals()[0] / 200, 100) if _may_double(plan, options, system) else math.inf


def _may_double(plan: Plan, options: Options, system: System) -> bool:
    return not plan.double and options.precision == "auto" and system.matrix.dtype.char in "dD"


def acceptable_iterations(plan: Plan, system: System, costs: Costs, compressed: bool) -> float:
    """Beyond this many, it is cheaper or safer to factor again."""
    if compressed:
        return 100 if plan.compression == "randomized" else min(max(costs.intensity / 60, 30), 100)
    if not plan.double:
        return 10
    return 3 if system.weak_diagonal else 1  # there, refinement is cheaper than a matching


def stronger_plan(
    plan: Plan, options: Options, system: System, costs: Costs, why: str, compressed: bool, lost_pivots: bool
) -> Plan | None:
    """The next thing to try when the factors are too weak, as far as the options leave a choice."""
    may_double = _may_double(plan, options, system)
    if may_double and (lost_pivots or not compressed):
        plan = plan.because(f"single precision was given up: {why}", double=True)
        if not compressed or options.rtol is not None:
            return plan
    if compressed:
        if options.rtol is not None:
            return None
        unasked = options.compression == "auto" and options.max_memory is None
        exact_is_cheap = unasked and costs.intensity < 2 * _COMPRESSIBLE_INTENSITY
        if (rtol := plan.rtol / _TIGHTENING) >= _LEAST_AUTOMATIC_RTOL and not exact_is_cheap:
            return plan.because(f"rtol {plan.rtol:.2g} was tightened: {why}", rtol=rtol)
        double = plan.double or may_double and not exact_is_cheap
        return plan.because(f"compression was given up: {why}", compression="none", double=double)
    if not system.matched and can_be_cautious(options):
        return plan.because(f"a matching was added: {why}", cautious=True)
    return None


def leaner_plan(plan: Plan, options: Options, hints: Hints, system: System) -> Plan | None:
    """The next thing to try when memory is short."""
    if plan.direct or options.compression == "none":
        return None
    if plan.double and options.precision == "auto":
        return plan.because("single precision: memory is short", double=False)
    if plan.compression == "none":
        evidence = gather_evidence(system.matrix, hints.block_size)
        return _compressed(plan.because("scaled: memory is short"), "scaled", options, evidence, system)
    if options.min_separator is None and plan.min_separator > _LEAST_MIN_SEPARATOR:
        return plan.because(
            "smaller fronts are compressed: memory is short", min_separator=_LEAST_MIN_SEPARATOR
        )
    return None
