"""The compiled factorization of a whole tree, as the solver drives it."""

from __future__ import annotations

from typing import Any

import numpy as np

from pcstrum._analysis.symbolic.tree import FrontTree
from pcstrum._fronts.numeric import Numeric
from pcstrum._policy.costs import Shapes
from pcstrum._runtime.ranks import ALONE, Ranks
from pcstrum._runtime.team import Team
from pcstrum._solver.system import System

Pair = tuple[np.ndarray, np.ndarray]


class Fronts:
    """On one rank; `_distributed` has the kind for several. Arrays by front follow the analysis's tree."""

    _ranks: Ranks = ALONE

    def __init__(
        self, tree: FrontTree, team: Team, system: System, shapes: Shapes, compressed: np.ndarray
    ) -> None:
        self.tree, self.team, self.compressed = tree, team, compressed
        self._numeric, self._own_flops = Numeric(tree, team), shapes.flops
        self.records = self.own_records = self._numeric.records

    def serves(self, tree: FrontTree, compressed: np.ndarray) -> bool:
        return tree is self.tree

    @property
    def is_compressed(self) -> bool:
        return self._ranks.any((self.records["hss_rank"] >= 0).any())

    def total(self, name: str) -> Any:
        """Of a field of the records, over all fronts."""
        return self._ranks.sum(self.records[name].sum())

    def factor(
        self,
        system: System,
        compressed: np.ndarray,
        skipped: np.ndarray,
        *,
        near_null: np.ndarray,
        **settings: Any,
    ) -> None:
        """`near_null` has this rank's rows."""
        self.compressed = compressed
        self._numeric.factor(
            system.lines(), *self._arrangement(system), (near_null,) * 2, compressed, skipped, **settings
        )

    def layout(self) -> tuple[FrontTree, dict[str, np.ndarray]]:
        """This rank's tree, and what else `restored` needs, under the names of the file format."""
        return self.tree, {"compressed": self.compressed}

    def save(self, target: np.ndarray | None = None) -> int:
        """Into an array of zero bytes, if one is given. Returns their count."""
        return self._numeric.save(target)

    @classmethod
    def restored(
        cls, tree: FrontTree, team: Team, system: System, arrays: dict[str, np.ndarray], compression: str
    ) -> Fronts:
        """They serve for solves alone. `arrays` are those of `layout`, and as "fronts" that of `save`."""
        fronts = cls.__new__(cls)
        fronts.tree, fronts.team, fronts.compressed = tree, team, arrays["compressed"]
        compressed = fronts._restore_layout(system, arrays)
        orders, scales = fronts._arrangement(system)
        fronts._numeric.load(
            arrays["fronts"], orders, scales, compressed, compression=compression, symmetry=system.symmetry
        )
        return fronts

    def _restore_layout(self, system: System, arrays: dict[str, np.ndarray]) -> np.ndarray:
        """Returns which of this rank's fronts are compressed."""
        self._numeric = Numeric(self.tree, self.team)
        return self.compressed

    def _arrangement(self, system: System) -> tuple[Pair, Pair]:
        """The orders and the scales, of the rows and of the columns."""
        order, scaling = self.tree.order, system.scaling
        columns = order if scaling.column_order is None else scaling.column_order[order]
        return (order, columns), (scaling.rows, scaling.columns)

    def solve(self, block: np.ndarray, side: int, result: np.ndarray | None = None) -> np.ndarray:
        return self._numeric.solve(block, side, result)

    def discard_used_entries(self) -> None:
        """During `factor`. Here they are the caller's."""

    def fraction_done(self) -> float:
        """During `factor`."""
        return float(
            self._own_flops[self.own_records["nanoseconds"] > 0].sum() / (self._own_flops.sum() or 1)
        )

    def largest_multipliers(self) -> np.ndarray:
        return self._numeric.largest_multipliers()

    def root_blocks(self) -> list[tuple[int, int, int]]:
        """Of the root that has the most pivots."""
        tree = self.layout()[0]
        pivots = np.diff(tree.pivot_start) * self._answers_for(tree.parent < 0)
        offer = int(pivots.max(initial=0)), self._numeric.blocks(int(pivots.argmax())) if pivots.any() else []
        return max(self._ranks.listed(offer))[1]

    def _answers_for(self, fronts: np.ndarray) -> np.ndarray:
        """Those of the flagged fronts of `layout` whose first rank this is."""
        return fronts
