"""Singular and nearly singular systems, and what dense algebra says of them."""

from functools import reduce

import numpy as np
import scipy.sparse as sp

from pcstrum import gallery

from support.numerics import random
from support.systems import diffusion, enclosed_flow


def resonant(shape, shift):
    """The Laplacian of a box, less a shift that is one of its eigenvalues."""
    lines = [sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (k, k)) for k in shape]
    return sp.csr_array(reduce(sp.kronsum, lines) - shift * sp.identity(np.prod(shape)))


def constrained(stiffness, constraints):
    return sp.csr_array(sp.bmat([[stiffness, constraints.T], [constraints, None]]))


def redundant_ties(repeated, k=6):
    """Thirty pairs of nodes are tied. Further constraints each combine two of those ties."""
    nodes = np.random.default_rng(0).permutation(k**3)[:60]
    ties = sp.csr_array((np.tile([1.0, -1.0], 30), nodes, 2 * np.arange(31)), (30, k**3))
    combinations = sp.diags([0.3, 0.7], [0, 1], (29, 30)).tocsr()[:repeated]
    return constrained(gallery.build("P3D", k), sp.vstack([ties, combinations @ ties]))


def twice_prescribed():
    """Two multipliers hold one node, which makes the matrix structurally singular."""
    return constrained(
        gallery.build("P3D", 5), sp.csr_array(([1.0, 2.0, 1.0], [7, 7, 60], range(4)), (3, 125))
    )


def without(A, rows=(), columns=()):
    """With zeros in those lines, which are not stored."""
    left, right = (sp.diags(1.0 * ~np.isin(np.arange(A.shape[0]), lines)) for lines in (rows, columns))
    A = sp.csr_array(left @ A @ right)
    A.eliminate_zeros()
    return A


def inactive(A, unknowns):
    return without(A, unknowns, unknowns)


def with_phases(A):
    """A Hermitian matrix with the same eigenvalues."""
    phases = sp.diags(np.exp(1j * random(A.shape[0])))
    A = phases @ A @ phases.conj()
    return sp.csr_array(A + A.conj().T) / 2


# Each gives a symmetric matrix and its nullity.
RANK_DEFICIENT = {
    "triple eigenvalue": lambda: (resonant((5, 5, 5), 4), 3),
    "eigenvalue of a plate": lambda: (resonant((11, 11), 4), 11),
    "eigenvalue of a slab": lambda: (resonant((3, 5, 7), 6), 3),
    "more than can be projected": lambda: (resonant((26, 26), 4), 26),
    "one redundant tie": lambda: (redundant_ties(1), 1),
    "many redundant ties": lambda: (redundant_ties(29), 29),
    "enclosed flow": lambda: (sp.csr_array(enclosed_flow(8)[0]), 1),
    "negative free body": lambda: (-diffusion(6, fixed=False), 1),
    "twice prescribed": lambda: (twice_prescribed(), 1),
    "inactive unknowns": lambda: (inactive(resonant((6, 6, 6), 2.1), [4, 100, 215]), 3),
    "inactive and negative": lambda: (inactive(-gallery.build("P3D", 5), [0, 30]), 2),
}

# Each gives a matrix, its nullity, and what the message says of it.
STRUCTURALLY_SINGULAR = {
    "row": lambda: (without(gallery.build("C3D", 6), rows=[40]), 1, "row 40 has no nonzero entry"),
    "column": lambda: (without(gallery.build("C3D", 6), columns=[9]), 1, "column 9 has no nonzero entry"),
    "both": lambda: (inactive(gallery.build("P3D", 6), range(150, 200)), 50, "row 150 has no nonzero entry"),
    "neither": lambda: (twice_prescribed(), 1, "row 12[56]"),
}


def dense_inertia(A):
    values = np.linalg.eigvalsh(A.toarray())
    signs = np.sign(values) * (abs(values) > 1e-11 * abs(values).max())
    return tuple(int(np.count_nonzero(signs == sign)) for sign in (-1, 0, 1))


def interior_point(seed, unknowns=400, barrier=1e8, regularization=1e-12):
    """A late step of a linear program, where each variable is either free or at its bound.

    The matrix is quasi-definite, so it has a negative eigenvalue for each of its unknowns / 2 constraints.
    """
    rng, count = np.random.default_rng(seed), unknowns // 2
    places = np.repeat(np.arange(count), 4), rng.integers(unknowns, size=4 * count)
    rows = sp.csr_array((rng.standard_normal(4 * count), places), (count, unknowns)) + sp.eye(count, unknowns)
    weights = sp.diags(barrier ** rng.choice([-1.0, 1.0], unknowns))
    return sp.csr_array(sp.bmat([[weights, rows.T], [rows, -regularization * sp.identity(count)]]))
