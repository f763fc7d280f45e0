"""The diagonal blocks of the block triangular form, and the steps in which they can be solved.

A block is a strongly connected component of the matrix's graph. Those of one unknown are solved by plain
substitution, in the even steps. Each odd step is a solve with the factors of the others.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pcstrum._analysis.preparation.transversal import transversal
from pcstrum._policy import thresholds
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.reducible.kernels import earliest_steps, flag_equal, strong_components

Graph = tuple[np.ndarray, np.ndarray, np.ndarray]  # as a CSR matrix
_NO_EDGES = np.empty((2, 0), np.int32)


@dataclass(frozen=True, eq=False)
class Blocks:
    """Each array has a row for this rank's rows, and one for its columns."""

    labels: np.ndarray  # of their blocks; a block needs only those with lower labels
    steps: np.ndarray


def find_blocks(matrix: Matrix, pairs: bool) -> Blocks | None:
    """None if no block needs another. A transversal `pairs` rows with columns, or else each has its own."""
    if not len(found := _of_pairs(matrix) if pairs else _on_diagonal(matrix)):
        return None
    labels, steps = found.astype(np.int32)
    ranks, size = matrix.partition.ranks, matrix.totals()[0]
    is_used = ranks.max(np.bincount(steps[0], minlength=ranks.max(steps.max(initial=0)) + 1)) > 0
    most = int(np.clip(thresholds.PASSED_ROWS / size, *thresholds.BLOCK_SOLVES))
    if (
        is_used[1::2].sum() > most or is_used.sum() > thresholds.MOST_BLOCK_STEPS
    ):  # then neighbours are factored together
        labels = ((np.cumsum(is_used) - 1) * thresholds.BLOCK_SOLVES[0] // is_used.sum()).astype(np.int32)[
            steps
        ]
        steps = 2 * labels + 1
    return Blocks(labels, steps)


# These two return the labels and steps of the rows and columns, or an empty array if there is nothing to do.


def _on_diagonal(matrix: Matrix) -> np.ndarray:
    """Each rank finds the blocks within its own rows, and rank 0 joins those."""
    partition, ranks = matrix.partition, matrix.partition.ranks
    count, labels = strong_components(matrix.indptr, matrix.indices, matrix.data)
    counts = ranks.listed(count)
    if sum(counts) <= 1:
        return np.empty(0)
    names = labels + np.int32(sum(counts[: ranks.rank]))
    edges = _edges((matrix.indptr, matrix.indices, matrix.data), names, names) if count > 1 else _NO_EDGES
    if outside := partition.outside:
        beyond = _edges(outside.arrays, names, outside.ghosts.fetch(names))
        edges = np.array(_graph(np.hstack([edges, beyond]), sum(counts)).nonzero())
        if ranks.sum(edges.shape[1]) > max(thresholds.FEW_COUPLINGS, ranks.max(matrix.entries)):
            return np.empty(0)
    owners = np.where(np.bincount(labels, minlength=count) == 1, ranks.rank, -1)
    answer = np.empty((2, 0), np.int32)
    if parts := ranks.gather((edges, owners)):
        edges, owners = map(np.hstack, zip(*parts))
        answer = _ordered(_arrays(_graph(edges, len(owners))), owners)
    answer = ranks.broadcast(answer)
    return np.repeat(answer[:, None, names], 2, axis=1) if answer.size else np.empty(0)


def _of_pairs(matrix: Matrix) -> np.ndarray:
    """On rank 0, which must gather the matrix. A structurally singular one is not divided."""
    partition, ranks = matrix.partition, matrix.partition.ranks
    owners = np.repeat(np.arange(ranks.size), ranks.listed(matrix.size))
    answer = np.empty(0)
    if whole := partition.gathered(
        matrix.indptr, matrix.indices, matrix.data, needed=lambda data: (data != 0).astype(np.float32)
    ):
        indptr, indices, data = whole
        if (row_of_column := transversal(indptr, indices, data)).min(initial=0) >= 0:
            owners[row_of_column[owners[row_of_column] != owners]] = -1
            of_rows = _ordered((indptr, row_of_column[indices], data), owners)
            answer = np.stack([of_rows, of_rows[:, row_of_column]], axis=1) if of_rows.size else np.empty(0)
    answer = ranks.broadcast(answer)
    return answer[..., partition.first : partition.first + matrix.size]


def _ordered(graph: Graph, owners: np.ndarray) -> np.ndarray:
    """The label and the step of each vertex, or nothing. `owners` is as in `earliest_steps`."""
    count, labels = strong_components(*graph)
    edges = _edges(graph, labels, labels) if count > 1 else _NO_EDGES
    if not edges.size:
        return np.empty((2, 0), np.int32)
    of_blocks = np.empty(count, np.int32)
    of_blocks[labels] = np.where(np.bincount(labels)[labels] == 1, owners, -1)
    return np.array([labels, earliest_steps(*_arrays(_graph(edges, count))[:2], of_blocks)[labels]])


def _edges(graph: Graph, of_rows: np.ndarray, of_columns: np.ndarray) -> np.ndarray:
    """The two labels of each nonzero whose labels differ."""
    indptr, indices, data = graph
    entries = np.flatnonzero(~flag_equal(indptr, indices, of_rows, of_columns))
    entries = entries[data[entries] != 0]
    return np.array([of_rows[np.searchsorted(indptr, entries, "right") - 1], of_columns[indices[entries]]])


def _graph(edges: np.ndarray, size: int) -> sp.csr_array:
    return sp.csr_array((np.ones(edges.shape[1], np.float32), tuple(edges)), (size, size))


def _arrays(graph: sp.csr_array) -> Graph:
    return graph.indptr.astype(np.int64), graph.indices.astype(np.int32, copy=False), graph.data
