"""From a PETSc matrix to the solver's."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, cast

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from pcstrum._analysis.preparation.partition import csr_view
from pcstrum._petsc.library import borrowed_csr, parallel_blocks, transposed_operand
from pcstrum._runtime.ranks import Ranks
from pcstrum._solver.matrix import Matrix, checked_matrix, require_finite

# Parts of the names of the types that store their entries. PETSc would convert most others too, but by one
# product with a vector for each column, which looks like a hang.
STORED = ("aij", "dense", "sell", "diagonal", "hypre", "blockmat", "scalapack")

_converted: dict[int, PETSc.Mat] = {}  # by the handle of the original, while an `as_aij` block lasts


def require_entries(mat: PETSc.Mat) -> None:
    """Refuse a matrix that is, or has a block that is, matrix-free or not assembled."""
    pending = [mat]
    while pending:
        block = pending.pop()
        kind = block.getType() or "unset"
        if kind == "nest":
            rows, columns = block.getNestSize()
            parts = (block.getNestSubMatrix(i, j) for i in range(rows) for j in range(columns))
            pending.extend(part for part in parts if part)
        elif "transpose" in kind:
            pending.append(transposed_operand(block))
        elif kind != "is" and not any(part in kind for part in STORED):
            raise TypeError(
                f"pcstrum.HSSMF needs the entries of the matrix, but one of type '{kind}' is matrix-free. "
                "Pass an assembled approximation as the second matrix of KSPSetOperators (under SNES use "
                "-snes_mf_operator; for a Schur complement, -pc_fieldsplit_schur_precondition selfp)."
            )
        elif not block.isAssembled():
            raise ValueError("pcstrum.HSSMF got a matrix that is not assembled: call MatAssemblyBegin/End")


@contextmanager
def as_aij(mat: PETSc.Mat) -> Iterator[PETSc.Mat]:
    """A square AIJ matrix for the `with` block; if `mat` is one, it is not copied.

    Nested blocks share one copy.
    """
    if mat.handle in _converted:
        yield _converted[mat.handle]
        return
    require_entries(mat)
    rows, columns = mat.getSize()
    if rows != columns:
        raise ValueError(f"pcstrum.HSSMF needs a square matrix, but this one is {rows} x {columns}")
    if mat.getOwnershipRanges().tolist() != mat.getOwnershipRangesColumn().tolist():
        raise ValueError("pcstrum.HSSMF needs the rows and the columns to be divided alike among the ranks")
    if mat.getType() in ("seqaij", "mpiaij"):
        yield mat
        return
    if mat.getType() == "scalapack":  # which converts to nothing but a dense matrix
        dense = mat.convert("dense", PETSc.Mat())
        converted = dense.convert("aij")
    else:
        converted = mat.convert("aij", PETSc.Mat())  # without a target, the caller's would be converted
    _converted[mat.handle] = converted
    try:
        yield converted
    finally:
        _converted.pop(mat.handle).destroy()


def own_rows(aij: PETSc.Mat) -> sp.csr_array:
    """A copy of this rank's rows, with the column numbers of the whole matrix."""
    return sp.csr_array(aij.getValuesCSR()[::-1], (aij.getLocalSize()[0], aij.getSize()[1]))


def aij_of(rows: sp.csr_array, comm: PETSc.Comm, block_size: int = 1) -> PETSc.Mat:
    """The square matrix of which each rank gives its rows."""
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    return PETSc.Mat().createAIJ((rows.shape, rows.shape), block_size, csr=csr, comm=comm)


@contextmanager
def as_matrix(aij: PETSc.Mat, ranks: Ranks) -> Iterator[Matrix]:
    """Read-only, and valid inside the `with` block. The entries are not copied."""
    lent: list[Any] = []
    with ExitStack() as borrowed:

        def arrays_of(block: PETSc.Mat) -> tuple[np.ndarray, ...]:
            is_plain = block.getType() == "seqaij"
            return borrowed.enter_context(borrowed_csr(block)) if is_plain else block.getValuesCSR()[::-1]

        try:
            if ranks.size > 1:
                from pcstrum._distributed.rows import shared_matrix

                inner, outer, ghosts = parallel_blocks(aij)
                lent += shared_matrix(arrays_of(inner), arrays_of(outer), ghosts, cast(Any, ranks)).blocks()
                require_finite(lent[0])
                yield lent[0]
            else:
                block = aij.getDiagonalBlock() if aij.getType() == "mpiaij" else aij
                data, indices, indptr = arrays_of(block)
                lent.append(csr_view(indptr, indices, data, len(indptr) - 1))
                lent.append(checked_matrix(lent[0]))
                yield lent[-1]
        finally:  # a traceback may keep these alive: leave them no pointer into PETSc's memory
            for each in lent:
                vars(each).update(data=np.empty(0), indices=np.empty(0, int), indptr=np.zeros(1, int))
