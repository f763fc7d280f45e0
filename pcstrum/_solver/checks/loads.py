"""What to make of the part of a load that lies outside the range of a singular matrix.

Newton's method and inner solvers bring residuals. Those are in the range only up to the rounding errors of a
larger vector, which the solver never sees, and at the end they are nothing but such noise. So a load counts
as outside only if noise cannot explain it.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pcstrum._policy import thresholds
from pcstrum._solver.checks.operator import Operator

_EXPONENTS = 2200  # more than a double can have


class Finding(IntEnum):
    SOLVED = 0
    NOISE = 1  # the part outside was left out, and may be mere rounding errors
    OUTSIDE = 2
    FAILED = 3  # to become backward stable


class Verdict(NamedTuple):
    """On one load."""

    finding: Finding
    cause: str = ""


SOLVED = Verdict(Finding.SOLVED)
NOT_FINITE = Verdict(Finding.FAILED, "the right-hand side has NaN or Inf, or the solution has overflowed")


def worst_of(verdicts: list[Verdict], columns: int) -> Verdict:
    """Its cause names the column, if there are several. Each may have a verdict on either complex part."""
    if not verdicts:
        return SOLVED
    worst = max(range(len(verdicts)), key=lambda k: verdicts[k].finding)
    finding, cause = verdicts[worst]
    if columns == 1 or not finding:
        return verdicts[worst]
    parts = len(verdicts) // columns
    others = len({k // parts for k, each in enumerate(verdicts) if each.finding == finding}) - 1
    return Verdict(finding, f"in column {worst // parts}{f' and {others} more' * (others > 0)}, {cause}")


class Loads:
    """Remembers the largest so far, in the scaled units."""

    def __init__(self) -> None:
        self._largest = 0.0

    def remember(self, size: float) -> None:
        self._largest = max(self._largest, size)

    def judge(self, matrix: Operator, given: np.ndarray, unit: float, outside: float, side: int) -> Verdict:
        """`outside` is the norm of that part of the scaled load, in a unit that is near its largest entry."""
        size = matrix.norm(b := matrix.scaled(given, side) / unit)
        if outside <= max(thresholds.BALANCED * size, thresholds.ROUNDED * self._largest / unit):
            self.remember(unit * size)
            return SOLVED
        left = f"the solution leaves a scaled residual of {outside / size:.1e}"
        is_noise = unit * outside <= thresholds.BALANCED * self._largest
        if not is_noise and _may_be_residual(matrix, given, unit * size, unit * outside, side):
            signs = np.sign(matrix.random_vectors(thresholds.NOISE_SAMPLES).real).T.astype(np.int8)
            by_chance = np.sqrt(np.mean([matrix.norm(matrix.outside(b * each, side)) ** 2 for each in signs]))
            is_noise = matrix.ranks.broadcast(outside <= thresholds.CHANCE * by_chance)
        if is_noise:
            cause = "a tiny right-hand side is partly outside its range, which was taken for rounding noise"
            return Verdict(Finding.NOISE, f"the matrix is singular, and {cause}")
        return Verdict(
            Finding.OUTSIDE, f"the matrix is singular, and the right-hand side is outside its range: {left}"
        )


def _may_be_residual(matrix: Operator, given: np.ndarray, size: float, outside: float, side: int) -> bool:
    """If it is tiny; or if the last nonzero bits of its entries are so coarse as to explain the part outside.

    A difference of nearly equal numbers has such bits, in any units. So have loads like 1, -4 and 0.25, but
    rounding errors are not round, and have both signs.
    """
    if size <= thresholds.TINY_LOAD * matrix.norm(1 / matrix.scales[1 - side]):
        return True
    parts = np.array([given.real, given.imag])
    fractions, exponents = np.frexp(parts)
    digits = np.ldexp(fractions, 53).astype(np.int64)
    last_places = np.ldexp(digits & -digits, exponents - 53).max(axis=0)
    counted = given != 0, parts > 0, parts < 0, (0 < last_places) & (last_places < thresholds.TYPED_PLACE)
    rows, positive, negative, fine = matrix.ranks.sum(list(map(np.count_nonzero, counted)))
    is_erratic = fine > 0 and min(positive, negative) >= thresholds.EITHER_SIGN * (positive + negative)
    if not (is_erratic and rows > thresholds.NOISY_ROWS * matrix.size):
        return False
    # The coarsest few do not count, since they may be point loads on top of others.
    last_places = matrix.scaled(last_places, side)
    counts = np.bincount(np.frexp(last_places[given != 0])[1] + _EXPONENTS // 2, minlength=_EXPONENTS)
    usual = (
        np.searchsorted(np.cumsum(matrix.ranks.sum(counts)), (1 - thresholds.NOISY_ROWS / 2) * rows)
        - _EXPONENTS // 2
    )
    return outside <= thresholds.LAST_PLACES * matrix.norm(np.minimum(last_places, np.ldexp(1.0, usual)))
