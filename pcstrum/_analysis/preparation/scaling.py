"""Row and column scalings that give a matrix a unit diagonal where they can, and entries of modest size."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pcstrum._analysis.preparation import magnitudes
from pcstrum._analysis.preparation.partition import WHOLE, Partition
from pcstrum._policy import thresholds

_MAX_SWEEPS = 30
_SAMPLED_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Scaling:
    """B = (diag(rows) A diag(columns))[:, column_order]; the scales are indexed as A is."""

    rows: np.ndarray  # float64
    columns: np.ndarray  # float64
    column_order: np.ndarray | None = None  # int32; under MPI, on rank 0 alone


def symmetric_scaling(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, threads: int, partition: Partition = WHOLE
) -> Scaling:
    """One scale for rows and columns alike, for a symmetric or Hermitian matrix.

    It is |a_ii|^-1/2, except that a row with a weak diagonal gets a 2-norm of about 1. For a saddle point
    this brings the diagonal of the Schur complement to about 1 as well.
    """
    matrix = _Moduli(indptr, indices, data, threads, partition)
    with np.errstate(all="ignore"):
        scale = _inverse_roots(matrix)
        return _completed(matrix, scale, scale)


def general_scaling(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, threads: int, partition: Partition = WHOLE
) -> Scaling:
    """As `symmetric_scaling`, followed by a diagonal similarity where rows and columns are out of balance."""
    matrix = _Moduli(indptr, indices, data, threads, partition)
    with np.errstate(all="ignore"):
        inverse_roots = _inverse_roots(matrix)
        rows, columns = inverse_roots.copy(), inverse_roots.copy()
        balanced = partition.ranks.all(
            _largest_entries(matrix, rows, columns).max(initial=0) <= thresholds.EVEN_NORMS
        )
        if not balanced:
            _shrink_one_way_couplings(matrix, rows, columns)
        one_sided = _better_one_sided(matrix, inverse_roots, rows, columns)
        if one_sided is not None:
            rows, columns = one_sided
        if one_sided is not None or not balanced:
            _balance(matrix, rows, columns)
        return _completed(matrix, rows, columns)


def equilibrated_scaling(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    threads: int,
    partition: Partition,
    symmetric: bool,
) -> Scaling:
    """Ruiz's iteration from the caller's units, which gives the diagonal no special place."""
    matrix, rows = _Moduli(indptr, indices, data, threads, partition), np.zeros(len(indptr) - 1)
    with np.errstate(all="ignore"):
        return _completed(matrix, rows, rows if symmetric else rows.copy())


def empty_lines(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, threads: int, partition: Partition = WHOLE
) -> tuple[np.ndarray, np.ndarray]:
    """Flags for the rows, and for the columns, that have no nonzero entry."""
    matrix = _Moduli(indptr, indices, data, threads, partition)
    ones, lines = np.ones(matrix.size), np.arange(matrix.size)
    return matrix.row_norms(ones, lines) == 0, matrix.column_norms(ones, lines) == 0


def has_strong_diagonal(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    scaling: Scaling,
    threads: int,
    partition: Partition = WHOLE,
) -> bool:
    """Whether no scaled entry is much larger than the diagonal entry of its row or of its column."""
    matrix = _Moduli(indptr, indices, data, threads, partition)
    order = slice(None) if scaling.column_order is None else scaling.column_order
    diagonal = magnitudes.diagonal_moduli(indptr, indices, data, threads, scaling.column_order)
    if not partition.ranks.all(diagonal.all()):
        return False
    with np.errstate(all="ignore"):
        diagonal *= scaling.rows
        diagonal *= scaling.columns[order]
        limit = thresholds.ENTRY_BOUND * (1 + 1e-12)
        largest = _largest_entries(matrix, scaling.rows, scaling.columns)
        if partition.ranks.all(largest.max(initial=0) <= limit * diagonal.min(initial=np.inf)):
            return True
        relative = np.empty(matrix.size)
        relative[order] = scaling.columns[order] / diagonal
        in_columns = _largest_entries(matrix, scaling.rows, relative)
        return partition.ranks.all((largest <= limit * diagonal).all() and (in_columns <= limit).all())


def coupling_strengths(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    partition: Partition = WHOLE,
) -> np.ndarray:
    """1 for an ordinary row. For one that its diagonal dwarfs, as under a penalty, about the size of its
    other scaled entries; 0 if it has none.
    """
    largest = magnitudes.off_diagonal_maxima(indptr, indices, data, rows, columns, thresholds.DECOUPLED, True)
    if outside := partition.outside:
        scales = rows, outside.ghosts.fetch(columns)
        largest = np.maximum(
            largest, magnitudes.off_diagonal_maxima(*outside.arrays, *scales, thresholds.DECOUPLED, False)
        )
    return np.where(largest < thresholds.DECOUPLED, largest / thresholds.TYPICAL_ENTRY, 1.0)


def representable(scale: np.ndarray) -> bool:
    """Whether scales and their reciprocals are far enough from overflow to be used."""
    return bool(1e-305 < scale.min(initial=1) and scale.max(initial=1) < 1e305)


@dataclass(frozen=True, eq=False)
class _Moduli:
    """The matrix |A|, with the threads that may work on it."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray
    threads: int
    partition: Partition

    @property
    def size(self) -> int:
        return len(self.indptr) - 1

    def by_rows(
        self, kernel: Callable[..., np.ndarray], join: np.ufunc, column_scale: np.ndarray, *rest: np.ndarray
    ) -> np.ndarray:
        result = kernel(self.indptr, self.indices, self.data, self.threads, column_scale, *rest)
        if outside := self.partition.outside:
            beyond = kernel(*outside.arrays, self.threads, outside.ghosts.fetch(column_scale), *rest)
            join(result, beyond, out=result)
        return result

    def row_norms(self, column_scale: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self.by_rows(magnitudes.row_norms, np.hypot, column_scale, rows)

    def column_norms(self, row_scale: np.ndarray, columns: np.ndarray) -> np.ndarray:
        norms = magnitudes.column_norms(self.indptr, self.indices, self.data, row_scale, columns, self.size)
        if outside := self.partition.outside:
            count, beyond = len(outside.ghosts.names), np.zeros(self.size)
            of_ghosts = magnitudes.column_norms(*outside.arrays, row_scale, np.arange(count), count)
            outside.ghosts.combine(of_ghosts, np.hypot, beyond)
            np.hypot(norms, beyond[columns], out=norms)
        return norms


# Until `_completed`, a scale of zero marks a weak diagonal and hides its row and column from the others.


def _inverse_roots(matrix: _Moduli) -> np.ndarray:
    arrays = matrix.indptr, matrix.indices, matrix.data, matrix.threads
    scale = magnitudes.diagonal_moduli(*arrays)
    np.divide(1, np.sqrt(scale, out=scale), out=scale, where=scale > 0)
    tiny = magnitudes.tiny_diagonals(*arrays, scale, thresholds.ENTRY_BOUND)
    if outside := matrix.partition.outside:
        of_ghosts = outside.ghosts.fetch(scale)
        largest = scale * magnitudes.row_maxima(*outside.arrays, matrix.threads, of_ghosts)
        suspects = np.flatnonzero((largest > thresholds.ENTRY_BOUND) & ~tiny)
        entries = abs(outside.scipy()[suspects]).tocoo()
        large = entries.data * scale[suspects][entries.row] * of_ghosts[entries.col] > thresholds.ENTRY_BOUND
        rows, ghosts = suspects[entries.row[large]], entries.col[large]
        mirrors = np.abs(matrix.partition.mirrors(rows, ghosts)[0])
        couplings = np.array([entries.data[large], mirrors, scale[rows], of_ghosts[ghosts]])
        tiny[rows[magnitudes.yielding_rows(couplings, thresholds.ENTRY_BOUND)]] = True
    scale[tiny] = 0
    return scale


def _largest_entries(matrix: _Moduli, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    largest = matrix.by_rows(magnitudes.row_maxima, np.maximum, columns)
    largest *= rows
    return largest


def _strong_norms(matrix: _Moduli, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, ...]:
    """The strong diagonal's indices, with the 2-norms of their scaled rows and columns."""
    strong = np.flatnonzero(rows)
    row_norms = rows[strong] * matrix.row_norms(columns, strong)
    return strong, row_norms, columns[strong] * matrix.column_norms(rows, strong)


def _shrink_one_way_couplings(matrix: _Moduli, rows: np.ndarray, columns: np.ndarray) -> None:
    """A row with only a diagonal entry (a Dirichlet condition) can shrink its column, and vice versa."""
    strong, row_norms, column_norms = _strong_norms(matrix, rows, columns)
    one_way = np.minimum(row_norms, column_norms) < 1 + 1e-14
    free = one_way & (np.maximum(row_norms, column_norms) > thresholds.EVEN_NORMS)
    step = column_norms[free] / row_norms[free]
    rows[strong[free]] *= step
    columns[strong[free]] /= step


def _better_one_sided(
    matrix: _Moduli, inverse_roots: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Division of the rows, or of the columns, by the diagonal, if that gives clearly smaller entries.

    It undoes any scaling of the equations, or of the unknowns, at once, which sweeps do only locally.
    """
    ranks, strong = matrix.partition.ranks, np.flatnonzero(inverse_roots)
    count = ranks.sum(len(strong))
    if count == 0:
        return None
    sample = strong
    if count > _SAMPLED_ROWS and len(strong):
        size = _SAMPLED_ROWS * len(strong) // count
        sample = strong[np.sort(np.random.default_rng(0).integers(len(strong), size=size))]

    def spread(scales: tuple[np.ndarray, np.ndarray]) -> float:
        # Logarithms, so that a few wild rows do not decide for all.
        norms = scales[0][sample] * matrix.row_norms(scales[1], sample)
        return float(ranks.sum(np.nan_to_num(np.log(norms), nan=np.inf).sum()))

    least, most = inverse_roots[strong].min(initial=np.inf), inverse_roots.max(initial=0)
    centre = np.sqrt(ranks.min(least)) * np.sqrt(ranks.max(most))
    constant = np.where(inverse_roots > 0, centre, 0.0)
    dividing = inverse_roots / centre * inverse_roots
    best = min((dividing, constant), (constant, dividing), key=spread)
    margin = 1e-12 * min(count, _SAMPLED_ROWS)
    return best if spread(best) < 0.95 * spread((rows, columns)) - margin else None


def _balance(matrix: _Moduli, rows: np.ndarray, columns: np.ndarray) -> None:
    """Osborne's iteration, on all rows at once; a row that keeps too large an entry becomes weak."""
    for _ in range(_MAX_SWEEPS):
        strong, row_norms, column_norms = _strong_norms(matrix, rows, columns)
        ratio = column_norms / row_norms
        uneven = (ratio > thresholds.EVEN_NORMS) | (ratio < 1 / thresholds.EVEN_NORMS)
        if not matrix.partition.ranks.any(uneven.any()):
            break
        step = np.sqrt(ratio[uneven])
        rows[strong[uneven]] *= step
        columns[strong[uneven]] /= step
    bounded = (_largest_entries(matrix, rows, columns) <= thresholds.ENTRY_BOUND) & (rows > 0) & (columns > 0)
    rows[~bounded] = columns[~bounded] = 0


def _completed(matrix: _Moduli, rows: np.ndarray, columns: np.ndarray) -> Scaling:
    _scale_weak(matrix, rows, columns)
    if not matrix.partition.ranks.all(representable(rows) and representable(columns)):
        rows[:] = columns[:] = 0  # the range of a double forbids a unit diagonal
        _scale_weak(matrix, rows, columns)
    return Scaling(rows, columns)


def _scale_weak(matrix: _Moduli, rows: np.ndarray, columns: np.ndarray) -> None:
    """Give the weak rows and columns a 2-norm of about 1, and no entry above 1.

    With s and w the norms of a row's parts in the strong and the weak columns, its scale r becomes
    (s^2 + w / r)^-1/2. That is exact at once if w = 0, and Ruiz's iteration if s = 0.
    """
    weak, ranks = np.flatnonzero(rows == 0), matrix.partition.ranks
    if not ranks.any(len(weak) > 0):
        return
    symmetric = rows is columns

    def norms(row_scale: np.ndarray, column_scale: np.ndarray) -> np.ndarray:
        of_rows = matrix.row_norms(column_scale, weak)
        return np.array([of_rows, of_rows if symmetric else matrix.column_norms(row_scale, weak)])

    ones = np.ones(matrix.size)
    unscaled = norms(ones, ones)
    is_empty = unscaled == 0
    scales = np.where(is_empty, 1, 1 / np.sqrt(np.minimum(unscaled, np.finfo(float).max)))
    strong_part = norms(rows, columns)
    weak_only = np.zeros((2, matrix.size))
    for _ in range(_MAX_SWEEPS):
        weak_only[:, weak] = scales
        updated = 1 / np.hypot(strong_part, np.sqrt(norms(*weak_only)) / np.sqrt(scales))
        previous, scales = scales, np.where(is_empty, 1, np.clip(updated, 1e-306, 1e306))
        if ranks.all(np.abs(scales / previous - 1).max(initial=0) < 0.05):
            break
    rows[weak], columns[weak] = scales
    if ranks.any(is_empty.any()):  # such a line gets the geometric mean of the others' scales
        for own, empty in zip((rows,) if symmetric else (rows, columns), is_empty):
            logarithms, count = ranks.sum([np.log(own).sum(), len(own) - empty.sum()])
            own[weak[empty]] = np.exp(logarithms / max(count, 1))
