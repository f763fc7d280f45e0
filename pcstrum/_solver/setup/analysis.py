"""All that is computed from the pattern alone, and kept for the next matrix with that pattern."""

from __future__ import annotations

import operator
from dataclasses import replace
from typing import Any

import numpy as np

from pcstrum._analysis.ordering.graph import Graph, symmetric_graph
from pcstrum._analysis.symbolic.clustering import cluster_separators
from pcstrum._analysis.symbolic.merging import merge_fronts
from pcstrum._analysis.symbolic.tree import FrontTree, outline_tree, with_updates
from pcstrum._solver.hints import MOST_FIELDS
from pcstrum._solver.system import System

_LONG_ARRAYS = "order", "update_index", "update_position", "cluster_path"


class Analysis:
    """Rank 0 does the work. The other ranks have the outline of its tree, without the long arrays."""

    def __init__(
        self,
        system: System,
        key: object,
        *,
        ordering: str,
        grid: tuple[int, ...] | None,
        coordinates: np.ndarray | None,
        threads: int,
    ) -> None:
        self._key, self.column_order, self._threads = key, system.scaling.column_order, threads
        self._ranks = system.matrix.partition.ranks
        points: list[Any] = self._ranks.gather(coordinates if ordering == "geometric" else None)
        points = [own for own in points if own is None or len(own)]
        coordinates = np.concatenate(points) if points and all(own is not None for own in points) else None
        self._graph, self._is_finished = self._graph_of(system), False
        self.tree = self._shared(
            self._graph
            and outline_tree(
                self._graph, ordering=ordering, grid=grid, coordinates=coordinates, threads=threads
            )
        )
        self._clustered, self._cluster_size = np.zeros(len(self.tree.parent), bool), 0
        self._merges: tuple[np.ndarray, ...] = ()
        self.fields = np.empty(0, np.int8)  # by this rank's indices, once any front is clustered

    def serves(self, system: System, key: object, merges: tuple[np.ndarray, ...]) -> bool:
        if len(self._merges) > len(merges) or any(map(operator.is_not, self._merges, merges)):
            return False
        old, new = self.column_order, system.scaling.column_order
        same_order = old is new if old is None or new is None else np.array_equal(old, new)
        return self._ranks.all(key == self._key and same_order)

    def finish(self, system: System, selected: np.ndarray, leaf_size: int) -> None:
        """Cluster the selected separators and find the update rows, unless that is done."""
        # Bisections are not exactly even, so a cluster may need one more than the count suggests.
        size, threads = max(3 * leaf_size // 4, 1), self._threads
        if self._is_finished and not (selected & ~(self._clustered & (size == self._cluster_size))).any():
            return
        with self._ranks.together():
            graph = self._graph_of(system) if self._is_finished else self._graph
            clustered = graph and cluster_separators(self.tree, graph, selected, size, threads)
            tree = self._shared(graph and clustered and with_updates(clustered, graph, threads))
            if selected.any():
                self.fields = system.matrix.partition.spread(
                    graph.fields(MOST_FIELDS) if graph else np.empty(0, np.int8)
                )
        self.tree, self._graph, self._is_finished = tree, None, True
        self._clustered, self._cluster_size = selected, size

    def merge(self, system: System, merges: tuple[np.ndarray, ...]) -> None:
        """Merge fronts into their parents, by those of the plan's `merges` that are new."""
        for fronts in merges[len(self._merges) :]:
            self.finish(system, np.zeros(len(fronts), bool), 1)
            merged = merge_fronts(self.tree, fronts, self._threads) if self._ranks.rank == 0 else None
            self.tree, self._merges = self._shared(merged), (*self._merges, fronts)
            self._clustered = np.zeros(len(self.tree.parent), bool)

    def _shared(self, tree: Any) -> FrontTree:
        outline = self._ranks.broadcast(tree and replace(tree, **dict.fromkeys(_LONG_ARRAYS, np.empty(0))))
        return tree or outline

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
