"""The graph of a distributed matrix. As in `Graph`, a vertex stands for unknowns that are alike."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import scipy.sparse as sp

from pcstrum._analysis.ordering import adjacency
from pcstrum._analysis.ordering.graph import MAX_BLOCK_SIZE, block_size_of, fields_of
from pcstrum._distributed.analysis import passes
from pcstrum._distributed.ranks import MpiRanks
from pcstrum._distributed.routes import Route, Selection, offsets, run_of
from pcstrum._distributed.rows import RowPartition
from pcstrum._distributed.selection import localize, take_rows
from pcstrum._policy import thresholds
from pcstrum._solver.matrix import Matrix

_EVERY_BLOCK = 840  # rows: a multiple of each block size
_SAMPLED_ROWS = 2 * _EVERY_BLOCK
_FOLDED_COLUMNS = 1009 * _EVERY_BLOCK  # a period that no mesh is likely to have


@dataclass(frozen=True, eq=False)
class DistributedGraph:
    """A rank has the neighbours of its own vertices. It numbers those first, and then its ghosts."""

    ranks: MpiRanks
    starts: np.ndarray  # of each rank's vertices, by name
    ghosts: Selection
    indptr: np.ndarray
    indices: np.ndarray
    member_start: np.ndarray
    members: np.ndarray  # the names of the own vertices' unknowns

    @property
    def size(self) -> int:
        return len(self.indptr) - 1

    @property
    def first(self) -> int:
        return int(self.starts[self.ranks.rank])

    @cached_property
    def weight(self) -> np.ndarray:
        return np.diff(self.member_start)

    @cached_property
    def names(self) -> np.ndarray:
        return _names(self.first, self.size, self.ghosts.names)

    def extended(self, own: np.ndarray) -> np.ndarray:
        return np.concatenate([own, self.ghosts.fetch(own)])

    def route_to_owners(self, names: np.ndarray) -> Route:
        return Route(self.ranks, run_of(self.starts, names))


def distributed_graph(matrix: Matrix, symmetric_pattern: bool) -> tuple[DistributedGraph, np.ndarray]:
    """That of A + A^T, and the field of each of the rank's unknowns."""
    partition = cast(RowPartition, matrix.partition)
    assert partition.outside
    ranks, names = partition.ranks, _names(partition.first, matrix.size, partition.outside.ghosts.names)
    rows, block_size = np.arange(matrix.size, dtype=np.int32), _common_block_size(matrix, partition)
    leader, rank, weight = passes.twins(matrix, names, partition.extended(passes.fingerprints(matrix, names)))
    if ranks.sum(np.count_nonzero(leader == rows)) <= partition.starts[-1] // block_size:
        graph = _merged(matrix, leader, np.ones(matrix.size, np.int32))
    else:
        leader = np.maximum(rows - names[: matrix.size] % block_size, 0)
        leader = np.where(_is_in_unrelated_block(matrix, leader, names // block_size), rows, leader)
        graph = _merged(matrix, leader, np.bincount(leader).astype(np.int32))
        rank, weight = rows - leader, np.repeat(graph.weight, graph.weight)
    return graph if symmetric_pattern else _symmetrized(graph), fields_of(rank, weight, ranks)


def _names(first: int, size: int, ghosts: np.ndarray) -> np.ndarray:
    return np.concatenate([np.arange(first, first + size, dtype=np.int32), ghosts])


def _common_block_size(matrix: Matrix, partition: RowPartition) -> int:
    """Each rank votes by some rows from its middle."""
    start = (partition.first + matrix.size // 2) // _EVERY_BLOCK * _EVERY_BLOCK - partition.first
    votes = np.zeros(MAX_BLOCK_SIZE + 1, np.int64)
    if 0 <= start <= matrix.size - _SAMPLED_ROWS:
        lengths, columns, _ = partition.whole_rows(
            matrix.indptr, matrix.indices, slice(start, start + _SAMPLED_ROWS)
        )
        folded = (columns - (partition.first + start)) % _FOLDED_COLUMNS
        votes[block_size_of(offsets(lengths), folded, _FOLDED_COLUMNS)] = matrix.size
    return max(int(partition.ranks.sum(votes).argmax()), 1)


def _is_in_unrelated_block(matrix: Matrix, leader: np.ndarray, block_of: np.ndarray) -> np.ndarray:
    """The sample speaks for most blocks only: a few pressures may follow the velocities.

    A block whose rows all start and end in the same blocks is not read.
    """
    if matrix.size:
        localize(block_of, block_of[0], block_of[matrix.size - 1] + 1)
    ends = passes.ends_of_rows(matrix, block_of)
    suspects = np.unique(leader[ends != ends[leader]])
    counts = np.bincount(leader)[suspects].astype(np.int32)
    indptr, _, widest = passes.quotient(matrix, block_of, suspects, counts)
    return np.isin(leader, suspects[np.diff(indptr) > thresholds.MERGED_GROWTH * (widest + 1)])


def _merged(matrix: Matrix, leader: np.ndarray, rows_read: np.ndarray) -> DistributedGraph:
    """Each unknown joins its leader, which may be a ghost."""
    partition = cast(RowPartition, matrix.partition)
    ranks, is_leader = partition.ranks, leader == np.arange(matrix.size)
    leaders = np.flatnonzero(is_leader).astype(np.int32)
    starts = offsets(np.array(ranks.listed(len(leaders))))
    first, end = map(int, starts[ranks.rank : ranks.rank + 2])
    vertex_names = partition.extended(np.cumsum(is_leader, dtype=np.int32) + (first - 1))[leader]
    vertex_of = partition.extended(vertex_names)
    ghosts = Selection(ranks, starts, localize(vertex_of, first, end))
    indptr, indices, _ = passes.quotient(matrix, vertex_of, leaders, rows_read[leaders])
    route = Route(ranks, run_of(starts, vertex_names))
    member_start, order = adjacency.group(route.send(vertex_names) - first, len(leaders))
    members = route.send(np.arange(partition.first, partition.first + matrix.size, dtype=np.int32))[order]
    return DistributedGraph(ranks, starts, ghosts, indptr, indices, member_start, members)


def _symmetrized(graph: DistributedGraph) -> DistributedGraph:
    """Both ends of an edge without a reverse are lopsided, so only the edges among those need travel."""
    excess = passes.excess_of_heads(graph, passes.hashes(graph.names))
    graph.ghosts.combine(excess[graph.size :], np.add, excess[: graph.size])
    is_lopsided = excess[: graph.size] != 0
    if not graph.ranks.any(is_lopsided.any()):
        return graph
    lopsided = np.flatnonzero(is_lopsided).astype(np.int32)
    degrees, ends = take_rows(graph.indptr, graph.indices, lopsided)
    tails, heads = np.repeat(graph.names[lopsided], degrees), graph.names[ends]
    is_doubtful = graph.extended(is_lopsided)[ends]
    route = graph.route_to_owners(heads[is_doubtful])
    rows = np.concatenate([tails, route.send(heads[is_doubtful])]) - graph.first
    columns = np.concatenate([heads, route.send(tails[is_doubtful])])
    mended = sp.csr_array((np.ones(len(rows), bool), (rows, columns)), (graph.size, graph.starts[-1]))
    degrees, indices = take_rows(
        np.concatenate([graph.indptr[:-1], graph.indptr[-1] + mended.indptr.astype(np.int64)]),
        np.concatenate([graph.names[graph.indices], mended.indices], dtype=np.int32),
        np.arange(graph.size, dtype=np.int32) + np.int32(graph.size) * is_lopsided,
    )
    ghosts = Selection(graph.ranks, graph.starts, localize(indices, graph.first, graph.first + graph.size))
    return replace(graph, ghosts=ghosts, indptr=offsets(degrees), indices=indices)
