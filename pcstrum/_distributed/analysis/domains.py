"""The parts of a distributed graph that are being cut at one level of the dissection."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pcstrum._analysis.ordering.cuts import SIDES
from pcstrum._distributed.analysis import passes
from pcstrum._distributed.analysis.graph import DistributedGraph
from pcstrum._distributed.routes import Route

LOWER, UPPER, SEPARATOR, REMOVED = SIDES


@dataclass(frozen=True, eq=False)
class Domains:
    """A cut of them gives each own vertex a side, which is REMOVED outside them."""

    graph: DistributedGraph
    number: np.ndarray  # for each own vertex that of its domain, or -1
    leaders: np.ndarray  # for each domain the rank that takes the sequential steps

    @property
    def count(self) -> int:
        return len(self.leaders)

    @property
    def is_inside(self) -> np.ndarray:
        return self.number >= 0

    def only(self, flags: np.ndarray) -> Domains:
        """The others keep their numbers, but lose their vertices."""
        return Domains(
            self.graph, np.where(np.append(flags, False)[self.number], self.number, -1), self.leaders
        )

    def sizes(self) -> np.ndarray:
        return self.graph.ranks.sum(np.bincount(self.number + 1, minlength=self.count + 1)[1:])

    def weights(self, side: np.ndarray) -> np.ndarray:
        """For each domain those of LOWER, UPPER and SEPARATOR."""
        own = passes.histograms(self.number, side, self.graph.weight, (self.count, len(SIDES)))
        return self.graph.ranks.sum(own[:, :REMOVED].astype(float))

    def route_to_leaders(self, numbers: np.ndarray) -> Route:
        return Route(self.graph.ranks, self.leaders[numbers])

    def led(self, arrived_numbers: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Each domain of which rows have arrived here, with those rows."""
        for domain in np.flatnonzero(self.leaders == self.graph.ranks.rank):
            if len(rows := np.flatnonzero(arrived_numbers == domain).astype(np.int32)):
                yield int(domain), rows


def cut_costs(weights: np.ndarray) -> np.ndarray:
    """`cut_cost` of domain.pxd, for each row of `Domains.weights`."""
    lower, upper, separator = weights.T
    with np.errstate(all="ignore"):
        return np.where(
            lower * upper > 0, (separator + 0.01) * (lower + upper) ** 2 / (4 * lower * upper), np.inf
        )
