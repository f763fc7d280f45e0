"""The undirected graph of a matrix, on which the whole analysis works."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from pcstrum._analysis.ordering import adjacency
from pcstrum._policy import thresholds
from pcstrum._runtime.ranks import ALONE, Ranks

MOST_FIELDS = 6  # of a node, whose constants count as near-null vectors
SAMPLES = 48
MAX_BLOCK_SIZE = 8
TYPICAL_SHARE = 0.4  # of the unknowns in vertices of the commonest weight, that a typical weight has
LONG_ROW = 1000
CACHED_VERTICES = 10_000


@dataclass(frozen=True)
class Graph:
    """A graph without loops. A vertex stands for one or more unknowns, its members.

    They are indistinguishable or nearly so, and each counts as having the neighbours of all.
    """

    indptr: np.ndarray  # int64[vertices + 1]
    indices: np.ndarray  # int32: the neighbours of each vertex, in any order
    weight: np.ndarray  # int32[vertices]: the number of members
    member_start: np.ndarray  # int32[vertices + 1]
    members: np.ndarray  # int32[unknowns]
    vertex_of: np.ndarray  # int32[unknowns]

    @property
    def vertices(self) -> int:
        return len(self.weight)

    @property
    def unknowns(self) -> int:
        return len(self.members)

    @property
    def hub_degree(self) -> int:
        return hub_degree(self.vertices, len(self.indices))

    def fields(self) -> np.ndarray:
        rank = np.empty(self.unknowns, np.int32)
        rank[self.members] = np.arange(self.unknowns) - np.repeat(self.member_start[:-1], self.weight)
        return fields_of(rank, self.weight[self.vertex_of])

    def unknowns_of(self, vertices: np.ndarray) -> np.ndarray:
        """The members of a permutation of the vertices, in its order."""
        if self.vertices == self.unknowns:
            return self.members[vertices]
        weight = self.weight[vertices]
        shift = self.member_start[1:][vertices] - np.cumsum(weight, dtype=np.int32)
        return self.members[np.repeat(shift, weight) + np.arange(self.unknowns, dtype=np.int32)]


@dataclass(frozen=True)
class Subdomain:
    """The first `size` vertices of a graph that was cut from a larger one. The others are its halo."""

    size: int
    whole_size: int
    levels: np.ndarray  # uint16[size, fields]: see distances.pyx
    exponent: float  # see `Domain`


def fields_of(rank: np.ndarray, weight: np.ndarray, ranks: Ranks = ALONE) -> np.ndarray:
    """For each unknown its `rank` within its vertex, which tells the fields apart in any numbering.

    One whose vertex has less than a typical `weight`, such as a lone pressure, gets the number MOST_FIELDS.
    """
    by_weight = ranks.sum(np.bincount(weight, minlength=ranks.max(weight.max(initial=0)) + 1))
    typical = np.argmax(by_weight >= TYPICAL_SHARE * by_weight.max())
    return np.where(weight >= typical, np.minimum(rank, MOST_FIELDS), MOST_FIELDS).astype(np.int8)


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The numbers of several ranges, end to end."""
    return np.repeat(starts + lengths - np.cumsum(lengths), lengths) + np.arange(lengths.sum())


def hub_degree(vertices: int, edges: int) -> int:
    """A vertex with more neighbours than this is a dense row, which shortcuts all distances."""
    return 50 + 20 * edges // max(vertices, 1)


def symmetric_graph(
    indptr: np.ndarray,
    indices: np.ndarray,
    *,
    column_order: np.ndarray | None = None,
    symmetric_pattern: bool = False,
    threads: int,
) -> Graph:
    """The graph of B + B^T, where B = A[:, column_order] and A has the given CSR pattern.

    `symmetric_pattern` promises that the pattern of A is symmetric.
    """
    if column_order is not None:
        return _with_nodes_merged(*_symmetrize(indptr, indices, column_order), threads)
    graph = _with_nodes_merged(indptr, indices, threads)
    if symmetric_pattern:
        return graph
    indptr, indices = _symmetrize(graph.indptr, graph.indices, None)  # which is far smaller now
    return replace(graph, indptr=indptr, indices=indices)


