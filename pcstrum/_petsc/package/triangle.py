"""The matrix that Cholesky is asked to factor: the upper triangle, and its mirror image."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from pcstrum._analysis.preparation.symmetry import find_symmetry
from pcstrum._petsc.matrix import aij_of, as_aij, as_matrix, own_rows
from pcstrum._runtime.ranks import Ranks

_PLAINLY = 1e-6  # a relative difference beyond any round-off of assembly


class Reading(NamedTuple):
    mat: PETSc.Mat
    is_hermitian: bool  # or else symmetric
    contradicts_lower: bool = False  # entries that are stored there


@contextmanager
def upper_triangle(mat: PETSc.Mat, ranks: Ranks) -> Iterator[Reading]:
    """A matrix that is symmetric or Hermitian to rounding stands for itself, whatever its flags say."""
    with as_aij(mat) as aij:
        yield _as_stored(mat, aij, ranks) or _mirrored(mat, aij, ranks)


def _as_stored(mat: PETSc.Mat, aij: PETSc.Mat, ranks: Ranks) -> Reading | None:
    try:
        with ranks.together(), as_matrix(aij, ranks) as matrix:
            found = find_symmetry(matrix.indptr, matrix.indices, matrix.data, 1, matrix.partition)
    except ValueError:  # NaN or Inf, which do no harm below the diagonal
        return None
    return Reading(mat, found.hermitian) if found.symmetric or found.hermitian else None


def _mirrored(mat: PETSc.Mat, aij: PETSc.Mat, ranks: Ranks) -> Reading:
    """Explicit zeros stay, so that the pattern does not depend on the values."""
    entries = own_rows(aij).tocoo()
    offsets = entries.col - (entries.row + aij.getOwnershipRange()[0])
    lower, diagonal, upper = (
        sp.coo_array((entries.data[kept], (entries.row[kept], entries.col[kept])), entries.shape)
        for kept in ((offsets < 0) & np.isfinite(entries.data), offsets == 0, offsets > 0)
    )
    del entries, offsets
    image = _transposed(upper, aij)
    misfits = [_misfit(lower, each, ranks) for each in (image, image.conj())]
    is_hermitian = all(mat.isHermitianKnown())
    # The flag decides, unless the stored entries show the other kind of symmetry.
    other = misfits[0] if is_hermitian else misfits[1] + _misfit(diagonal, diagonal.real, ranks)
    is_hermitian ^= other < min(_PLAINLY, misfits[is_hermitian] / 2)
    parts = (image.conj(), diagonal.real, upper) if is_hermitian else (image, diagonal, upper)
    values, rows, columns = map(np.concatenate, zip(*((part.data, part.row, part.col) for part in parts)))
    whole = aij_of(sp.csr_array((values, (rows, columns)), upper.shape), aij.getComm(), mat.getBlockSize())
    if dm := mat.getDM():
        whole.setDM(dm)
    return Reading(whole, is_hermitian, misfits[is_hermitian] > _PLAINLY)


def _transposed(rows: sp.coo_array, like: PETSc.Mat) -> sp.coo_array:
    """This rank's rows of the transpose."""
    mat = aij_of(rows.tocsr(), like.getComm())
    transpose = mat.transpose(PETSc.Mat())
    result = own_rows(transpose).tocoo()
    mat.destroy(), transpose.destroy()
    return result


def _misfit(entries: sp.coo_array, image: sp.coo_array, ranks: Ranks) -> float:
    """How far the nonzero entries are from the image, relative to the largest of them."""
    stored = entries.tocsr()
    with np.errstate(all="ignore"):
        differences = (stored - image.tocsr().multiply(stored != 0)).data
        largest = ranks.max(np.array([abs(each).max(initial=0.0) for each in (differences, stored.data)]))
        return float(largest[0] and largest[0] / largest[1])
