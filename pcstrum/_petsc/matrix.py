"""From a PETSc matrix on one rank to SciPy's compressed rows."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import scipy.sparse as sp
from petsc4py import PETSc

from pcstrum._petsc.library import borrowed_csr, transposed_operand

# Parts of the names of the types that store their entries. PETSc would convert most others too, but by one
# product with a vector for each column, which looks like a hang.
STORED = ("aij", "dense", "sell", "diagonal", "hypre", "blockmat")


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
def as_csr(mat: PETSc.Mat) -> Iterator[sp.csr_matrix]:
    """A square matrix, read-only and valid inside the `with` block. An AIJ matrix is not copied."""
    require_entries(mat)
    rows, columns = mat.getSize()
    if rows != columns:
        raise ValueError(f"pcstrum.HSSMF needs a square matrix, but this one is {rows} x {columns}")
    with ExitStack() as stack:
        if mat.getType() == "mpiaij":
            mat = mat.getDiagonalBlock()
        elif mat.getType() != "seqaij":
            mat = mat.convert("aij", PETSc.Mat())  # without a target, the caller's matrix would be converted
            stack.callback(mat.destroy)
        if mat.getType() == "seqaij":
            arrays = stack.enter_context(borrowed_csr(mat))
        else:
            arrays = mat.getValuesCSR()[::-1]
        # Assigned, because the constructor would copy 64-bit indices to narrow them.
        csr = sp.csr_matrix(mat.getSize(), dtype=PETSc.ScalarType)
        csr.data, csr.indices, csr.indptr = arrays
        # A traceback may keep `csr` alive: leave it no pointer into PETSc's memory.
        stack.callback(vars(csr).update, vars(sp.csr_matrix((0, 0))))
        yield csr
