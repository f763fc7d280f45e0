"""The compiled factorization of a whole tree, as the solver drives it."""

from __future__ import annotations

from typing import Any

import numpy as np

from pcstrum._analysis.symbolic.tree import FrontTree
from pcstrum._fronts.numeric import Numeric
from pcstrum._runtime.team import Team
from pcstrum._solver.costs import Costs
from pcstrum._solver.system import System


def field_numbers(unknowns: np.ndarray, fields: int) -> np.ndarray:
    return (unknowns % fields).astype(np.int8) if fields > 1 else np.zeros(len(unknowns), np.int8)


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
        *,
        fields: int,
        whole_pivot_blocks: bool,
        **settings: Any,
    ) -> None:
        """`fields` interleaved constants are the near-null space. A rank's pivot blocks are always whole."""
        order, scaling = self.tree.order, system.scaling
        orders = order, order if scaling.column_order is None else scaling.column_order[order]
        near_null = fields, field_numbers(np.arange(len(order), dtype=np.int32), fields), system.near_null
        scales = scaling.rows, scaling.columns
        self._numeric.factor(system.lines(), orders, scales, near_null, compressed, **settings)

    def solve(self, block: np.ndarray, side: int, result: np.ndarray | None = None) -> np.ndarray:
        return self._numeric.solve(block, side, result)

    def fraction_done(self, flops: np.ndarray) -> float:
        """During `factor`."""
        return float(flops[self.own_records["nanoseconds"] > 0].sum() / flops.sum())

    def largest_multipliers(self) -> np.ndarray:
        return self._numeric.largest_multipliers()

    def blocks(self, front: int) -> list[tuple[int, int, int]]:
        return self._numeric.blocks(front)
