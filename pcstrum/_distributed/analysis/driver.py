"""The ordering and the symbolic factorization of each rank's pieces, joined into one distributed tree.

A subdomain becomes a forest of fronts, and a top separator a single front. The update rows of that are its
boundary: the vertices of its ancestors that it or its descendants touch.
"""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from pcstrum._analysis.ordering.graph import Subdomain, ranges
from pcstrum._analysis.ordering.orderings import order_subdomain
from pcstrum._analysis.symbolic import etree
from pcstrum._analysis.symbolic.clustering import cluster_separators
from pcstrum._analysis.symbolic.tree import FrontTree, fronts_in_order, vertices_of
from pcstrum._analysis.symbolic.update_rows import update_indices
from pcstrum._distributed.analysis.dissection import dissect_top
from pcstrum._distributed.analysis.graph import distributed_graph
from pcstrum._distributed.analysis.pieces import Directory, Piece, deal_pieces
from pcstrum._distributed.ranks import MpiRanks
from pcstrum._distributed.routes import Route, offsets
from pcstrum._distributed.trees import DistributedTree
from pcstrum._solver.analysis import Analysis, Method
from pcstrum._solver.system import System

_ORDERING = "dissection"


class DistributedAnalysis(Analysis):
    """The trees of its pieces end in a front for the halo, if they have one, which the joined tree lacks."""

    def _outline(self, system: System, method: Method) -> FrontTree:
        ranks = cast(MpiRanks, self._ranks)
        graph, self.fields = distributed_graph(system.matrix, system.symmetric_pattern)
        self._top = top = dissect_top(graph)
        self._directory, self._places = Directory(top, ranks), offsets(top.unknowns)
        self._pieces = deal_pieces(graph, top, self._directory)
        self._top = replace(top, levels=top.levels[:, :0].copy())
        del graph
        self._trees = [self._fronts_of(piece) for piece in self._pieces]
        self._boundaries = self._find_boundaries(ranks)
        self._boundary_weights = self._directory.ask(
            self._boundaries, [piece.graph.weight[: piece.size] for piece in self._pieces]
        )
        counts = np.zeros(len(top.parent), np.int64)
        for piece, tree in zip(self._pieces, self._trees):
            counts[piece.number] = _front_count(piece, tree)
        self._first_fronts = offsets(ranks.sum(counts))
        return self._joined_tree([])

    def _fronts_of(self, piece: Piece) -> FrontTree:
        top = self._top
        if top.is_separator[piece.number]:
            return fronts_in_order(piece.graph, np.arange(piece.size, dtype=np.int32), _ORDERING, as_one=True)
        subdomain = Subdomain(piece.size, int(top.vertices.sum()), piece.levels, top.exponent[piece.number])
        return fronts_in_order(piece.graph, order_subdomain(piece.graph, subdomain, self._threads), _ORDERING)

    def _find_boundaries(self, ranks: MpiRanks) -> list[np.ndarray]:
        """From the deepest pieces up, each tells its parent."""
        top, depth = self._top, etree.levels(self._top.parent)
        ends = {piece.number: self._directory.starts[piece.number + 1] for piece in self._pieces}
        found = {piece.number: piece.halo[piece.halo >= ends[piece.number]] for piece in self._pieces}
        for level in range(depth.max(initial=0), 0, -1):
            children = [number for number in found if depth[number] == level]
            names = _joined([found[number] for number in children], np.int32)
            parents = np.repeat(top.parent[children], [len(found[number]) for number in children])
            route = Route(ranks, top.home[parents])
            names, parents = route.send(names), route.send(parents)
            for number in np.unique(parents).tolist():
                found[number] = np.union1d(
                    found[number], names[(parents == number) & (names >= ends[number])]
                )
        return list(found.values())

    def _finished(self, system: System, selected: np.ndarray, cluster_size: int) -> FrontTree:
        if self._is_finished:
            graph = distributed_graph(system.matrix, system.symmetric_pattern)[0]
            self._pieces = deal_pieces(graph, self._top, self._directory)
        pieces, trees, places = self._pieces, [], []
        starts = offsets(np.array([_front_count(*each) for each in zip(pieces, self._trees)], int))
        for piece, tree, flags in zip(pieces, self._trees, np.split(selected, starts[1:-1])):
            trees.append(cluster_separators(tree, piece.graph, flags, cluster_size, self._threads))
            first_members = etree.inverse(trees[-1].order)[piece.graph.member_start[: piece.size]]
            places.append(first_members + np.int32(self._places[piece.number]))
        self._trees = trees
        boundaries = zip(self._directory.ask(self._boundaries, places), self._boundary_weights)
        analysed = self._joined_tree(
            [self._updates(piece, tree, *each) for piece, tree, each in zip(pieces, trees, boundaries)]
        )
        del self._pieces  # few plans cluster a second time
        return analysed

    def _updates(self, piece: Piece, tree: FrontTree, places: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The update rows of its fronts, from the places and weights of its boundary's vertices."""
        ascending = np.argsort(places)
        boundary = ranges(places[ascending], weights[ascending]).astype(np.int32)
        if self._top.is_separator[piece.number]:
            return boundary
        order, vertex_start = vertices_of(tree, piece.graph)
        order = np.concatenate([order[: piece.size], (piece.size + ascending).astype(np.int32)])
        layout = tree.pivot_start, tree.parent, tree.update_start
        own = np.arange(*self._places[piece.number : piece.number + 2], dtype=np.int32)
        return np.r_[own, boundary].take(
            update_indices(piece.graph, order, vertex_start, *layout, self._threads)
        )

    def _joined_tree(self, updates: list[np.ndarray]) -> DistributedTree:
        top, depth, before = self._top, etree.levels(self._top.parent), 0
        by_front, names, paths = [np.empty((8, 0), np.int64)], [], []
        for piece, tree, boundary in zip(self._pieces, self._trees, self._boundary_weights):
            k, count, unknowns = piece.number, _front_count(piece, tree), len(piece.members)
            first, inner, is_top = self._first_fronts[k], tree.parent[:count], top.is_separator[k]
            is_root = (inner < 0) | (inner == count)
            above = self._first_fronts[top.parent[k]] if top.parent[k] >= 0 else -1
            rows = [
                np.diff(tree.pivot_start)[:count],
                [boundary.sum()] if is_top else np.diff(tree.update_start)[:count],
                np.where(is_root, -1, before + inner),
                depth[k] + tree.level[:count] - (len(piece.halo) > 0),
                first + np.arange(count),
                np.where(is_root, above, first + inner),
                self._places[k] + tree.pivot_start[:count],
                np.full(count, is_top),
            ]
            by_front.append(np.array(rows, np.int64))
            names.append(piece.members[tree.order[:unknowns]])
            paths.append(tree.cluster_path[:unknowns])
            before += count
        pivots, update_sizes, parent, level, numbers, parent_numbers, places, is_top = np.hstack(by_front)
        return DistributedTree(
            order=_joined(names, np.int32),
            pivot_start=offsets(pivots).astype(np.int32),
            parent=parent.astype(np.int32),
            level=level.astype(np.int32),
            update_start=offsets(update_sizes),
            update_index=_joined(updates, np.int32),
            update_position=np.empty(0, np.int32),
            cluster_path=_joined(paths, np.uint32),
            ordering=_ORDERING,
            ranks=self._ranks,
            numbers=numbers.copy(),
            parent_numbers=parent_numbers.copy(),
            places=places.copy(),
            is_top=is_top > 0,
        )


def _front_count(piece: Piece, tree: FrontTree) -> int:
    return len(tree.parent) - (len(piece.halo) > 0)


def _joined(arrays: list[np.ndarray], dtype: type) -> np.ndarray:
    return np.concatenate([np.empty(0, dtype), *arrays])
