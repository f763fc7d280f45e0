"""Whether the factors of an earlier matrix serve a new one with the same pattern."""

from __future__ import annotations

import numpy as np

from pcstrum._analysis.preparation.symmetry import find_symmetry
from pcstrum._policy import thresholds
from pcstrum._policy.records import Trial
from pcstrum._solver.checks.operator import product_with
from pcstrum._solver.checks.trial import try_factors
from pcstrum._solver.factors import Factors
from pcstrum._solver.matrix import Matrix


def keeps_units(factors: Factors, matrix: Matrix) -> bool:
    """The trial and the audit measure in the scales of the factored matrix, which its diagonal gave."""
    old, new, drift = factors.system.diagonal, matrix.diagonal.real, thresholds.LARGEST_DRIFT
    is_near = (np.sign(old) == np.sign(new)) & (abs(new) / drift <= abs(old)) & (abs(old) / drift <= abs(new))
    return matrix.partition.ranks.all(is_near.all())


def try_on(factors: Factors, matrix: Matrix, acceptable: float) -> Trial | None:
    """None unless they pass."""
    system = factors.system
    if system.equals_transpose or system.symmetry != "general":
        found = find_symmetry(matrix.indptr, matrix.indices, matrix.data, system.threads, matrix.partition)
        if not (found.symmetric if system.equals_transpose else found.hermitian):
            return None
    operator = factors.plain.using(product_with(matrix, system.threads))
    with np.errstate(all="ignore"):
        trial = try_factors(operator, system.near_null * system.coupling, None, acceptable)
    return trial if trial.iterations <= acceptable and trial.lag <= thresholds.LARGEST_OLD_LAG else None
