"""What the host program tells the solver, beyond the matrix and the options."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pcstrum._solver.fronts import Fronts


@dataclass(frozen=True, eq=False)
class Hints:
    block_size: int = 1
    grid: tuple[int, ...] | None = None
    coordinates: np.ndarray | None = None
    single_application: bool = False  # the caller takes one application for the solution
    supervised: bool = False  # the caller passes warnings on itself, and audits the solutions
    world_size: int = 1  # the MPI ranks of the program
    fronts: type[Fronts] = Fronts
