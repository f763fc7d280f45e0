"""A few iterations on a random right-hand side, to see how good the factors are."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pcstrum._solver.krylov import gmres
from pcstrum._solver.system import System

Solve = Callable[[np.ndarray], np.ndarray]

_DIGITS = 6  # that a typical solve asks for
_MOST_STEPS = 20


def random_vector(system: System) -> np.ndarray:
    wide = np.promote_types(system.matrix.dtype, np.float64)
    return (np.random.default_rng(0).random(system.matrix.size) - 0.25).astype(wide, copy=False)


def expected_iterations(system: System, solve: Solve, acceptable: float, consistent: bool) -> float:
    """An estimate of the iterations for six digits; it stops as soon as that is clearly `acceptable`.

    Residuals are those of the scaled matrix. If `consistent`, the right-hand side lies in the range, so that
    a singular matrix can pass.
    """
    matrix, rows = system.matrix.scipy(), system.scaling.rows

    def preconditioned(y: np.ndarray) -> np.ndarray:
        return rows * (matrix @ solve(y / rows))

    expected = math.inf
    with np.errstate(all="ignore"):
        b = preconditioned(random_vector(system)) if consistent else random_vector(system)
        for step, (residual, _) in enumerate(gmres(preconditioned, b, _MOST_STEPS), 1):
            digits = -math.log10(max(residual, 1e-16))
            expected = _DIGITS * step / digits if digits > 0 else math.inf
            if expected <= acceptable and (digits >= 1.5 or step >= 4) or step >= 2 * acceptable:
                break
    return expected
