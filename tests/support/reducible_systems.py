"""Matrices that have a block triangular form."""

import numpy as np
import scipy.sparse as sp

from pcstrum import gallery

from support.numerics import random
from support.systems import structured


def one_way(k, fields=2, strength=100.0):
    """Each field on k^3 nodes drives the next, and does not feel it."""
    drive = sp.kron(sp.eye(fields, k=-1), sp.identity(k**3))
    return sp.csr_array(sp.kron(sp.identity(fields), gallery.build("P3D", k)) - strength * drive)


def growing(size=58):
    """A load on the first row gives the solution 1, 2, 4, ..., which ends above 1e17."""
    return sp.csr_array(sp.diags([-2.0, 1.0], [-1, 0], (size, size)))


def upwind(k):
    """Pure transport through a cube, which is lower triangular."""
    line = sp.diags([-1.0, 1.0], [-1, 0], (k, k))
    return sp.csr_array(sp.kronsum(sp.kronsum(line, 0.5 * line), 0.25 * line))


def random_triangular(size, dtype=float):
    """Its graph has no small separators."""
    places = np.random.default_rng(0).integers(size, size=(2, 8 * size))
    return structured(sp.tril(sp.csr_array((np.ones(8 * size), places), (size, size))), dtype, "general")


def chain_of_blocks(sizes, dtype=float):
    """Dense blocks on the diagonal. Each row also needs one of the block before, and some earlier ones."""
    blocks = sp.block_diag([np.ones((size, size)) for size in sizes])
    starts = np.repeat(np.cumsum(sizes) - sizes, sizes)
    rows = np.flatnonzero(starts)
    earlier = np.r_[starts[rows] - 1, np.random.default_rng(0).integers(starts[rows])]
    needs = sp.csr_array((np.ones(len(earlier)), (np.tile(rows, 2), earlier)), blocks.shape)
    return structured(blocks + needs, dtype, "general")


def renumbered(A, columns_apart=False):
    """At random; the columns as the rows, or else so that the diagonal is lost."""
    rows, columns = (np.argsort(random(A.shape[0], seed=seed)) for seed in (1, 1 + columns_apart))
    return sp.csr_array(A[rows][:, columns])


MIXED_SIZES = [1, 1, 5, 1, 40, 2, 1, 1, 1, 17, 3, 1] * 2
REDUCIBLE = {
    "three fields": lambda dtype: structured(one_way(5, 3), dtype, "general"),
    "triangular": lambda dtype: renumbered(random_triangular(300, dtype)),
    "triangular, off the diagonal": lambda dtype: renumbered(random_triangular(300, dtype), True),
    "blocks": lambda dtype: renumbered(chain_of_blocks(MIXED_SIZES, dtype)),
    "blocks, off the diagonal": lambda dtype: renumbered(chain_of_blocks(MIXED_SIZES, dtype), True),
}
