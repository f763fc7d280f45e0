"""Which factors a whole run pays least for: exact ones for many solves, and old ones for a new matrix.

Seconds are those of the cost model, which has counts alone.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from pcstrum._policy import costs, thresholds
from pcstrum._policy.records import Diagnosis, History, Need, Plan, Role, Task, Usage


class InUse(NamedTuple):
    """The present factors."""

    plan: Plan
    found: Diagnosis
    entries: float
    stored_bytes: float
    flops: float

    def step_seconds(self, task: Task) -> float:
        return costs.iteration_seconds(task.measured, self.entries, self.stored_bytes)

    def steps_for(self, usage: Usage) -> float:
        """Beside the iterations, each load takes one application to start or end, and one for its audit."""
        if not self.found.trial:
            return usage.loads
        return usage.digits * self.found.trial.iterations / thresholds.DIGITS + 2 * usage.loads


def digits_of(tolerance: float) -> float:
    return (
        min(max(-math.log10(tolerance), 1), thresholds.ALL_DIGITS) if tolerance > 0 else thresholds.ALL_DIGITS
    )


def _is_free(task: Task) -> bool:
    """To change its factors unasked. A small system gains too little for the surprise."""
    options = task.options
    is_open = options.compression == options.precision == "auto" and not options.asks_for_compression
    return is_open and task.measured.exact_flops >= thresholds.SMALL_FLOPS


# Exact factors


def _may_choose_exact(task: Task) -> bool:
    return _is_free(task) and task.measured.is_double and not task.history.declines_exact


def _price(task: Task) -> float:
    return costs.factorization_seconds(task.measured, Plan(), task.measured.exact_flops)


def _exact_bytes(task: Task) -> float:
    return Plan().dtype(task.measured.is_complex).itemsize * task.measured.exact_entries


def _exact_solve_seconds(task: Task) -> float:
    measured = task.measured
    steps = thresholds.WEAK_DIAGONAL_STEPS if measured.weak_diagonal or measured.matched else 1
    return steps * costs.iteration_seconds(measured, measured.exact_entries, _exact_bytes(task))


def may_buy_exact(task: Task, own: InUse) -> bool:
    is_as_asked = own.plan.direct and not own.found.age or task.options.asks_for_compression
    return not (own.found.is_exact or is_as_asked or task.history.exact_misfits)


def may_fit_exact(task: Task, room: float, is_optional: bool) -> bool:
    """In so many bytes on all ranks together. For mere speed, it leaves the host half of what there is."""
    if not is_optional:
        return _exact_bytes(task) <= room
    return thresholds.EXACT_PEAK * _exact_bytes(task) <= room * (task.options.max_memory is not None or 0.5)


def solves_to_repay(task: Task, own: InUse) -> float:
    """How many of a usual accuracy it takes until exact factors are bought."""
    rent = own.steps_for(Usage(1, thresholds.DIGITS)) * own.step_seconds(task) - _exact_solve_seconds(task)
    return thresholds.RENT_SHARE * _price(task) / rent if rent > 0 and _is_free(task) else math.inf


def is_exact_due(task: Task, own: InUse, so_far: Usage, coming: Usage) -> bool:
    """The rent is what the solves take beyond what they would with exact factors. To buy once it has reached
    a fixed share of the price costs at most a fixed multiple of the best choice in hindsight. A block of
    loads shows its rent beforehand.
    """
    is_announced = so_far.loads + coming.loads <= (task.options.solves or 0)
    if (
        is_announced
        or so_far.is_unjudged
        or task.caller.need == Need.AS_FACTORED
        or not _may_choose_exact(task)
    ):
        return False
    step, exact = own.step_seconds(task), _exact_solve_seconds(task)
    paid = so_far.steps * step - so_far.loads * exact
    foreseen = own.steps_for(coming) * step - coming.loads**0.5 * exact if coming.loads > 1 else 0
    return paid > thresholds.RENT_SHARE * _price(task) or foreseen > _price(task)


def does_exact_pay(task: Task) -> bool:
    """From the start, for as many solves as the options or the last matrix lead one to expect."""
    usage, measured, solves = task.history.usage, task.measured, task.options.solves
    if usage.is_unjudged or task.caller.need == Need.AS_FACTORED:
        usage = Usage()
    if solves:
        digits = thresholds.ALL_DIGITS if task.caller.need == Need.SOLUTION else thresholds.DIGITS
        usage = Usage(solves, solves * digits)
    if usage.loads <= 1 or not _may_choose_exact(task):
        return False
    entries, stored, price = thresholds.USUAL_SHARES
    step = costs.iteration_seconds(measured, entries * measured.exact_entries, stored * _exact_bytes(task))
    steps = usage.digits * thresholds.USUAL_ITERATIONS / thresholds.DIGITS + 2 * usage.loads
    rent = (task.history.load_seconds * usage.loads or steps * step) - usage.loads * _exact_solve_seconds(
        task
    )
    return rent > (1 - price) * _price(task)


# Old factors


def after_matrix(task: Task, own: InUse, usage: Usage) -> History:
    """Books its solves. A cycle runs from one factorization to the next."""
    history, step = task.history, own.step_seconds(task)
    seconds = step * (usage.steps + (own.found.trial.steps if own.found.trial else thresholds.PROBE_STEPS))
    if own.found.age:
        seconds += history.cycle_seconds
    else:
        seconds += costs.factorization_seconds(task.measured, own.plan, own.flops)
        seconds += thresholds.PREPARATION_PRODUCTS * thresholds.PRODUCT_SECONDS * task.measured.nonzeros
    if usage.loads and not (own.found.is_exact or own.found.age):
        history = replace(history, load_seconds=step * usage.steps / usage.loads)
    return replace(history, usage=usage, cycle_seconds=seconds, pause=max(history.pause - 1, 0))


def affordable_iterations(task: Task, own: InUse) -> float:
    """That the factors may take on the next matrix, for six digits; 0 if they are not to be tried.

    They stay for as long as one more matrix lowers the mean cost of the cycle. Every solve with them must be
    judged, so that a stall is noticed.
    """
    options = task.options
    history = task.history
    caller = task.caller
    found = own.found
    usage = task.history.usage
    is_wanted = options.reuse and not (options.save or options.error_analysis or history.wants_exact)
    is_iterated = not caller.takes_solution and caller.need != Need.AS_FACTORED
    is_judged = caller.role == Role.FINAL and (caller.prefers_refinement or is_iterated)
    is_sound = not (found.fault or found.is_singular or found.nearly_singular)
    if not (_is_free(task) and is_wanted and is_judged and is_sound and usage.loads) or usage.is_unjudged:
        return 0
    steps = history.cycle_seconds / (found.age + 1) / own.step_seconds(task)
    steps /= max(usage.steps / own.steps_for(usage), 1)  # as when each application is refined
    budget = (steps - 2 * usage.loads) * thresholds.DIGITS
    # A trial is begun only if it is likely to repay itself. But once it has run, only the solves count.
    likely = max(thresholds.USUAL_ITERATIONS, found.trial.iterations if found.trial else 0)
    if history.pause or likely * (usage.digits + thresholds.LEAST_TRIAL_DIGITS) > budget:
        return 0
    return min(budget / usage.digits, thresholds.MOST_OLD_ITERATIONS)


def patience(found: Diagnosis, rtol: float) -> float:
    """The iterations after which a solve is given up, and finished with new factors."""
    return thresholds.STALLED_ITERATIONS * max(digits_of(rtol), thresholds.DIGITS) if found.age else math.inf


def after_trial(history: History, age: int, has_passed: bool) -> History:
    """If even the youngest factors fail, the next trials come after ever longer pauses."""
    if has_passed or age:
        return replace(history, failed_trials=0)
    pause = min(2**history.failed_trials, thresholds.LONGEST_WAIT)
    return replace(history, failed_trials=history.failed_trials + 1, pause=pause)
