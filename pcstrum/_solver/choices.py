"""The automatic choices. They rest on counts and residuals, never on a clock, so they can be repeated."""

from __future__ import annotations

from dataclasses import replace

from pcstrum._solver.builder import Hints
from pcstrum._solver.costs import Costs
from pcstrum._solver.options import Options
from pcstrum._solver.plan import Plan
from pcstrum._solver.smoothness import smooth_components
from pcstrum._solver.system import System, can_be_cautious

_MIN_SEPARATOR = {"randomized": 300, "scaled": 128}
_LEAST_MIN_SEPARATOR = 48
_TIGHTENING = 5
_LEAST_AUTOMATIC_RTOL = 3e-3  # below this, exact factors are cheaper
_LEAST_SINGLE_RTOL = {"randomized": 1e-4, "scaled": 2e-3}  # a Gram matrix halves the digits
_SMALL_FLOPS = 2e9  # some hundredths of a second
_COMPRESSIBLE_INTENSITY = 1500  # flops per entry; below this the iterations cost more than compression saves


def first_plan(options: Options, hints: Hints, system: System, costs: Costs) -> Plan:
    plan = Plan(direct=options.compression == "none" or hints.single_application)
    compression, intensity = options.compression, f"{costs.intensity:.0f} flops per entry"
    if compression == "auto":
        if options.asks_for_compression:
            compression, reason = "scaled", "scaled: the options ask for compression"
        elif hints.single_application:
            compression, reason = "none", "exact: one application is taken for the solution"
        elif costs.intensity < _COMPRESSIBLE_INTENSITY:
            compression, reason = "none", f"exact: at {intensity}, compression cannot pay"
        else:
            compression, reason = "scaled", f"scaled: exact factors would cost {intensity}"
        plan = plan.because(reason)
    if compression != "none":
        plan = _compressed(plan, compression, options, hints, system)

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


def _compressed(plan: Plan, compression: str, options: Options, hints: Hints, system: System) -> Plan:
    by_level = options.switch_level is not None
    plan = replace(
        plan,
        compression=compression,
        min_separator=options.min_separator or (1 if by_level else _MIN_SEPARATOR[compression]),
        components=smooth_components(system.matrix, hints.block_size),
    )
    if options.rtol is not None:
        return replace(plan, rtol=options.rtol)
    if plan.components == 0:
        scaled, randomized, evidence = 0.04, 0.02, "the matrix does not annihilate constants"
    elif plan.components > 1 or system.weak_diagonal or system.matched:
        scaled, randomized, evidence = 0.1, 0.05, "the matrix couples several fields"
    else:
        scaled, randomized, evidence = 0.2, 0.5, "the matrix acts like a scalar diffusion"
    rtol = scaled if compression == "scaled" else randomized
    return plan.because(f"rtol {rtol:g}: {evidence}", rtol=rtol)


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
    may_double = not plan.double and options.precision == "auto" and system.matrix.dtype.char in "dD"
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
    if plan.direct:
        return None
    if plan.double and options.precision == "auto":
        return plan.because("single precision: memory is short", double=False)
    if plan.compression == "none":
        return _compressed(plan.because("scaled: memory is short"), "scaled", options, hints, system)
    if options.min_separator is None and plan.min_separator > _LEAST_MIN_SEPARATOR:
        return plan.because(
            "smaller fronts are compressed: memory is short", min_separator=_LEAST_MIN_SEPARATOR
        )
    return None
