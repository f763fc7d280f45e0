"""All that is computed from the pattern alone, and kept for the next matrix with that pattern."""

from __future__ import annotations

import numpy as np

from pcstrum._analysis.clustering import cluster_separators
from pcstrum._analysis.delay import delay_fronts
from pcstrum._analysis.graph import Graph, symmetric_graph
from pcstrum._analysis.tree import build_tree
from pcstrum._solver.system import System


class Analysis:
    def __init__(
        self,
        system: System,
        digest: bytes,
        *,
        ordering: str,
        grid: tuple[int, ...] | None,
        coordinates: np.ndarray | None,
        threads: int,
    ) -> None:
        self.digest, self.column_order, self._threads = digest, system.scaling.column_order, threads
        self._graph: Graph | None = None
        self.tree = build_tree(
            self._graph_of(system), ordering=ordering, grid=grid, coordinates=coordinates, threads=threads
        )
        self._clustered = np.zeros(len(self.tree.parent), bool)

    def serves(self, system: System, digest: bytes) -> bool:
        old, new = self.column_order, system.scaling.column_order
        if old is None or new is None:
            return digest == self.digest and old is new
        return digest == self.digest and np.array_equal(old, new)

    def cluster(self, system: System, selected: np.ndarray, leaf_size: int) -> None:
        """Reorder the selected separators, unless that is done. The graph is then let go."""
        if (selected & ~self._clustered).any():
            # Bisections are not exactly even, so a cluster may need one more than the count suggests.
            cluster_size = max(3 * leaf_size // 4, 1)
            self.tree = cluster_separators(
                self.tree, self._graph_of(system), selected, cluster_size, self._threads
            )
            self._clustered = selected
        self._graph = None

    def delay(self, fronts: np.ndarray) -> None:
        """Merge these fronts into their parents."""
        self.tree = delay_fronts(self.tree, fronts, self._threads)
        self._clustered = np.zeros(len(self.tree.parent), bool)

    def _graph_of(self, system: System) -> Graph:
        if self._graph is None:
            self._graph = symmetric_graph(
                system.matrix.indptr,
                system.matrix.indices,
                column_order=self.column_order,
                symmetric_pattern=system.symmetric_pattern,
                threads=self._threads,
            )
        return self._graph
