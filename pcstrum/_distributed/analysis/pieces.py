"""The subdomains and top separators, each with its graph, on the ranks that analyse them.

The vertices are renamed so that those of a piece are consecutive, and follow those of its descendants.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pcstrum._analysis.ordering import adjacency
from pcstrum._analysis.ordering.graph import Graph, ranges
from pcstrum._distributed.analysis.dissection import Dissection
from pcstrum._distributed.analysis.graph import DistributedGraph
from pcstrum._distributed.ranks import MpiRanks
from pcstrum._distributed.routes import Route, offsets, run_of
from pcstrum._distributed.selection import localize, take_rows


@dataclass(frozen=True, eq=False)
class Piece:
    number: int
    size: int  # of its own vertices, which come first in its graph
    graph: Graph  # whose unknowns are numbered vertex by vertex
    halo: np.ndarray  # the names of the other vertices
    members: np.ndarray  # the names of its own unknowns
    levels: np.ndarray


class Directory:
    """Where the renamed vertices are at home."""

    def __init__(self, top: Dissection, ranks: MpiRanks) -> None:
        self._ranks, self._home, self.starts = ranks, top.home, offsets(top.vertices)
        self._own_starts = offsets(top.vertices * (top.home == ranks.rank))

    def ask(self, names: list[np.ndarray], values: list[np.ndarray]) -> list[np.ndarray]:
        """For each list of names, their int32 values. A rank knows those of its pieces' own vertices."""
        asked, known = (np.concatenate([np.empty(0, np.int32), *each]) for each in (names, values))
        route = Route(self._ranks, self._home[run_of(self.starts, asked)])
        asked = route.send(asked)
        answers = route.reply(known[asked + (self._own_starts - self.starts)[run_of(self.starts, asked)]])
        return np.split(answers, np.cumsum([len(each) for each in names], dtype=int))[:-1]


def deal_pieces(graph: DistributedGraph, top: Dissection, directory: Directory) -> list[Piece]:
    """This rank's, in order."""
    route, own = Route(graph.ranks, top.home[top.piece]), np.flatnonzero(top.home == graph.ranks.rank)
    starts, order = adjacency.group(route.send(top.piece), len(top.home))
    names = np.empty(len(order), np.int32)
    names[order] = ranges(directory.starts[own], top.vertices[own])
    rows = [order[starts[number] : starts[number + 1]] for number in own]

    def by_piece(lists: tuple[np.ndarray, np.ndarray]) -> list[tuple[np.ndarray, np.ndarray]]:
        return [take_rows(*lists, each) for each in rows]

    names = graph.extended(route.reply(names))
    neighbours = by_piece(route.send_lists(graph.indptr, graph.indices, names=names))
    unknowns, levels = by_piece(route.send_lists(graph.member_start, graph.members)), route.send(top.levels)
    halos = [localize(each[1], *directory.starts[k : k + 2]) for k, each in zip(own, neighbours)]
    halo_weights = directory.ask(halos, [weights for weights, _ in unknowns])
    return [
        Piece(
            number,
            len(rows[k]),
            _with_halo(*neighbours[k], np.concatenate([unknowns[k][0], halo_weights[k]])),
            halos[k],
            unknowns[k][1],
            levels.take(rows[k], axis=0),
        )
        for k, number in enumerate(own.tolist())
    ]


def _with_halo(degrees: np.ndarray, indices: np.ndarray, weight: np.ndarray) -> Graph:
    """The halo's vertices get the reverse of the edges that lead to them."""
    size, leaving = len(degrees), np.flatnonzero(indices >= len(degrees))
    starts, order = adjacency.group(indices[leaving] - size, len(weight) - size)
    indptr = offsets(np.concatenate([degrees, np.diff(starts)]))
    return Graph(
        indptr,
        np.concatenate([indices, run_of(indptr, leaving)[order].astype(np.int32)]),
        weight,
        offsets(weight).astype(np.int32),
        np.arange(weight.sum(), dtype=np.int32),
        np.repeat(np.arange(len(weight), dtype=np.int32), weight),
    )
