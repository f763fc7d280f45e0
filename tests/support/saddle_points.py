"""Matrices with random values whose factorization must delay many pivots."""

import numpy as np
import scipy.sparse as sp

from pcstrum import gallery

from support.numerics import random


def _filled(pattern, dtype, structure):
    A = sp.csr_array(pattern, dtype=dtype, copy=True)
    A.data = random(A.nnz, dtype)
    return sp.csr_array(
        A if structure == "general" else A + (A.T if structure == "symmetric" else A.conj().T)
    )


def hollow_mesh(k, dtype, structure):
    """The 7-point stencil on k^3 nodes, of which only each fifth has a diagonal entry."""
    mesh = gallery.build("P3D", k)
    pattern = sp.csr_array(sp.triu(mesh, 1) + sp.tril(mesh, -1) + sp.diags(1.0 * (np.arange(k**3) % 5 == 0)))
    pattern.eliminate_zeros()
    return _filled(pattern, dtype, structure)


def constraints_first(constraints, unknowns, dtype, structure):
    """In the natural order it is one dense front, whose leading block is zero but for rounding."""
    pattern = np.ones((constraints + unknowns,) * 2)
    weights = pattern.copy()
    weights[:constraints, :constraints] = 1e-17
    return sp.csr_array(_filled(pattern, dtype, structure).multiply(weights))
