"""Matrices for the tests of the analysis."""

import numpy as np
import scipy.sparse as sp
from hypothesis import strategies as st

from pcstrum._analysis.ordering.graph import symmetric_graph
from pcstrum._solver.matrix import checked_matrix

from support.numerics import DTYPES

FULL_STRUCTURAL_RANK = [
    "1138_bus",
    "bcsstk13",
    "aug3dcqp",
    "tuma2",
    "hangGlider_2",
    "west0479",
    "nnc1374",
    "rajat19",
    "adder_dcop_05",
    "olm500",
    "young1c",
    "reorientation_1",
]


def arrays(A):
    matrix = checked_matrix(sp.csr_array(A))
    return matrix.indptr, matrix.indices, matrix.data


def graph_of(matrix, **options):
    matrix = sp.csr_array(matrix, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    indptr, indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32)
    return symmetric_graph(indptr, indices, threads=2, **options)


def diagonal(values):
    return sp.csr_array(sp.diags(values))


def scaled_moduli(A, scaling):
    """|B|, with B as `Scaling` defines it."""
    moduli = sp.csr_array(abs(A.astype(np.complex128)))
    B = diagonal(scaling.rows) @ moduli @ diagonal(scaling.columns)
    return B if scaling.column_order is None else B[:, scaling.column_order]


@st.composite
def sparse_matrices(draw, full_rank=True):
    """A random pattern in any scalar type, with moduli that are all equal or spread over many decades."""
    size = draw(st.integers(1, 40))
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    dtype = draw(st.sampled_from(DTYPES))
    pattern = rng.random((size, size)) < draw(st.sampled_from([0.02, 0.08, 0.2, 0.8]))
    if full_rank:
        pattern[np.arange(size), rng.permutation(size) if draw(st.booleans()) else np.arange(size)] = True
    moduli = 10.0 ** (draw(st.sampled_from([0, 1, 8])) * rng.uniform(-1, 1, pattern.shape))
    phases = rng.choice([1, -1, 1j, 0.6 + 0.8j] if np.dtype(dtype).kind == "c" else [1, -1], pattern.shape)
    return sp.csr_array((pattern * moduli * phases).astype(dtype))
