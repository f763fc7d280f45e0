"""The first automatic choices. They rest on counts and residuals, never on a clock, so they repeat."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from pcstrum._fronts.kinds import KINDS
from pcstrum._solver.choices.conditioning import Conditioning
from pcstrum._solver.costs import Costs
from pcstrum._solver.hints import Hints
from pcstrum._solver.options import Options
from pcstrum._solver.plan import Plan
from pcstrum._solver.system import System

# Flops per entry of exact factors:
_COMPRESSIBLE_INTENSITY = 800  # below this, the iterations cost more than compression saves
_REFINABLE_INTENSITY = 1500  # from here on, compression pays even for iterations to rounding level
_DEAR_INTENSITY = 3000  # from here on, compression is worth a second try
_SMALL_FLOPS = 2e9  # some hundredths of a second, of which single precision could save no more than half
_USUAL_SIZE = 200_000  # unknowns, at which a kind's first tolerance is meant
TIGHTEST_RTOL = 1e-7  # a Gram matrix resolves no more
# The softness that each precision bears. Rounding the finished factors does far less harm than rounding the
# updates, since L has the root of the matrix's condition number.
_SOFTEST = {"half": 10, "single": 50, "mixed": 1e8, "double": math.inf}
_VANISHING_SHARE, _VANISHING_COUNT = 1 / 200, 100  # of the pivots that may vanish in single precision


@dataclass(frozen=True, eq=False)
class Task:
    """What a plan is made for."""

    options: Options
    hints: Hints
    system: System
    costs: Costs
    conditioning: Conditioning = Conditioning()  # until a pilot has measured it

    @property
    def exact_is_cheap(self) -> bool:
        """So that compression can gain little, and is not worth a second try."""
        return self.costs.intensity < _DEAR_INTENSITY

    @property
    def chooses_precision(self) -> bool:
        return self.options.precision == "auto" and self.system.matrix.dtype.char in "dD"

    @property
    def must_solve_at_once(self) -> bool:
        """Whether one application of the factors is to be the solution."""
        is_open = self.options.compression == "auto" and self.chooses_precision
        refines = self.hints.may_refine and is_open and self.costs.intensity >= _REFINABLE_INTENSITY
        return self.hints.single_application and not refines

    @property
    def has_soft_pivots(self) -> bool:
        """As in bending. The pilot's few elements then understate the softness of the whole by far."""
        return self.conditioning.softness == self.conditioning.compliance > _SOFTEST["half"]

    def may_double(self, plan: Plan) -> bool:
        return self.chooses_precision and plan.precision != "double"


def first_plan(task: Task) -> Plan:
    options, system, costs = task.options, task.system, task.costs
    asks_for_exact = options.compression == "none" and options.precision in ("auto", "double")
    plan = Plan(
        direct=asks_for_exact or task.must_solve_at_once, pivoting=system.weak_diagonal or system.matched
    )
    compression = options.compression
    if compression == "auto":
        compression, reason = _compression(task)
        plan = plan.because(reason)
    if compression != "none":
        plan = with_compression(plan, compression, task)

    if options.precision != "auto":
        return plan.in_precision(options.precision)
    if system.matrix.dtype.char in "fF":
        return plan.in_precision("single")
    if plan.direct:
        return plan
    if costs.total_flops < _SMALL_FLOPS:
        return plan.because("double precision: the factorization is cheap")
    if plan.rtol < plan.kind.least_single_rtol:
        return plan.because("double precision: the tolerance is tight")
    name = next(name for name, softest in _SOFTEST.items() if task.conditioning.softness <= softest)
    if name == "half":
        return narrowed(plan, task, "the iterations restore the digits")
    name = "mixed" if name == "single" and task.has_soft_pivots else name
    name = "double" if name == "mixed" and not _suits_half(task) else name
    return plan.in_precision(name).because(f"{name} precision: {task.conditioning}")


def needs_pilot(plan: Plan, task: Task) -> bool:
    """Whether the first plan might be another if the conditioning were known."""
    is_open = plan.compression == "blr" or task.may_double(plan)
    return is_open and task.options.rtol is None and task.costs.total_flops >= _SMALL_FLOPS


def _compression(task: Task) -> tuple[str, str]:
    intensity = f"{task.costs.intensity:.0f} flops per entry"
    if task.options.asks_for_compression:
        return "scaled", "scaled: the options ask for compression"
    if task.must_solve_at_once:
        return "none", "exact: one application is taken for the solution"
    if task.costs.intensity < _COMPRESSIBLE_INTENSITY:
        return "none", f"exact: at {intensity}, compression cannot pay"
    if _block_tolerance(task) < KINDS["blr"].least_rtol or task.has_soft_pivots and task.exact_is_cheap:
        return "none", f"exact: {task.conditioning}"
    return "blr", f"blr: exact factors would cost {intensity}"


def _block_tolerance(task: Task) -> float:
    """The smoothest mode of a mesh has the root of its eigenvalue fall as the mesh size does."""
    fineness = (task.system.matrix.totals()[0] / _USUAL_SIZE) ** (1 / 3)
    return float(f"{KINDS['blr'].rtol / max(fineness, 1) / task.conditioning.softness:.1g}")


def with_compression(plan: Plan, compression: str, task: Task) -> Plan:
    options, kind = task.options, KINDS[compression]
    smallest = kind.min_separator[task.system.matrix.dtype.kind == "c"]
    rtol = max(_block_tolerance(task), TIGHTEST_RTOL) if compression == "blr" else kind.rtol
    return replace(
        plan,
        compression=compression,
        min_separator=options.min_separator or (smallest if options.switch_level is None else 1),
        rtol=rtol if options.rtol is None else options.rtol,
    )


def narrowed(plan: Plan, task: Task, reason: str) -> Plan:
    plan = plan.in_precision("half" if _suits_half(task) else "single")
    return plan.because(f"{plan.precision} precision: {reason}")


def resumed(plan: Plan, task: Task) -> Plan:
    """The revised plan that served the last matrix, for the next."""
    plan = replace(plan, rescalings=plan.rescalings % 2)
    if plan.half and task.options.precision == "auto" and not _suits_half(task):
        reason = f"{plan.precision} precision was given up: the matrix may have penalty rows"
        return plan.because(reason, half=False)
    return plan


def _suits_half(task: Task) -> bool:
    """Only if a trial will judge it, and without penalty rows, which a matching may hide.

    Half the bytes lose the tiny entries of a column, through which a penalty's huge right-hand side acts.
    """
    system = task.system
    is_plain = task.options.rtol is None and not system.matched and (system.coupling == 1).all()
    return system.matrix.partition.ranks.all(is_plain)


def replaceable_pivots(plan: Plan, task: Task) -> float:
    """With more of its pivots replaced, a factorization is not worth finishing."""
    if plan.settled or plan.double or not task.may_double(plan):
        return math.inf
    return max(_VANISHING_SHARE * task.system.matrix.totals()[0], _VANISHING_COUNT)


def acceptable_iterations(plan: Plan, task: Task, compressed: bool) -> float:
    """Beyond this many, it is cheaper or safer to factor again. A given tolerance is not put on trial."""
    if compressed and task.options.rtol is not None:
        return math.inf
    return KINDS[plan.compression if compressed else "none"].most_iterations
