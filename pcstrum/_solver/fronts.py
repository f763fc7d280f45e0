"""The compiled factorization of a whole tree, as the solver drives it."""

from __future__ import annotations

from typing import Any

import numpy as np

from pcstrum._analysis.symbolic.tree import FrontTree
from pcstrum._fronts.numeric import Numeric
from pcstrum._runtime.team import Team
from pcstrum._solver.costs import Costs
from pcstrum._solver.system import System


class Fronts:
    """On one rank; `_distributed` has the kind for several. Arrays by front always cover the whole tree."""

    def __init__(
        self, tree: FrontTree, team: Team, system: System, costs: Costs, compressed: np.ndarray
    ) -> None:
        self.tree, self.team = tree, team
        self._numeric = Numeric(tree, team)
        self.records = self.own_records = self._numeric.records

    def serves(self, tree: FrontTree, compressed: np.ndarray) -> bool:
        return tree is self.tree

    @property
    def is_compressed(self) -> bool:
        return bool((self.records["hss_rank"] >= 0).any())

    def factor(
        self,
        system: System,
        compressed: np.ndarray,
        skipped: np.ndarray,
        *,
        near_null: np.ndarray,
        whole_pivot_blocks: bool,
        **settings: Any,
    ) -> None:
        """`near_null` has this rank's rows. One rank's pivot blocks are always whole."""
        order, scaling = self.tree.order, system.scaling
        orders = order, order if scaling.column_order is None else scaling.column_order[order]
        scales = scaling.rows, scaling.columns
        self._numeric.factor(
            system.lines(), orders, scales, (near_null,) * 2, compressed, skipped, **settings
        )

    def solve(self, block: np.ndarray, side: int, result: np.ndarray | None = None) -> np.ndarray:
        return self._numeric.solve(block, side, result)

    def fraction_done(self, flops: np.ndarray) -> float:
        """During `factor`."""
        return float(flops[self.own_records["nanoseconds"] > 0].sum() / flops.sum())

    def largest_multipliers(self) -> np.ndarray:
        return self._numeric.largest_multipliers()

    def blocks(self, front: int) -> list[tuple[int, int, int]]:
        return self._numeric.blocks(front)
