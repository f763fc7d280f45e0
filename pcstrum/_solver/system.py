"""The matrix as it will be factored: its symmetry, scaling and matching."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pcstrum._analysis.preparation.matching import product_matching, require_structural_rank
from pcstrum._analysis.preparation.scaling import (
    Scaling,
    coupling_strengths,
    general_scaling,
    has_strong_diagonal,
    symmetric_scaling,
)
from pcstrum._analysis.preparation.symmetry import find_symmetry
from pcstrum._solver.gathering import is_easily_gathered, require_room_to_gather
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.options import Options

_SAMPLED_ENTRIES = 2000
_MATCHING_BYTES = 60, 150  # that it takes for each entry, and for each row
_MIRRORED_SHARE = 0.9  # of the entries, in a pattern that counts as nearly symmetric
_LEAST_COUPLING = 1e-100  # a weaker one counts as none, as in a row of the identity
_PENALTY_SCALE = 1e-3  # against the other rows' scale, which is a factor of 1e6 on the diagonal


@dataclass(frozen=True, eq=False)
class System:
    matrix: Matrix
    scaling: Scaling
    diagonal: np.ndarray  # its real parts
    coupling: np.ndarray  # by unknown: 1, or far less in a penalty row; see `coupling_strengths`
    prescribed: np.ndarray  # by unknown: whether it has such a row, or one of the identity
    symmetry: str  # that the factorization uses: general, symmetric or hermitian
    symmetric_pattern: bool
    equals_transpose: bool
    matched: bool
    weak_diagonal: bool
    sign: int  # of most of the diagonal
    may_be_definite: bool  # factored as Hermitian, with a diagonal all of that sign
    threads: int  # for passes over the matrix

    def lines(self) -> tuple[Matrix, Matrix]:
        """The matrix by rows and by columns; the same object twice unless the fronts need both."""
        needs_columns = self.symmetry == "general" and not self.equals_transpose
        return self.matrix, self.matrix.by_columns if needs_columns else self.matrix

    @property
    def near_null(self) -> np.ndarray:
        """The constant vector in the scaled unknowns, but next to nothing where a penalty holds them."""
        return self.coupling**2 / self.scaling.columns

    def has_penalty_rows(self) -> bool:
        """Rows that their diagonal dwarfs, and that dwarf the others."""
        ranks, scales, ordinary = self.matrix.partition.ranks, self.scaling.rows, self.coupling == 1
        logarithms, count = ranks.sum([np.log(scales[ordinary]).sum(), ordinary.sum()])
        return count > 0 and ranks.any(
            (scales[~ordinary] < _PENALTY_SCALE * np.exp(logarithms / count)).any()
        )


def prepare(
    matrix: Matrix, options: Options, threads: int, *, match: bool, previous_order: np.ndarray | None
) -> System:
    """Scale the matrix. If told to `match`, give up symmetry for that where the options allow it.

    A weak diagonal alone is no reason for a matching. Where the pattern is symmetric, pivoting finds the
    large entries in the same front or soon after, while a matching would add much fill. Randomized fronts
    hardly pivot, though. A matching keeps the previous order of the columns while that serves, so that the
    analysis does too.
    """
    arrays = matrix.indptr, matrix.indices, matrix.data
    partition, ranks = matrix.partition, matrix.partition.ranks
    found = find_symmetry(*arrays, threads, partition)
    symmetry = "symmetric" if found.symmetric else "general"
    if found.hermitian and matrix.dtype.kind == "c":
        symmetry = "hermitian"
    diagonal = matrix.scipy().diagonal().real
    positive, negative = ranks.sum([np.count_nonzero(sign * diagonal > 0) for sign in (1, -1)])
    size = matrix.totals()[0]
    _check_promise(options.symmetry, symmetry, found.hermitian and positive == size)
    if options.symmetry == "general" or options.asks_for_structured_fronts or options.matching == "product":
        symmetry = "general"

    matched = options.matching == "product" or match and may_match(options)
    weak = False
    if not matched:
        scaling = (general_scaling if symmetry == "general" else symmetric_scaling)(
            *arrays, threads, partition
        )
        weak = not has_strong_diagonal(*arrays, scaling, threads, partition)
        if weak and symmetry == "general" and options.matching == "auto":
            matched = options.asks_for_structured_fronts or not (found.pattern or _nearly_symmetric(matrix))
    if matched:
        scaling, symmetry, weak = _matched_scaling(matrix, options, previous_order, threads), "general", False
    # That test is sequential. Without it, such a matrix shows as numerically singular.
    if weak and is_easily_gathered(matrix):
        if whole := partition.gathered(*arrays, needed=lambda data: (data != 0).astype(np.float32)):
            require_structural_rank(*whole)
    coupling, prescribed = np.ones(matrix.size), matrix.row_lengths() == 1
    if not matched:
        scaling, coupling, prescribed = _with_couplings(matrix, scaling, symmetry)
    return System(
        matrix,
        scaling,
        diagonal,
        coupling,
        prescribed,
        symmetry,
        found.pattern,
        found.symmetric,
        matched,
        weak,
        threads=threads,
        sign=-1 if negative > positive else 1,
        may_be_definite=found.hermitian
        and symmetry != "general"
        and not weak
        and size in (positive, negative),
    )


def _with_couplings(
    matrix: Matrix, scaling: Scaling, symmetry: str
) -> tuple[Scaling, np.ndarray, np.ndarray]:
    """Scales that make a penalty's row as weak as its column, lest it be mixed with others.

    With them come `coupling` and `prescribed` of `System`.
    """

    def strengths(lines: Matrix, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return coupling_strengths(lines.indptr, lines.indices, lines.data, rows, columns, lines.partition)

    rows, columns = scaling.rows, scaling.columns
    of_rows = of_columns = strengths(matrix, rows, columns)
    may_differ = ((0 < of_rows) & (of_rows < 1)).any() or not np.array_equal(rows, columns)
    if symmetry == "general" and matrix.partition.ranks.any(may_differ):
        of_columns = strengths(matrix.by_columns, columns, rows)
    coupling = np.sqrt(of_rows) * np.sqrt(of_columns)
    is_penalty = (_LEAST_COUPLING < coupling) & (coupling < 1)
    coupling[~is_penalty] = 1
    if of_columns is not of_rows:
        step = np.divide(coupling, of_rows, out=np.ones_like(coupling), where=is_penalty)
        scaling = Scaling(rows * step, columns / step)
    return scaling, coupling, is_penalty | (of_rows < _LEAST_COUPLING)


def _nearly_symmetric(matrix: Matrix) -> bool:
    """Whether most of a sample of the entries off the diagonal have one stored opposite."""
    counts = np.zeros(2, np.int64)
    for block in matrix.blocks():
        indptr, indices, count = block.indptr, block.indices, len(block.indices)
        places = np.random.default_rng(0).integers(count, size=_SAMPLED_ENTRIES) if count else indptr[:0]
        rows, columns = np.searchsorted(indptr, places, side="right") - 1, indices[places]
        if block is matrix:
            mirrored = [i in indices[indptr[j] : indptr[j + 1]] for i, j in zip(rows, columns) if i != j]
        else:
            mirrored = matrix.partition.mirrors(rows, columns)[1].tolist()
        counts += count * np.array([sum(mirrored), len(mirrored)])
    found, sought = matrix.partition.ranks.sum(counts)
    return bool(found >= _MIRRORED_SHARE * sought)


def _matched_scaling(
    matrix: Matrix, options: Options, previous_order: np.ndarray | None, threads: int
) -> Scaling:
    """The search for augmenting paths is sequential, so rank 0 does it, on the moduli of the entries."""
    partition = matrix.partition
    scaling = Scaling(np.empty(0), np.empty(0))
    require_room_to_gather(matrix, "a matching", _MATCHING_BYTES, options.max_memory)
    if whole := partition.gathered(matrix.indptr, matrix.indices, matrix.data):
        indptr, indices, moduli = whole
        scaling = product_matching(indptr, indices, moduli)
        as_before = replace(scaling, column_order=previous_order)
        if previous_order is not None and has_strong_diagonal(indptr, indices, moduli, as_before, threads):
            scaling = as_before
    return Scaling(partition.spread(scaling.rows), partition.spread(scaling.columns), scaling.column_order)


def may_match(options: Options) -> bool:
    return options.matching == "auto" and options.symmetry in ("auto", "general")


def _check_promise(promised: str, found: str, has_positive_diagonal: bool) -> None:
    if promised in ("symmetric", "positive_definite") and found == "general":
        raise ValueError(f"option symmetry is {promised}, but the matrix is neither symmetric nor Hermitian")
    if promised == "positive_definite" and not has_positive_diagonal:
        raise ValueError(
            "option symmetry is positive_definite, but the matrix is not Hermitian with a positive diagonal"
        )
