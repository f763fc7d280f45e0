"""The choices behind one numeric factorization."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pcstrum._analysis.symbolic.tree import FrontTree
from pcstrum._fronts.kinds import KINDS, Kind
from pcstrum._solver.costs import Costs
from pcstrum._solver.options import Options

if TYPE_CHECKING:
    from pcstrum._solver.system import System

PRECISIONS = {"half": (False, True), "single": (False, False), "mixed": (True, True), "double": (True, False)}
_VANISHED_SINGLE = 6e-6  # eps^(3/4): below this, a pivot in single precision is mostly rounding error
_VANISHED_DOUBLE = 1e-22  # far below any sum of rounding errors, so as good as zero
_NOISE = 16 * 2.0**-52  # a column of the scaled matrix that has fallen to this is all rounding errors
_PINNED = 2.0**100  # in place of a null pivot: it leaves nothing of its unknown, or of its equation
_SAMPLES = 128  # the paper's choice, for the first round and for each later one


@dataclass(frozen=True, eq=False)
class Plan:
    compression: str = "none"
    rtol: float = 0.0
    min_separator: int = 1
    double: bool = True
    half: bool = False  # the borders are stored in half the bytes
    direct: bool = False  # one application is to solve the system
    pivoting: bool = False  # by threshold, with delays
    whole_tree: bool = False  # rank 0 analyses the whole matrix
    merges: tuple[np.ndarray, ...] = ()  # in turn, flags for the fronts that are merged into their parents
    match: bool = False  # even at the cost of symmetry
    undivided: bool = False  # a reducible matrix is factored as a whole
    rescalings: int = 0  # from a unit diagonal to Ruiz's equilibration, and back again
    other_nullity: int = 0  # that was found under the other of those two scalings
    null_pivot: float = 0.0  # see `null_bound`
    stiffening: float = 0.0  # the share by which the diagonal is enlarged
    revised: bool = False  # by a remedy
    weaker: Plan | None = None  # the plan that this one is to improve on
    settled: bool = False  # for this one, since a stronger one does not fit the memory
    reasons: tuple[str, ...] = ()

    @property
    def kind(self) -> Kind:
        """Of the large fronts."""
        return KINDS[self.compression]

    @property
    def precision(self) -> str:
        return next(name for name, flags in PRECISIONS.items() if flags == (self.double, self.half))

    @property
    def equilibrated(self) -> bool:
        return self.rescalings == 1

    @property
    def preparation(self) -> tuple[bool, ...]:
        """Plans that agree in this can share a `System`."""
        return self.match, self.undivided, self.equilibrated

    @property
    def null_bound(self) -> float:
        """A pivot is pinned if its row and column have no larger entry; 0 if none is."""
        reveals_rank = self.pivoting and self.precision == "double" and self.compression == "none"
        return self.null_pivot or _NOISE * reveals_rank

    def in_precision(self, name: str) -> Plan:
        double, half = PRECISIONS[name]
        return replace(self, double=double, half=half)

    def because(self, reason: str, **changes: Any) -> Plan:
        return replace(self, reasons=(*self.reasons, reason), **changes)

    def dtype(self, of_matrix: np.dtype) -> np.dtype:
        """Of the factors."""
        return np.dtype(("FD" if of_matrix.kind == "c" else "fd")[self.double])

    def compressed_fronts(self, options: Options, tree: FrontTree, costs: Costs) -> np.ndarray:
        selected = (costs.pivots >= self.min_separator) & (self.compression != "none")
        if options.switch_level is not None:
            selected &= tree.level < options.switch_level
        # A dense front cannot take a structured update.
        return tree.with_ancestors(selected) if self.kind.fully_structured else selected

    def leaf_size(self, options: Options) -> int:
        return options.leaf_size or self.kind.leaf_size

    def pivot_settings(self, system: System) -> dict[str, Any]:
        """Tiny pivots stay as they are for as long as they mean anything: a stiff inclusion has true ones."""
        tiny, replacement = (_VANISHED_DOUBLE, 2.0**-52) if self.double else (_VANISHED_SINGLE,) * 2
        if self.null_bound:
            tiny, replacement = self.null_bound, _PINNED
        elif self.kind.fully_structured:  # these fronts hardly pivot, and need their growth bounded
            tiny = replacement = 0.0
        return {
            "pivot_rule": {"tiny": tiny, "replacement": system.sign * replacement},
            "threshold_pivoting": self.pivoting,
            "stiffening": self.stiffening,
        }

    def sampling(self, options: Options) -> dict[str, Any]:
        return {
            "rtol": self.rtol,
            "atol": options.atol or 0.0,
            "samples": options.samples or _SAMPLES,
            "sample_increment": options.sample_increment or _SAMPLES,
            "power_iterations": options.power_iterations,
            "seed": options.seed,
            "uniform": options.distribution == "uniform",
        }
