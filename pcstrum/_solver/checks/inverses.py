"""What the factors make of the caller's matrix, which may be singular or have coupled blocks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pcstrum._solver.checks.null_modes import NullModes
from pcstrum._solver.checks.operator import Operator
from pcstrum._solver.system import System


def generalized(factored: Operator, modes: NullModes | None, pinned: int) -> Operator:
    """With a G for which B G B = B in place of factors that have pinned so many pivots."""
    matrix = modes.projected(factored) if modes else factored
    return replace(matrix, drops_equations=True) if pinned > (modes.pinned if modes else 0) else matrix


def of_given(system: System, factored: Operator) -> Operator:
    """The operator of the caller's matrix, from that of the one that was factored."""
    if not system.whole:
        return factored
    solve, in_range = factored.factors, factored.in_range
    if system.vacant is not None:
        solve = partial(_zeroed, system.vacant, solve)
        in_range = partial(_zeroed, system.vacant, in_range or (lambda b, _: b.copy()))
    if system.substitution:
        solve = partial(system.substitution.solve, solve)
    whole = Operator.of(system.whole, solve, factored.workspace)
    substitutes = system.substitution is not None
    return replace(
        whole, in_range=in_range, drops_equations=factored.drops_equations, substitutes=substitutes
    )


def _zeroed(
    rows: np.ndarray, operator: Callable[..., np.ndarray], block: np.ndarray, side: int, *result: np.ndarray
) -> np.ndarray:
    made = operator(block, side, *result)
    made[rows] = 0
    return made
