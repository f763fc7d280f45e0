"""What the numerical tests share."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla

DTYPES = [np.float32, np.float64, np.complex64, np.complex128]
every_dtype = pytest.mark.parametrize("dtype", DTYPES)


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
