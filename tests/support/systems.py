"""Small systems with a known difficulty."""

from functools import reduce

import numpy as np
import scipy.sparse as sp

from pcstrum import gallery

from support.numerics import random

SMALL_FRONTS = {
    "rtol": 0.1,
    "min_separator": 20,
    "leaf_size": 16,
}  # options under which such systems are compressed


def structured(pattern, dtype, structure, seed=0, dominance=1.0):
    """Random values on a pattern, with a diagonal of `dominance` times the sums of the moduli beside it."""
    A = sp.csr_array(pattern, dtype=complex if np.dtype(dtype).kind == "c" else float, copy=True)
    A.data = random(A.nnz, A.dtype, seed)
    A = sp.triu(A, 1) + sp.tril(A, -1)
    if structure != "general":
        A = A + (A.T if structure == "symmetric" else A.conj().T)
    diagonal = dominance * np.maximum(abs(A) @ np.ones(A.shape[0]), abs(A).T @ np.ones(A.shape[0])) + 1
    if structure == "indefinite":
        diagonal[::3] *= -1
    return sp.csr_array(A + sp.diags(diagonal), dtype=dtype)


def diffusion(k, inclusion=1.0, fixed=True):
    """The 7-point stencil on k^3 nodes, `inclusion` times as stiff in a cube that touches no face.

    Without `fixed`, no boundary values hold it.
    """
    step, one = sp.diags([-1.0, 1.0], [0, 1], (k - 1, k)), sp.identity(k)
    gradient = sp.vstack(
        [reduce(sp.kron, [step if a == b else one for a in range(3)]) for b in range(3)]
    ).tocsr()
    points = np.indices((k,) * 3).reshape(3, -1)
    inside = (abs(points - 0.55 * k) < 0.2 * k).all(axis=0)
    weights = np.where(abs(gradient) @ inside == 2, inclusion, 1.0)
    return sp.csr_array(gradient.T @ sp.diags(weights) @ gradient + sp.diags(1.0 * fixed * (points[0] == 0)))


def rigid_body_modes(k):
    """The nodes of the gallery's E3D, and as columns its three translations and three rotations."""
    points = np.indices((k,) * 3).reshape(3, -1).T / k
    shifts = [np.tile(axis, len(points)) for axis in np.eye(3)]
    return points, np.column_stack(shifts + [np.cross(axis, points - 0.5).ravel() for axis in np.eye(3)])


def curl_curl(k):
    """Edge elements on a grid without a gauge: every gradient is a null vector."""
    step, one, cells = sp.diags([-1.0, 1.0], [0, 1], (k - 1, k)), sp.identity(k), sp.identity(k - 1)

    def block(*factors):
        return reduce(sp.kron, factors)

    curl = sp.bmat(
        [
            [None, -block(one, cells, step), block(one, step, cells)],
            [block(cells, one, step), None, -block(step, one, cells)],
            [-block(cells, step, one), block(step, cells, one), None],
        ]
    )
    return sp.csr_array(curl.T @ sp.diags(np.exp(random(curl.shape[0]))) @ curl)


def arrow(size):
    """The last unknown is coupled to all."""
    A = sp.lil_array(sp.identity(size) * 4.0)
    A[-1, :], A[:, -1], A[-1, -1] = 1, 1, size
    return A.tocsr()


def half_arrow(size):
    """The first row is full, and its column empty."""
    A = sp.lil_matrix(sp.identity(size) * size)
    A[0, 1:] = 1
    return A


def shuffled_columns(A):
    return A[:, np.random.default_rng(0).permutation(A.shape[0])]


def neumann(name="P3D", k=8):
    """The gallery's matrix with the diagonal that makes its rows sum to zero."""
    matrix = gallery.build(name, k)
    return sp.csr_matrix(matrix - sp.diags(matrix @ np.ones(matrix.shape[0])))


def enclosed_flow(k=6):
    """A saddle point with no stored pressure block, whose pressure is fixed only up to a constant."""
    difference = sp.diags([-1.0, 1.0], [0, 1], (k - 1, k))
    gradient = sp.vstack([sp.kron(difference, sp.identity(k)), sp.kron(sp.identity(k), difference)])
    viscous = sp.diags([-1.0, 4.0, -1.0], [-1, 0, 1], (gradient.shape[0],) * 2)
    pressure = np.r_[np.zeros(gradient.shape[0]), np.ones(k * k)]
    return sp.bmat([[viscous, gradient], [gradient.T, None]]), [pressure]


def strong_flow(k=30):
    """Upwind convection, whose left null vector falls by a factor of 4 from each node to the next."""
    along, across = (sp.diags([-1.0, -upwind], [-1, 1], (k, k)) for upwind in (4.0, 1.0))
    matrix = sp.kronsum(along, across)
    return sp.csr_matrix(matrix - sp.diags(matrix @ np.ones(k * k))), None


def two_bodies():
    return sp.block_diag([neumann(k=4), 1e3 * neumann(k=4)]), np.kron(np.eye(2), np.ones(64))


# Each gives a matrix and its null vectors, where None stands for the constants.
SINGULAR = {
    "Neumann": lambda: (neumann(), None),
    "nonsymmetric": lambda: (neumann("C2D", 10), None),
    "strong flow": strong_flow,
    "two bodies": two_bodies,
    "enclosed flow": enclosed_flow,
    "empty row": lambda: (sp.block_diag([gallery.build("P2D", 3), sp.csr_matrix((1, 1))]), np.eye(10)[9:]),
}


def vibration(k, shift):
    """An elastic cube that is shaken above many of its resonances, with lumped masses."""
    return sp.csr_array(gallery.build("E3D", k) - shift * sp.identity(3 * k**3))