def _with_nodes_merged(indptr: np.ndarray, indices: np.ndarray, threads: int) -> Graph:
    """Unknowns are merged by their rows alone, so the edges have directions if the pattern is unsymmetric."""
    rows = np.arange(len(indptr) - 1, dtype=np.int32)
    twins = adjacency.first_twins(indptr, indices, threads)
    block_size = block_size_of(indptr, indices, len(rows))
    scattered = _is_scattered(indptr, indices, block_size)
    if np.count_nonzero(twins == rows) <= len(rows) // block_size:
        return _merged(indptr, indices, twins, scattered)
    twins = rows // block_size * block_size
    graph = _merged(indptr, indices, twins, scattered)
    # The sample speaks for most blocks only: a few pressures may follow the velocities.
    neighbours = np.diff(graph.indptr)[graph.vertex_of[::block_size]]
    unrelated = neighbours > thresholds.MERGED_GROWTH * adjacency.blocks_per_row(
        indptr, indices, block_size, threads
    )
    if unrelated.any():
        return _merged(indptr, indices, np.where(unrelated[rows // block_size], rows, twins), scattered)
    return graph


def _merged(indptr: np.ndarray, indices: np.ndarray, twins: np.ndarray, scattered: bool) -> Graph:
    """The graph in which each unknown has joined its entry of `twins`."""
    n = len(twins)
    starts = np.arange(n + 1, dtype=np.int32)
    is_first = twins == starts[:-1]
    if is_first.all() and not scattered:
        ones = np.ones(n, np.int32)
        return Graph(*adjacency.drop_diagonal(indptr, indices), ones, starts, starts[:-1], starts[:-1])
    firsts = adjacency.breadth_first_order(indptr, indices) if scattered else starts[:-1]
    firsts = firsts[is_first[firsts]]
    number = np.empty(n, np.int32)
    number[firsts] = starts[: len(firsts)]
    vertex_of = number[twins]
    member_start, members = adjacency.group(vertex_of, len(firsts))
    indptr, indices = adjacency.quotient(indptr, indices, vertex_of, member_start, members)
    return Graph(indptr, indices, np.diff(member_start), member_start, members, vertex_of)


@lru_cache(maxsize=256)
def _sample(count: int) -> np.ndarray:
    return np.random.default_rng(0).integers(count, size=SAMPLES)


def block_size_of(indptr: np.ndarray, indices: np.ndarray, columns: int) -> int:
    """The number of consecutive unknowns that share a node, even if zeros were dropped from the blocks."""
    n = len(indptr) - 1
    for size in range(MAX_BLOCK_SIZE, 1, -1):
        if n < SAMPLES * size:
            continue
        nodes = _sample(n // size)
        blocks, full_blocks, block_rows = adjacency.count_node_blocks(
            indptr, indices, columns, size, nodes, LONG_ROW
        )
        if (
            full_blocks > thresholds.FULL_SHARE * blocks
            and block_rows > thresholds.BLOCK_AGREEMENT * size * blocks
        ):
            return size
    return 1


def _is_scattered(indptr: np.ndarray, indices: np.ndarray, block_size: int) -> bool:
    """Whether successive nodes have distant neighbours, so that every pass over them would miss the cache."""
    if len(indptr) < CACHED_VERTICES or indptr[-1] == 0:
        return False
    rows = _sample(len(indptr) - 1 - block_size)
    lowest = indices[np.minimum(indptr[np.stack([rows, rows + block_size])], indptr[-1] - 1)]
    return bool(np.median(abs(lowest[1] - lowest[0])) > CACHED_VERTICES // 20)


def _symmetrize(
    indptr: np.ndarray, indices: np.ndarray, column_order: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    n = len(indptr) - 1
    if n == 0:
        return indptr, indices
    narrow_indptr = indptr.astype(np.int32) if indptr[-1] < 2**31 else indptr  # or SciPy widens the indices
    pattern = sp.csr_array((np.ones(len(indices), bool), indices, narrow_indptr), shape=(n, n))
    if column_order is not None:
        pattern = pattern[:, column_order]
    pattern = pattern + pattern.T
    return pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32, copy=False)
