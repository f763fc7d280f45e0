"""The choices behind one numeric factorization, and how the automatic ones are made and revised.

They rest on counts and residuals, never on a clock, so they are the same on every machine.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcstrum._analysis.tree import FrontTree
from pcstrum._solver.costs import Costs
from pcstrum._solver.options import Options
from pcstrum._solver.system import System, can_be_cautious

_MIN_SEPARATOR = {"randomized": 600, "scaled": 200}
_LEAST_MIN_SEPARATOR = 64
_RTOL = {"randomized": 0.5, "scaled": 0.15}
_TIGHTENING = 5
_LEAST_AUTOMATIC_RTOL = 3e-3  # below this, exact factors are cheaper
_LEAST_SINGLE_RTOL = {"randomized": 1e-4, "scaled": 2e-3}  # a Gram matrix halves the digits
_SMALL_FLOPS = 2e9  # some hundredths of a second
_COMPRESSIBLE_INTENSITY = 1500  # flops per entry; below this the iterations cost more than compression saves


@dataclass(frozen=True)
class Plan:
    compression: str
    rtol: float
    min_separator: int
    double: bool
    cautious: bool = False
    reasons: tuple[str, ...] = ()

    def dtype(self, of_matrix: np.dtype) -> np.dtype:
        """Of the factors."""
        return np.dtype(("FD" if of_matrix.kind == "c" else "fd")[self.double])

    def because(self, reason: str, **changes: Any) -> Plan:
        return replace(self, reasons=(*self.reasons, reason), **changes)


def first_plan(options: Options, system: System, costs: Costs, single_application: bool) -> Plan:
    flops, intensity = costs.flops.sum(), costs.intensity
    tuned = any(value is not None for value in (options.rtol, options.switch_level, options.min_separator))
    compression, reason = options.compression, ""
    if compression == "auto":
        if tuned:
            compression, reason = "scaled", "scaled: the options ask for compression"
        elif single_application:
            compression, reason = "none", "exact: one application is taken for the solution"
        elif intensity < _COMPRESSIBLE_INTENSITY:
            compression, reason = "none", f"exact: at {intensity:.0f} flops per entry, compression cannot pay"
        else:
            compression, reason = (
                "scaled",
                f"scaled: exact factors would cost {intensity:.0f} flops per entry",
            )
    plan = _with_compression(
        Plan("none", 0, 1, True, reasons=(reason,) if reason else ()), compression, options
    )

    if options.precision != "auto":
        return replace(plan, double=options.precision == "double")
    if system.matrix.dtype.char in "fF":
        return replace(plan, double=False)
    if options.compression == "none" or single_application:
        return plan
    if flops < _SMALL_FLOPS:
        return plan.because("double precision: the factorization is cheap")
    if compression != "none" and plan.rtol < _LEAST_SINGLE_RTOL[compression]:
        return plan.because("double precision: the tolerance is tight")
    return plan.because("single precision: the iterations restore the digits", double=False)


def _with_compression(plan: Plan, compression: str, options: Options) -> Plan:
    if compression == "none":
        return replace(plan, compression=compression)
    min_separator = options.min_separator or (
        _MIN_SEPARATOR[compression] if options.switch_level is None else 1
    )
    rtol = _RTOL[compression] if options.rtol is None else options.rtol
    return replace(plan, compression=compression, rtol=rtol, min_separator=min_separator)


def stronger_plan(plan: Plan, options: Options, system: System, compressed: bool, why: str) -> Plan | None:
    """The next thing to try when the factors are too weak, as far as the options leave a choice."""
    may_double = not plan.double and options.precision == "auto" and system.matrix.dtype.char in "dD"
    if compressed:
        if options.rtol is not None:
            return None
        rtol = plan.rtol / _TIGHTENING
        if rtol >= _LEAST_AUTOMATIC_RTOL:
            return plan.because(f"rtol {plan.rtol:.2g} was tightened: {why}", rtol=rtol)
        return plan.because(
            f"compression was given up: {why}", compression="none", double=plan.double or may_double
        )
    if may_double:
        return plan.because(f"single precision was given up: {why}", double=True)
    if not system.matched and can_be_cautious(options):
        return plan.because(f"a matching was added: {why}", cautious=True)
    return None


def acceptable_iterations(plan: Plan, compressed: bool, records: np.ndarray) -> float:
    """Beyond this many, it is cheaper or safer to factor again."""
    if compressed:
        return 100 if plan.compression == "randomized" else 60
    return 2 if plan.double else 8


def leaner_plan(plan: Plan, options: Options, single_application: bool) -> Plan | None:
    """The next thing to try when memory is short."""
    if single_application or options.compression == "none":
        return None
    if plan.double and options.precision == "auto":
        return plan.because("single precision: memory is short", double=False)
    if plan.compression == "none":
        return _with_compression(plan, "scaled", options).because("scaled: memory is short")
    if options.min_separator is None and plan.min_separator > _LEAST_MIN_SEPARATOR:
        return plan.because(
            "smaller fronts are compressed: memory is short", min_separator=_LEAST_MIN_SEPARATOR
        )
    return None


def compressed_fronts(plan: Plan, options: Options, tree: FrontTree, costs: Costs) -> np.ndarray:
    selected = (costs.pivots >= plan.min_separator) & (plan.compression != "none")
    if options.switch_level is not None:
        selected &= tree.level < options.switch_level
    if plan.compression == "randomized":  # a dense front cannot take a structured update
        for front in np.flatnonzero(selected).tolist():
            while (front := tree.parent[front]) >= 0 and not selected[front]:
                selected[front] = True
    return selected


def leaf_size(plan: Plan, options: Options) -> int:
    return options.leaf_size or (128 if plan.compression == "randomized" else 64)


def sampling(plan: Plan, options: Options) -> dict[str, Any]:
    return {
        "rtol": plan.rtol,
        "atol": options.atol or 0.0,
        "samples": options.samples or 128,
        "sample_increment": options.sample_increment or 128,
        "power_iterations": options.power_iterations,
        "seed": options.seed,
        "uniform": options.distribution == "uniform",
    }
