"""Whether the other of the two scalings would serve an indefinite matrix far better.

A unit diagonal does not depend on the units. But a tiny diagonal entry may be no matter of units, as late in
an interior-point method, and scaling it to 1 can square the condition number. Nothing in the entries tells
the two apart, so the factors are asked.
"""

from __future__ import annotations

from pcstrum._solver.checks.null_modes import constant_null_mode
from pcstrum._solver.checks.operator import Operator
from pcstrum._solver.plan import Plan
from pcstrum._solver.system import System

_HARMLESS_GAIN = 1e6  # |B^-1| that leaves ten digits, and is not worth the question
_CLEARLY = 100  # better, or different, of one scaling against the other


def prefers_other_scaling(matrix: Operator, system: System, plan: Plan, nullity: float, gain: float) -> bool:
    """`matrix` has a generalized inverse, which amplifies a random vector by `gain`."""
    if not (system.weak_diagonal or system.matched) or plan.rescalings == 2:
        return False
    # A bad scaling makes null vectors, but a good one hides none. So the fewer are true.
    if plan.equilibrated:
        return 0 < nullity >= plan.other_nullity
    if 0 < nullity <= plan.other_nullity:
        return False
    may_be_false = nullity > 1 or nullity and not constant_null_mode(matrix, system)
    if not may_be_false and gain < _HARMLESS_GAIN:
        return False
    other = system.equilibration()
    rows, columns = other.rows / matrix.scales[0], other.columns / matrix.scales[1]
    if may_be_false:
        return max(matrix.largest(each) * matrix.largest(1 / each) for each in (rows, columns)) > _CLEARLY
    return _CLEARLY * matrix.norm(matrix.solve(matrix.random_vectors(1)[:, 0] / rows) / columns) < gain
