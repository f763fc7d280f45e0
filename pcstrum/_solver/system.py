"""The matrix as it will be factored: its blocks, symmetry, scaling and matching."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pcstrum._analysis.preparation.magnitudes import row_norms
from pcstrum._analysis.preparation.matching import partial_matching, product_matching, rank_deficiency
from pcstrum._analysis.preparation.scaling import (
    Scaling,
    coupling_strengths,
    empty_lines,
    equilibrated_scaling,
    general_scaling,
    has_strong_diagonal,
    symmetric_scaling,
)
from pcstrum._analysis.preparation.symmetry import Symmetry, find_symmetry
from pcstrum._policy import thresholds
from pcstrum._policy.options import Options
from pcstrum._policy.records import Plan
from pcstrum._runtime.memory import available_memory
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.reducible.blocks import find_blocks
from pcstrum._solver.reducible.editing import with_diagonal_added
from pcstrum._solver.reducible.substitution import Substitution, divided

_SAMPLED_ENTRIES = 2000
_MATCHING_BYTES = 60, 150  # that it takes for each entry, and for each row
_LEAST_COUPLING = 1e-100  # a weaker one counts as none, as in a row of the identity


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
    # Where `matrix` is not the caller's: it has only the diagonal blocks, or a pivot for each vacant unknown.
    whole: System | None = None
    substitution: Substitution | None = None
    vacant: np.ndarray | None = None  # the unknowns with a row and a column of zeros, if any rank has one
    deficiency: str = ""  # why the matrix is structurally singular, if that is known

    @property
    def given(self) -> System:
        """That of the caller's matrix."""
        return self.whole or self

    @property
    def is_alone(self) -> np.ndarray:
        """By unknown: whether it has a row of the identity, which a null vector cannot reach."""
        return self.prescribed & (self.coupling == 1) & (self.diagonal != 0)

    def equilibration(self) -> Scaling:
        return _equilibration(self.matrix, self.symmetry, self.threads)

    def lines(self) -> tuple[Matrix, Matrix]:
        """The matrix by rows and by columns; the same object twice unless the fronts need both."""
        needs_columns = self.symmetry == "general" and not self.equals_transpose
        return self.matrix, self.matrix.by_columns if needs_columns else self.matrix

    @property
    def near_null(self) -> np.ndarray:
        """The constant vector in the scaled unknowns, but next to nothing where a penalty holds them."""
        return self.coupling**2 / self.scaling.columns


def prepare(
    matrix: Matrix,
    options: Options,
    threads: int,
    plan: Plan,
    previous_order: np.ndarray | None,
    admits_deficiency: bool,
) -> System:
    """A matching keeps the previous order of the columns while that serves, so that the analysis does too."""
    ranks, found = matrix.partition.ranks, _symmetry_of(matrix, threads)
    has_zero_diagonal = not ranks.all(matrix.diagonal.all())
    if options.symmetry in ("symmetric", "positive_definite"):
        _check_promise(options.symmetry, found, ranks.all((matrix.diagonal.real > 0).all()))

    factored, substitution, vacant = matrix, None, None
    if not (found.symmetric or found.hermitian or plan.undivided):
        may_pair = has_zero_diagonal and options.matching != "none"
        if pairs := may_pair and not (found.pattern or _nearly_symmetric(matrix)):
            require_room_to_gather(matrix, "a matching", _MATCHING_BYTES, options.max_memory)
        if blocks := find_blocks(matrix, pairs):
            factored, substitution = divided(matrix, blocks)
    if has_zero_diagonal:
        factored, vacant = _with_vacancies_filled(factored, threads)
    of_factored = _symmetry_of(factored, threads) if substitution else found
    system, is_deficient = _scaled(factored, of_factored, options, threads, plan, previous_order)

    deficiency = _deficiency(matrix, threads, vacant) if is_deficient or vacant is not None else ""
    if deficiency and not admits_deficiency:
        raise np.linalg.LinAlgError(f"the matrix is structurally singular: {deficiency}")
    whole = None if factored is matrix else replace(system, matrix=matrix)
    if substitution:  # solutions are judged in units of its own, since those of the blocks are unrelated
        scaling = general_scaling(*_arrays(matrix), threads, matrix.partition)
        whole = _system(matrix, found, "general", scaling, threads, matched=False, weak=False)
    return replace(system, whole=whole, substitution=substitution, vacant=vacant, deficiency=deficiency)


