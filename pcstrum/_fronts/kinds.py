"""The table of the kinds of front, by the value of the option `compression`."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module


@dataclass(frozen=True)
class Kind:
    """Where a kind of front is implemented, and the defaults that suit it."""

    folder: str  # its module `front` has the instance `KIND` of `interface.FrontKind`
    most_iterations: int  # for six digits; with more it is cheaper or safer to factor again
    rtol: float = 0.0  # to start from
    tightening: float = 5  # of rtol, in one step
    least_rtol: float = 3e-3  # with a tighter one, exact factors are cheaper
    min_separator: tuple[int, int] = 1, 1  # the fewest pivots worth compressing: real, and complex
    leaf_size: int = 64
    least_single_rtol: float = 0.0  # a tighter tolerance needs double precision
    # The front is never formed. So it is unsymmetric, it hardly pivots, and its parent is of the same kind.
    fully_structured: bool = False

    def load(self) -> object:
        """On demand, since the options must be readable where the compiled modules do not load."""
        return import_module(f"pcstrum._fronts.{self.folder}.front").KIND


KINDS = {
    "none": Kind("dense", most_iterations=10),
    "blr": Kind(
        "blr",
        most_iterations=25,
        rtol=5e-4,
        tightening=30,
        least_rtol=1e-6,
        min_separator=(128, 64),
        leaf_size=128,
    ),
    "randomized": Kind(
        "randomized",
        most_iterations=100,
        rtol=0.02,
        min_separator=(300, 300),
        leaf_size=128,
        least_single_rtol=1e-4,
        fully_structured=True,
    ),
    "scaled": Kind(
        "scaled",
        most_iterations=40,
        rtol=0.05,
        min_separator=(128, 64),  # a complex entry that is saved spares four times the flops
        least_single_rtol=2e-3,  # a Gram matrix halves the digits
    ),
}
