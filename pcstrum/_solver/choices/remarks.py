"""What the user is told of the factors in use, beyond the reasons for their plan."""

from __future__ import annotations

from pcstrum._solver.checks.diagnosis import Diagnosis, Fault
from pcstrum._solver.choices.first_plan import Task
from pcstrum._solver.plan import Plan
from pcstrum._solver.setup.memory import FOLDER_IN_MEMORY, is_on_disk

PENALTY_ROWS = (
    "the matrix has penalty rows, and the factors are approximate: a test on the true residual sees those "
    "rows alone, so test the preconditioned one"
)
_LEAST_NEGATIVE = -1e-3  # a Ritz value below this is no null vector's


def remarks(
    plan: Plan, found: Diagnosis, task: Task, delayed: int
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Notes, and warnings."""
    options, system = task.options, task.system
    notes, warnings = [], []
    if plan.compression != "none" and not found.compressed:
        notes.append(f"compression is {plan.compression}, but no front is large enough to gain by it")
    if options.symmetry in ("symmetric", "positive_definite") and system.symmetry == "general":
        cause = (
            "randomized fronts are unsymmetric" if options.matching != "product" else "a matching breaks it"
        )
        notes.append(f"option symmetry is {options.symmetry}, but the factors are general: {cause}")
    if delayed:
        notes.append(f"pivots were delayed {delayed} times")
    if substitution := system.substitution:
        steps = len(substitution.schedule)
        notes.append(
            f"the matrix is reducible: only its diagonal blocks are factored, for {steps} steps in turn"
        )
    if found.nullity:
        notes.append(f"the matrix is singular to rounding, with a null space of dimension {found.nullity}")
    if found.needs_refinement:
        notes.append("each solve is refined: the factors alone lose digits")

    if system.deficiency and options.singular == "auto":
        warnings.append(f"the matrix is structurally singular: {system.deficiency}")
    if found.fault not in (None, Fault.SIGNS) and (found.trial or found.is_exact):
        warnings.append(f"the factors are weak, and nothing is left to try: {found.cause}")
    if options.out_of_core and system.matrix.partition.ranks.any(not is_on_disk(options.out_of_core)):
        warnings.append(FOLDER_IN_MEMORY)
    if options.symmetry == "positive_definite" and _is_indefinite(plan, found, task):
        warnings.append("option symmetry is positive_definite, but the matrix is indefinite")
    if not found.is_exact and system.has_penalty_rows():
        warnings.append(PENALTY_ROWS)
        if plan.precision == "half":
            warnings.append("option precision is half, which may lose the boundary values of penalty rows")
    return tuple(notes), tuple(warnings)


def _is_indefinite(plan: Plan, found: Diagnosis, task: Task) -> bool:
    """Factors that are not symmetric tell nothing, and a null vector's pivot may have either sign."""
    if task.system.symmetry == "general":
        return False
    if not task.system.may_be_definite:
        return True
    if found.definite:  # compression may have hidden a negative eigenvalue
        return bool(found.trial and found.trial.least_eigenvalue < _LEAST_NEGATIVE)
    return not found.doubtful_signs and found.opposed_pivots > (
        found.null_modes.count if found.null_modes else 0
    )
