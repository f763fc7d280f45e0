"""What the user is told of the factors in use, beyond the reasons for their plan."""

from __future__ import annotations

from pcstrum._policy import thresholds
from pcstrum._policy.records import Diagnosis, Fault, Plan, Task

PENALTY_ROWS = (
    "the matrix has penalty rows, and the factors are approximate: a test on the true residual sees those "
    "rows alone, so test the preconditioned one"
)
FOLDER_IN_MEMORY = (
    "the folder of option out_of_core is in memory, as on a tmpfs, so the factors stay in core and count "
    "against max_memory"
)


def remarks(plan: Plan, found: Diagnosis, task: Task) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Notes, and warnings."""
    options, measured, steps = task.options, task.measured, task.measured.substitution_steps
    is_general = options.symmetry in ("symmetric", "positive_definite") and measured.symmetry == "general"
    unsymmetric = (
        "randomized fronts are unsymmetric" if options.matching != "product" else "a matching breaks it"
    )
    is_weak = found.fault not in (None, Fault.SIGNS)
    has_penalties = measured.has_penalty_rows and not found.is_exact
    notes = {
        f"compression is {plan.compression}, but no front is large enough to gain by it": (
            plan.compression != "none" and not found.compressed
        ),
        f"option symmetry is {options.symmetry}, but the factors are general: {unsymmetric}": is_general,
        "the given rtol is so loose that the trial was cut short": found.compressed and not found.trial,
        f"pivots were delayed {found.delayed_pivots} times": found.delayed_pivots,
        f"the matrix is reducible: only its diagonal blocks are factored, for {steps} steps in turn": steps,
        f"the matrix is singular to rounding, with a null space of dimension {found.nullity}": found.nullity,
        "each solve is refined: the factors alone lose digits": found.needs_refinement,
    }
    warnings = {
        f"the matrix is structurally singular: {measured.deficiency}": (
            measured.deficiency and options.singular == "auto"
        ),
        f"the factors are weak, and nothing is left to try: {found.cause}": is_weak,
        FOLDER_IN_MEMORY: measured.is_folder_in_memory,
        "option symmetry is positive_definite, but the matrix is indefinite": (
            options.symmetry == "positive_definite" and _is_indefinite(found, task)
        ),
        PENALTY_ROWS: has_penalties,
        "option precision is half, which may lose the boundary values of penalty rows": (
            has_penalties and plan.precision == "half"
        ),
    }
    return tuple(filter(notes.get, notes)), tuple(filter(warnings.get, warnings))


def _is_indefinite(found: Diagnosis, task: Task) -> bool:
    """Factors that are not symmetric tell nothing, and a null vector's pivot may have either sign."""
    if task.measured.symmetry == "general" or not task.measured.may_be_definite:
        return task.measured.symmetry != "general"
    if found.definite:  # compression may have hidden a negative eigenvalue
        return bool(found.trial and found.trial.ritz_values.real.min(initial=1) < thresholds.LEAST_NEGATIVE)
    return not found.doubtful_signs and found.opposed_pivots > (
        found.null_modes.count if found.null_modes else 0
    )
