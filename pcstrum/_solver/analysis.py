"""All that is computed from the pattern alone, and kept for the next matrix with that pattern."""

from __future__ import annotations

import operator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcstrum._analysis.ordering.graph import Graph, symmetric_graph
from pcstrum._analysis.symbolic.clustering import cluster_separators
from pcstrum._analysis.symbolic.merging import merge_fronts
from pcstrum._analysis.symbolic.tree import FrontTree, outline_tree, with_updates
from pcstrum._solver.system import System


@dataclass(frozen=True, eq=False)
class Method:
    ordering: str
    grid: tuple[int, ...] | None
    coordinates: np.ndarray | None  # of this rank's nodes
    threads: int


class Analysis:
    """Rank 0 does the work, and the other ranks' trees are empty; `_distributed` has the kind for all."""

    def __init__(self, system: System, key: object, method: Method) -> None:
        self._key, self.column_order, self._threads = key, system.scaling.column_order, method.threads
        self._ranks, self._is_finished = system.matrix.partition.ranks, False
        self.fields = np.empty(0, np.int8)  # by this rank's rows, once any front is clustered
        self._graph: Graph | None = None  # until it is finished
        self.tree = self._outline(system, method)
        self._clustered, self._cluster_size = np.zeros(len(self.tree.parent), bool), 0
        self._merges: tuple[np.ndarray, ...] = ()

    def serves(self, system: System, key: object, merges: tuple[np.ndarray, ...]) -> bool:
        if len(self._merges) > len(merges) or any(map(operator.is_not, self._merges, merges)):
            return False
        old, new = self.column_order, system.scaling.column_order
        same_order = old is new if old is None or new is None else np.array_equal(old, new)
        return self._ranks.all(key == self._key and same_order)

    def finish(self, system: System, selected: np.ndarray, leaf_size: int) -> None:
        """Cluster the selected separators and find the update rows, unless that is done."""
        # Bisections are not exactly even, so a cluster may need one more than the count suggests.
        size = max(3 * leaf_size // 4, 1)
        missing = selected & ~(self._clustered & (size == self._cluster_size))
        if self._is_finished and not self._ranks.any(missing.any()):
            return
        with self._ranks.together():
            tree = self._finished(system, selected, size)
        self.tree, self._graph, self._is_finished = tree, None, True
        self._clustered, self._cluster_size = selected, size

    def merge(self, system: System, merges: tuple[np.ndarray, ...]) -> None:
        """Merge fronts of a whole tree into their parents, by those of the plan's `merges` that are new."""
        for fronts in merges[len(self._merges) :]:
            self.finish(system, np.zeros(len(fronts), bool), 1)
            self.tree, self._merges = merge_fronts(self.tree, fronts, self._threads), (*self._merges, fronts)
            self._clustered = np.zeros(len(self.tree.parent), bool)

    def _outline(self, system: System, method: Method) -> FrontTree:
        points: list[Any] = self._ranks.gather(method.coordinates if method.ordering == "geometric" else None)
        points = [own for own in points if own is None or len(own)]
        coordinates = np.concatenate(points) if points and all(own is not None for own in points) else None
        self._graph = graph = self._graph_of(system)
        tree = graph and outline_tree(
            graph, ordering=method.ordering, grid=method.grid, coordinates=coordinates, threads=self._threads
        )
        ordering = self._ranks.broadcast(tree.ordering if tree else "")
        return tree or FrontTree.empty(ordering)

    def _finished(self, system: System, selected: np.ndarray, cluster_size: int) -> FrontTree:
        graph, tree = self._graph_of(system) if self._is_finished else self._graph, self.tree
        if graph:
            tree = cluster_separators(tree, graph, selected, cluster_size, self._threads)
            tree = with_updates(tree, graph, self._threads)
        if self._ranks.any(selected.any()):
            self.fields = system.matrix.partition.spread(graph.fields() if graph else np.empty(0, np.int8))
        return tree

    def _graph_of(self, system: System) -> Graph | None:
        matrix = system.matrix
        if not (pattern := matrix.partition.gathered(matrix.indptr, matrix.indices)):
            return None
        return symmetric_graph(
            *pattern,
            column_order=self.column_order,
            symmetric_pattern=system.symmetric_pattern,
            threads=self._threads,
        )
