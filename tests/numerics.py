"""What the numerical tests share."""

from contextlib import contextmanager
from functools import reduce
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from pcstrum._solver import choices

DTYPES = [np.float32, np.float64, np.complex64, np.complex128]
every_dtype = pytest.mark.parametrize("dtype", DTYPES)


@contextmanager
def as_if_large(compress=True):
    """Lower the sizes from which the defaults take single precision and scaled fronts. No option does."""
    sizes = {"_SMALL_FLOPS": 0, "_MIN_SEPARATOR": {"scaled": 24, "randomized": 24}}
    if compress:
        sizes |= {"_COMPRESSIBLE_INTENSITY": 0, "_RESONANT_INTENSITY": 0}
    with mock.patch.multiple(choices, **sizes):
        yield


def random(shape, dtype=np.float64, seed=0, order="F"):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.standard_normal(shape)
    return np.array(values, dtype, order=order)


def eps(dtype):
    return float(np.finfo(dtype).eps)


def wide(array):
    return array.astype(np.promote_types(array.dtype, np.float64))


def error(found, expected):
    return np.linalg.norm(wide(found) - expected) / max(float(np.linalg.norm(expected)), 1e-300)


def oriented(A, trans):
    return {"N": A, "T": A.T, "H": A.conj().T}[trans]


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


def iterations(A, factors, rtol=1e-6, most=150, b=None):
    """Steps of right-preconditioned GMRES, not restarted, to a true residual of `rtol`; else infinity."""
    A = wide(A)
    b = random(A.shape[0], A.dtype, seed=1) if b is None else b
    steps = []
    operator = spla.LinearOperator(A.shape, lambda y: A @ factors.solve(y), dtype=A.dtype)
    tolerance = {"rtol" if "rtol" in spla.gmres.__code__.co_varnames else "tol": rtol}
    y, _ = spla.gmres(
        operator,
        b,
        atol=0,
        restart=most,
        maxiter=1,
        callback=steps.append,
        callback_type="pr_norm",
        **tolerance,
    )
    return len(steps) if error(operator @ y, b) <= 2 * rtol else np.inf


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
