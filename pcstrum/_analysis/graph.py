"""The undirected graph of a matrix, on which the whole analysis works."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from . import adjacency


@dataclass(frozen=True)
class Graph:
    """A graph without loops. A vertex stands for one or more indistinguishable unknowns, its members."""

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
        """A vertex with more neighbours than this is a dense row, which shortcuts all distances."""
        return 50 + 20 * len(self.indices) // max(self.vertices, 1)

    def unknowns_of(self, vertices: np.ndarray) -> np.ndarray:
        """The members of a permutation of the vertices, in its order."""
        if self.vertices == self.unknowns:
            return vertices
        weight = self.weight[vertices]
        shift = self.member_start[1:][vertices] - np.cumsum(weight, dtype=np.int32)
        return self.members[np.repeat(shift, weight) + np.arange(self.unknowns, dtype=np.int32)]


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
    if column_order is not None or not symmetric_pattern:
        indptr, indices = _symmetrize(indptr, indices, column_order)
    unknowns = np.arange(len(indptr) - 1, dtype=np.int32)
    twins = adjacency.first_twins(indptr, indices, threads)
    is_first = twins == unknowns
    if is_first.all():
        ones, starts = np.ones_like(unknowns), np.arange(len(indptr), dtype=np.int32)
        return Graph(*adjacency.drop_diagonal(indptr, indices), ones, starts, starts[:-1], starts[:-1])
    vertex_of = (np.cumsum(is_first, dtype=np.int32) - 1)[twins]
    weight = np.bincount(vertex_of).astype(np.int32)
    member_start = np.zeros(len(weight) + 1, np.int32)
    np.cumsum(weight, out=member_start[1:])
    members = np.argsort(vertex_of, kind="stable").astype(np.int32)
    indptr, indices = adjacency.quotient(indptr, indices, vertex_of, member_start, members)
    return Graph(indptr, indices, weight, member_start, members, vertex_of)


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