def _scaled(
    matrix: Matrix,
    found: Symmetry,
    options: Options,
    threads: int,
    plan: Plan,
    previous_order: np.ndarray | None,
) -> tuple[System, bool]:
    """And whether it was seen to be structurally singular.

    A weak diagonal alone is no reason for a matching. Where the pattern is symmetric, pivoting finds the
    large entries in the same front or soon after, while a matching would add much fill. Randomized fronts
    hardly pivot, though. If the plan asks for one, symmetry is given up where the options allow it.
    """
    arrays, partition = _arrays(matrix), matrix.partition
    symmetry = "symmetric" if found.symmetric else "general"
    if found.hermitian and matrix.dtype.kind == "c":
        symmetry = "hermitian"
    if options.symmetry == "general" or options.asks_for_structured_fronts or options.matching == "product":
        symmetry = "general"

    scale = general_scaling if symmetry == "general" else symmetric_scaling
    scaling = scale(*arrays, threads, partition)
    weak = not has_strong_diagonal(*arrays, scaling, threads, partition)
    matched = options.matching == "product" or plan.match and options.may_match
    if weak and not matched and symmetry == "general" and options.matching == "auto":
        matched = options.asks_for_structured_fronts or not (found.pattern or _nearly_symmetric(matrix))
    if matched:
        require_room_to_gather(matrix, "a matching", _MATCHING_BYTES, options.max_memory)
    # That test is sequential. Without it, such a matrix shows as numerically singular.
    is_deficient = weak and (matched or is_easily_gathered(matrix)) and bool(_rank_deficiency(matrix))
    if matched:
        scaling = _matched_scaling(matrix, is_deficient, previous_order, threads)
        symmetry, weak = "general", is_deficient
    if plan.equilibrated and (weak or matched):
        scaling = replace(_equilibration(matrix, symmetry, threads), column_order=scaling.column_order)
    return _system(matrix, found, symmetry, scaling, threads, matched, weak), is_deficient


def _system(
    matrix: Matrix, found: Symmetry, symmetry: str, scaling: Scaling, threads: int, matched: bool, weak: bool
) -> System:
    diagonal = matrix.diagonal.real
    positive, negative = matrix.partition.ranks.sum([np.count_nonzero(s * diagonal > 0) for s in (1, -1)])
    coupling, prescribed = np.ones(matrix.size), matrix.row_lengths() == 1
    if not matched:
        scaling, coupling, prescribed = _with_couplings(matrix, scaling, symmetry)
    has_one_sign = matrix.totals()[0] in (positive, negative)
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
        may_be_definite=found.hermitian and symmetry != "general" and not weak and has_one_sign,
    )


