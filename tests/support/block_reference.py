"""A reference factorization whose pivots stay within the diagonal blocks of a reducible matrix."""

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from scipy.sparse import csgraph

from support.refined_reference import IllPosed, equilibration, scaled


def parity(permutation):
    n = len(permutation)
    cycles = csgraph.connected_components(sp.csr_matrix((np.ones(n), permutation, np.arange(n + 1))))[0]
    return (-1) ** (n - cycles)


def factored(A, ordering):
    try:
        return spla.splu(sp.csc_matrix(A), permc_spec=ordering)
    except RuntimeError as error:
        raise IllPosed("a pivot is zero") from error


def inverse_norm(solve, size, rng):
    """Of the operator `solve(b, trans)`, by the power method."""
    x = rng.standard_normal(size)
    for trans in "NHNH":
        x = solve(x / np.linalg.norm(x), trans)
    return np.linalg.norm(x)


class BlockFactors:
    """SuperLU of a regular matrix in block upper triangular form, with each diagonal block equilibrated."""

    def __init__(self, A):
        A = sp.csr_matrix(A, copy=True)
        A.eliminate_zeros()
        matched = csgraph.maximum_bipartite_matching(A, "row")
        if matched.min() < 0:
            raise IllPosed("the matrix is structurally singular")
        A = A[matched].tocoo()
        block = csgraph.connected_components(abs(A), connection="strong")[1]
        assert np.all(block[A.row] >= block[A.col]), "SciPy numbers the components in topological order"
        inside = block[A.row] == block[A.col]
        blocks = sp.csr_array((A.data[inside], (A.row[inside], A.col[inside])), A.shape)
        self.row_scales, self.column_scales = equilibration(blocks)
        self.blocks = self.whole = factored(scaled(blocks, self.row_scales, self.column_scales), "COLAMD")
        self.matched, self.order, self.dtype = matched, np.arange(len(block)), A.dtype
        if not inside.all():
            # Below the diagonal a column then has entries of its own block alone.
            self.order = np.lexsort((self.blocks.perm_c, -block))
            whole = scaled(A, self.row_scales, self.column_scales)
            self.whole = factored(whole[self.order][:, self.order], "NATURAL")

    def solve(self, b, trans="N"):
        """`trans` is N or H."""
        sides = [(self.matched[self.order], self.row_scales), (self.order, self.column_scales)]
        (taken, before), (placed, after) = sides if trans == "N" else sides[::-1]
        x = np.empty(b.shape, self.dtype)
        y = self.whole.solve((b[taken].T * before[self.order]).T.astype(self.dtype), trans)
        x[placed] = (y.T * after[self.order]).T
        return x

    def condition(self, rng):
        """Of the worst diagonal block, whose norm is about one. The couplings cannot change the rank."""
        return inverse_norm(self.blocks.solve, len(self.order), rng)

    def slogdet(self):
        pivots = self.blocks.U.diagonal()
        sign = parity(self.matched) * parity(self.blocks.perm_r) * parity(self.blocks.perm_c)
        logarithm = np.log(abs(pivots)).sum() - np.log(self.row_scales * self.column_scales).sum()
        return sign * np.prod(pivots / abs(pivots)), logarithm
