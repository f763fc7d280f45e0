"""The first automatic choices. They rest on counts and residuals, never on a clock, so they repeat."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

from pcstrum._fronts.kinds import KINDS
from pcstrum._solver.choices.evidence import Evidence, gather_evidence
from pcstrum._solver.costs import Costs
from pcstrum._solver.hints import Hints
from pcstrum._solver.options import Options
from pcstrum._solver.plan import Plan
from pcstrum._solver.system import System

# Flops per entry of exact factors, below which the iterations cost more than compression saves. A tolerance
# below _LOOSE_RTOL saves less, and the bound then grows about as the cube root of 1 / rtol.
_COMPRESSIBLE_INTENSITY, _LOOSE_RTOL = 2400, 0.1
_DEAR_INTENSITY = 3000  # from which compression is worth a second try
_SMALL_FLOPS = 2e9  # some hundredths of a second, of which single precision could save no more than half
_MANY_MODES = 50  # negative eigenvalues; GMRES copes with fewer that the factors have missed
_LEAST_DAMPING = 0.01  # of k^2; with less, some eigenvalues come close to zero
_VANISHING_SHARE, _VANISHING_COUNT = 1 / 200, 100  # of the pivots that may vanish in single precision


@dataclass(frozen=True, eq=False)
class Task:
    """What a plan is made for."""

    options: Options
    hints: Hints
    system: System
    costs: Costs

    @cached_property
    def evidence(self) -> Evidence:
        return gather_evidence(self.system.matrix, self.hints.block_size)

    @property
    def exact_is_cheap(self) -> bool:
        """So that compression can gain little, and is not worth a second try."""
        return self.costs.intensity < _DEAR_INTENSITY

    def may_double(self, plan: Plan) -> bool:
        return not plan.double and self.options.precision == "auto" and self.system.matrix.dtype.char in "dD"


def first_plan(task: Task) -> Plan:
    options, hints, system, costs = task.options, task.hints, task.system, task.costs
    asks_for_exact = options.compression == "none" and options.precision in ("auto", "double")
    plan = Plan(
        direct=asks_for_exact or hints.single_application, pivoting=system.weak_diagonal or system.matched
    )
    compression, intensity = options.compression, f"{costs.intensity:.0f} flops per entry"
    if compression == "auto":
        if options.asks_for_compression:
            compression, reason = "scaled", "scaled: the options ask for compression"
        elif hints.single_application:
            compression, reason = "none", "exact: one application is taken for the solution"
        elif not _compression_pays(task):
            compression, reason = "none", f"exact: at {intensity}, compression cannot pay"
        else:
            compression, reason = "scaled", f"scaled: exact factors would cost {intensity}"
        plan = plan.because(reason)
    if compression != "none":
        plan = with_compression(plan, compression, task)

    if options.precision != "auto":
        return replace(plan, double=options.precision == "double", half=options.precision == "half")
    if system.matrix.dtype.char in "fF":
        return replace(plan, double=False)
    if plan.direct:
        return plan
    if costs.flops.sum() < _SMALL_FLOPS:
        return plan.because("double precision: the factorization is cheap")
    if plan.rtol < plan.kind.least_single_rtol:
        return plan.because("double precision: the tolerance is tight")
    return narrowed(plan, task, "the iterations restore the digits")


def narrowed(plan: Plan, task: Task, reason: str) -> Plan:
    plan = replace(plan, double=False, half=_suits_half(task))
    return plan.because(f"{plan.precision} precision: {reason}")


def resumed(plan: Plan, task: Task) -> Plan:
    """The plan that served the last matrix, for the next."""
    if plan.half and task.options.precision == "auto" and not _suits_half(task):
        return plan.because("half precision was given up: the matrix may have penalty rows", half=False)
    return plan


def _suits_half(task: Task) -> bool:
    """Only if a trial will judge it, and without penalty rows, which a matching may hide.

    16 bits lose the tiny entries of a column, through which a penalty's huge right-hand side acts.
    """
    system = task.system
    is_plain = task.options.rtol is None and not system.matched and (system.coupling == 1).all()
    return system.matrix.partition.ranks.all(is_plain)


def _compression_pays(task: Task) -> bool:
    if task.costs.intensity < _COMPRESSIBLE_INTENSITY:
        return False
    rtol = min(_tolerances(task.evidence, task.system)[0], _LOOSE_RTOL)
    return task.costs.intensity >= _COMPRESSIBLE_INTENSITY * (_LOOSE_RTOL / rtol) ** (1 / 3)


def _resonates(evidence: Evidence) -> bool:
    return evidence.modes > _MANY_MODES and evidence.damping < _LEAST_DAMPING


def with_compression(plan: Plan, compression: str, task: Task) -> Plan:
    options, evidence, system = task.options, task.evidence, task.system
    smallest = KINDS[compression].min_separator[system.matrix.dtype.kind == "c"]
    plan = replace(
        plan,
        compression=compression,
        min_separator=options.min_separator or (smallest if options.switch_level is None else 1),
        near_null_fields=evidence.fields,
    )
    if options.rtol is not None:
        return replace(plan, rtol=options.rtol)
    scaled, randomized, reason = _tolerances(evidence, system)
    rtol = randomized if compression == "randomized" else scaled
    return plan.because(f"rtol {rtol:g}: the matrix {reason}", rtol=rtol)


def _tolerances(evidence: Evidence, system: System) -> tuple[float, float, str]:
    """For scaled and for randomized fronts. One too tight costs little, and one too loose a second try."""
    if _resonates(evidence):
        return 0.008, 0.004, "has undamped waves"
    if evidence.modes > _MANY_MODES:
        return 0.1, 0.02, "has damped waves"
    if evidence.fields == 0:
        return 0.04, 0.02, "does not annihilate constants"
    if system.weak_diagonal:
        return 0.2, 0.05, "is a saddle point"
    if evidence.fields > 1 or system.matched:
        return 0.1, 0.05, "couples several fields"
    if not evidence.dominant:
        return 0.05, 0.1, "acts like a scalar diffusion, but is not diagonally dominant"
    return 0.1, 0.5, "acts like a scalar diffusion"


def replaceable_pivots(plan: Plan, task: Task) -> float:
    """With more of its pivots replaced, a factorization is not worth finishing."""
    if plan.settled or not task.may_double(plan):
        return math.inf
    return max(_VANISHING_SHARE * task.system.matrix.totals()[0], _VANISHING_COUNT)


def acceptable_iterations(plan: Plan, task: Task, compressed: bool) -> float:
    """Beyond this many, it is cheaper or safer to factor again. A given tolerance is not put on trial."""
    if compressed and task.options.rtol is not None:
        return math.inf
    return KINDS[plan.compression if compressed else "none"].most_iterations