def _arrays(matrix: Matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return matrix.indptr, matrix.indices, matrix.data


def _symmetry_of(matrix: Matrix, threads: int) -> Symmetry:
    return find_symmetry(*_arrays(matrix), threads, matrix.partition)


def _equilibration(matrix: Matrix, symmetry: str, threads: int) -> Scaling:
    return equilibrated_scaling(*_arrays(matrix), threads, matrix.partition, symmetry != "general")


def _with_vacancies_filled(matrix: Matrix, threads: int) -> tuple[Matrix, np.ndarray | None]:
    """An unknown that no equation has, and that has none, gets a pivot like the others. So the matrix can
    still be compressed, and stays definite if the rest is.
    """
    ranks, diagonal = matrix.partition.ranks, matrix.diagonal
    suspects = np.flatnonzero(diagonal == 0)
    if ranks.all(row_norms(*_arrays(matrix), threads, np.ones(matrix.size), suspects).all()):
        return matrix, None
    vacant = np.logical_and(*empty_lines(*_arrays(matrix), threads, matrix.partition))
    if not ranks.any(vacant.any()):
        return matrix, None
    others = diagonal[diagonal != 0]
    logarithms, count, signs = ranks.sum([np.log(abs(others)).sum(), len(others), np.sign(others.real).sum()])
    pivot = np.exp(logarithms / max(count, 1)) * (-1 if signs < 0 else 1)
    return with_diagonal_added(matrix, pivot * vacant), np.flatnonzero(vacant)


def _rank_deficiency(matrix: Matrix) -> str:
    whole = matrix.partition.gathered(*_arrays(matrix), needed=lambda data: (data != 0).astype(np.float32))
    return matrix.partition.ranks.broadcast(rank_deficiency(*whole) if whole else "")


def _deficiency(matrix: Matrix, threads: int, vacant: np.ndarray | None) -> str:
    """The plainest cause, for a matrix that is known to be structurally singular."""
    partition, size = matrix.partition, matrix.totals()[0]

    def first_of(lines: np.ndarray) -> int:
        return int(partition.ranks.min((partition.first + lines).min(initial=size)))

    for kind, flags in zip(("row", "column"), empty_lines(*_arrays(matrix), threads, partition)):
        if (line := first_of(np.flatnonzero(flags))) < size:
            return f"{kind} {line} has no nonzero entry"
    if vacant is not None and not is_easily_gathered(matrix):
        return f"no column is left for row {first_of(vacant)}"
    return _rank_deficiency(matrix)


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
    return bool(found >= thresholds.MIRRORED_SHARE * sought)


def _matched_scaling(
    matrix: Matrix, is_deficient: bool, previous_order: np.ndarray | None, threads: int
) -> Scaling:
    """The search for augmenting paths is sequential, so rank 0 does it, on the moduli of the entries."""
    partition = matrix.partition
    scaling = Scaling(np.empty(0), np.empty(0))
    if whole := partition.gathered(matrix.indptr, matrix.indices, matrix.data):
        indptr, indices, moduli = whole
        scaling = (partial_matching if is_deficient else product_matching)(indptr, indices, moduli)
        as_before = replace(scaling, column_order=previous_order)
        if previous_order is not None and has_strong_diagonal(indptr, indices, moduli, as_before, threads):
            scaling = as_before
    return Scaling(partition.spread(scaling.rows), partition.spread(scaling.columns), scaling.column_order)


def _check_promise(promised: str, found: Symmetry, has_positive_diagonal: bool) -> None:
    if not (found.symmetric or found.hermitian):
        raise ValueError(f"option symmetry is {promised}, but the matrix is neither symmetric nor Hermitian")
    if promised == "positive_definite" and not (found.hermitian and has_positive_diagonal):
        raise ValueError(
            "option symmetry is positive_definite, but the matrix is not Hermitian with a positive diagonal"
        )


def is_easily_gathered(matrix: Matrix) -> bool:
    return matrix.partition.ranks.size == 1 or matrix.totals()[0] < thresholds.FEW_ROWS


def require_room_to_gather(matrix: Matrix, purpose: str, cost: tuple[int, int], limit: int | None) -> None:
    """`cost` has the bytes that rank 0 will need for each entry and for each row."""
    if is_easily_gathered(matrix):
        return
    rows, entries = matrix.totals()
    need, name = cost[0] * entries + cost[1] * rows, "max_memory is" if limit else "it can get"
    if matrix.partition.ranks.rank == 0 and (room := limit or available_memory()) is not None and need > room:
        raise MemoryError(
            f"for {purpose}, rank 0 must gather the whole matrix: that takes about {need / 2**20:.0f} MiB, "
            f"but {name} {room / 2**20:.0f} MiB"
        )
