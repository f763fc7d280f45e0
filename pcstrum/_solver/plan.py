"""The choices behind one numeric factorization."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcstrum._analysis.tree import FrontTree
from pcstrum._solver.costs import Costs
from pcstrum._solver.options import Options
from pcstrum._solver.system import System


@dataclass(frozen=True)
class Plan:
    compression: str = "none"
    rtol: float = 0.0
    min_separator: int = 1
    components: int = 0  # interleaved fields whose constants scaled fronts keep exact
    double: bool = True
    cautious: bool = False  # match, even at the cost of symmetry
    whole_pivot_blocks: bool = False  # one rank seeks the pivots of a shared front in all of its block
    direct: bool = False  # the matrix must not be changed on purpose
    reasons: tuple[str, ...] = ()

    def because(self, reason: str, **changes: Any) -> Plan:
        return replace(self, reasons=(*self.reasons, reason), **changes)

    def dtype(self, of_matrix: np.dtype) -> np.dtype:
        """Of the factors."""
        return np.dtype(("FD" if of_matrix.kind == "c" else "fd")[self.double])

    def compressed_fronts(self, options: Options, tree: FrontTree, costs: Costs) -> np.ndarray:
        selected = (costs.pivots >= self.min_separator) & (self.compression != "none")
        if options.switch_level is not None:
            selected &= tree.level < options.switch_level
        if self.compression == "randomized":  # a dense front cannot take a structured update
            for front in np.flatnonzero(selected).tolist():
                while (front := tree.parent[front]) >= 0 and not selected[front]:
                    selected[front] = True
        return selected

    def leaf_size(self, options: Options) -> int:
        return options.leaf_size or (128 if self.compression == "randomized" else 64)

    def shift(self, system: System) -> float:
        """What replaces the zero diagonal of a scaled saddle point in factors that are inexact anyway.

        With the sign opposite to the rest, it makes the matrix quasi-definite, so that any pivot order works.
        """
        if self.direct or not system.weak_diagonal or system.symmetry == "general":
            return 0.0
        size = 1e-4 if not self.double else 1e-7 if self.compression != "none" else 0.0
        partition = system.matrix.partition
        signs = np.sign(system.matrix.scipy().diagonal().real[partition.own])
        return size if partition.ranks.sum(signs.sum()) < 0 else -size

    def sampling(self, options: Options) -> dict[str, Any]:
        return {
            "rtol": self.rtol,
            "atol": options.atol or 0.0,
            "samples": options.samples or 128,
            "sample_increment": options.sample_increment or 128,
            "power_iterations": options.power_iterations,
            "seed": options.seed,
            "uniform": options.distribution == "uniform",
        }
