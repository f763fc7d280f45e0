"""Reference solutions by sparse LU, refined in extended precision, and the error that doubles allow."""

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

EPSILON = np.finfo(float).eps
WORST_ATTAINABLE = 1e-2
MAX_REFINEMENTS = 12
PERTURBATIONS = 4


class IllPosed(Exception):
    """Double precision does not determine the solution."""


def scaled(A, rows, columns):
    """diag(rows) A diag(columns), which keeps exact symmetry if the two are equal."""
    A = sp.csr_array(A, copy=True)
    A.data = A.data * (rows.repeat(np.diff(A.indptr)) * columns[A.indices])
    return A


def extended(array):
    return array.astype(np.result_type(array.dtype, np.longdouble))


def equilibration(A):
    """Ruiz's scaling in the 1-norm, rounded to powers of two so that it is exact."""
    magnitudes, rows, columns = abs(A), np.ones(A.shape[0]), np.ones(A.shape[0])
    transposed = magnitudes.T
    for _ in range(30):
        rows, columns = np.sqrt(rows / (magnitudes @ columns)), np.sqrt(columns / (transposed @ rows))
    return np.exp2(np.rint(np.log2(rows))), np.exp2(np.rint(np.log2(columns)))


def direct_solver(A, gauge):
    """Solves by equilibrated SuperLU, with the unknowns in `gauge` zero and their equations dropped."""
    kept = np.setdiff1d(np.arange(A.shape[0]), gauge)
    regular = A[kept][:, kept]
    rows, columns = equilibration(regular)
    regular = sp.csc_matrix(scaled(regular, rows, columns))
    # Where the pivots stay on the diagonal, a symmetric ordering fills far less.
    diagonal_pivots = np.mean(abs(regular.diagonal()) >= abs(regular).max(axis=0).toarray()) > 0.95
    try:
        factors = spla.splu(
            regular,
            permc_spec="MMD_AT_PLUS_A" if diagonal_pivots else "COLAMD",
            options={"SymmetricMode": bool(diagonal_pivots)},
        )
    except RuntimeError as error:
        raise IllPosed("a pivot is zero") from error

    def solve(b):
        x = np.zeros(len(b), A.dtype)
        x[kept] = columns * factors.solve((rows * b[kept]).astype(A.dtype))
        return x

    return solve


def refined_solution(A, b, gauge, measure, rng):
    return refined(A, b, direct_solver(A, gauge), measure, rng, b)


def refined(A, b, solve, measure, rng, rounded):
    """The solution in extended precision, and the largest field error that a double solver may have.

    `measure(x)` is the norm of each field. The error is that of the unrefined solve or, if larger,
    the first-order change A^-1 (db - dA x) when each entry of A and b is off by a rounding error.
    Those of b are the errors of numbers as large as `rounded`.
    """
    plain = solve(b)
    norms = measure(plain)
    if not np.all(np.isfinite(norms) & (norms > 0)):
        raise IllPosed("a field vanishes")

    sensitivity = EPSILON
    for _ in range(PERTURBATIONS):
        dA = A.copy()
        dA.data *= rng.uniform(-EPSILON, EPSILON, A.nnz)
        db = rounded * rng.uniform(-EPSILON, EPSILON, len(b))
        sensitivity = max(sensitivity, (measure(solve(db - dA @ plain)) / norms).max())

    # Residuals with 11 more bits let the corrections fall to about sensitivity / 2000.
    precise, x = extended(A), extended(plain)
    for _ in range(MAX_REFINEMENTS):
        correction = solve(b - precise @ x)
        x += correction
        if np.all(measure(correction) <= 0.01 * sensitivity * measure(x)):
            attainable = float(max(sensitivity, (measure(plain - x) / measure(x)).max()))
            if attainable > WORST_ATTAINABLE:
                raise IllPosed(f"only {attainable:.0e} is attainable")
            return x, attainable
    raise IllPosed("refinement does not converge")
