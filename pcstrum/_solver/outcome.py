"""The finished factors, with all that is known of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pcstrum._solver.inverse import Inverse
from pcstrum._solver.plan import Plan
from pcstrum._solver.statistics import Statistics


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    inverse: Inverse
    stats: Statistics
    warnings: tuple[str, ...]  # those of the reasons that the user must not miss
    fingerprint: np.ndarray  # of the matrix: see `Operator.fingerprint`
