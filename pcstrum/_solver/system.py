"""The matrix as it will be factored: its symmetry, scaling and matching."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pcstrum._analysis.matching import product_matching, require_structural_rank
from pcstrum._analysis.scaling import Scaling, general_scaling, has_strong_diagonal, symmetric_scaling
from pcstrum._analysis.symmetry import Symmetry, find_symmetry
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.options import Options


@dataclass(frozen=True, eq=False)
class System:
    matrix: Matrix
    scaling: Scaling
    symmetry: str  # that the factorization uses: general, symmetric or hermitian
    symmetric_pattern: bool
    equals_transpose: bool
    matched: bool
    weak_diagonal: bool

    def lines(self) -> tuple[Matrix, Matrix]:
        """The matrix by rows and by columns; the same object twice unless the fronts need both."""
        needs_columns = self.symmetry == "general" and not self.equals_transpose
        return self.matrix, self.matrix.transposed() if needs_columns else self.matrix


def prepare(
    matrix: Matrix, options: Options, threads: int, *, cautious: bool, previous_order: np.ndarray | None
) -> System:
    """Scale the matrix. If `cautious`, give up symmetry for a matching where the options allow it.

    A matching keeps the previous order of the columns while that serves, so that the analysis does too.
    """
    arrays = matrix.indptr, matrix.indices, matrix.data
    partition = matrix.partition
    found = Symmetry(*map(partition.ranks.all, find_symmetry(*arrays, threads)))
    symmetry = "symmetric" if found.symmetric else "general"
    if found.hermitian and matrix.dtype.kind == "c":
        symmetry = "hermitian"
    _check_promise(options.symmetry, symmetry, matrix)
    cautious = cautious and can_be_cautious(options)
    if options.symmetry == "general" or options.compression == "randomized" or options.matching == "product":
        symmetry = "general"

    matched = options.matching == "product" or cautious
    weak = False
    if not matched:
        scaling = (general_scaling if symmetry == "general" else symmetric_scaling)(
            *arrays, threads, partition
        )
        weak = not has_strong_diagonal(*arrays, scaling, threads, partition)
        matched = weak and symmetry == "general" and options.matching == "auto"
    if matched:
        scaling, symmetry, weak = _matched_scaling(matrix, previous_order, threads), "general", False
    if weak and (whole := partition.gathered(*arrays, needed=lambda data: (data != 0).astype(np.float32))):
        require_structural_rank(*whole)
    return System(matrix, scaling, symmetry, found.pattern, found.symmetric, matched, weak)


def _matched_scaling(matrix: Matrix, previous_order: np.ndarray | None, threads: int) -> Scaling:
    """The search for augmenting paths is sequential, so rank 0 does it, on the moduli of the entries."""
    partition = matrix.partition
    scaling = Scaling(np.empty(0), np.empty(0))
    if whole := partition.gathered(matrix.indptr, matrix.indices, matrix.data):
        indptr, indices, moduli = whole
        scaling = product_matching(indptr, indices, moduli)
        as_before = replace(scaling, column_order=previous_order)
        if previous_order is not None and has_strong_diagonal(indptr, indices, moduli, as_before, threads):
            scaling = as_before
    return Scaling(partition.spread(scaling.rows), partition.spread(scaling.columns), scaling.column_order)


def can_be_cautious(options: Options) -> bool:
    return options.matching == "auto" and options.symmetry in ("auto", "general")


def _check_promise(promised: str, found: str, matrix: Matrix) -> None:
    if promised in ("symmetric", "positive_definite") and found == "general":
        raise ValueError(f"option symmetry is {promised}, but the matrix is neither symmetric nor Hermitian")
    if promised == "positive_definite":
        diagonal = matrix.scipy().diagonal()
        if found == "symmetric" and matrix.dtype.kind == "c" or not (diagonal.real > 0).all():
            raise ValueError(
                "option symmetry is positive_definite, "
                "but the matrix is not Hermitian with a positive diagonal"
            )
