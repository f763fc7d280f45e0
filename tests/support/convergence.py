"""Judge a preconditioner by the iterations that it needs for a true residual."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from support.numerics import random, wide

RESTART = 30


def right_hand_side(A):
    """In the range of A, and scaled as its rows are."""
    return A @ np.random.default_rng(0).standard_normal(A.shape[0])


def preconditioned_solve(A, factors, b, rtol, cycles):
    """Right-sided GMRES(30), restarted on the true residual. Returns x and the number of iterations."""
    product = LinearOperator(A.shape, lambda v: A @ factors.solve(v), dtype=A.dtype)
    size = abs(b).max()  # squares of the entries themselves may overflow
    x, residuals = np.zeros_like(b), []
    goal = rtol * np.linalg.norm(b / size)
    for _ in range(cycles):
        residual = (b - A @ x) / size
        if not np.linalg.norm(residual) > goal:
            break
        y, _ = gmres(
            product,
            residual,
            rtol=0,
            atol=goal / 2,
            restart=RESTART,
            maxiter=1,
            callback=residuals.append,
            callback_type="pr_norm",
        )
        x += factors.solve(y * size)
    return x, len(residuals)


def iterations(A, factors, rtol=1e-6, b=None, cycles=4):
    """How many iterations reach that relative residual; fails the test if so many cycles do not.

    Unlike A x, the default b is no smaller along the directions that a preconditioner finds hard.
    """
    A = wide(A)
    b = random(A.shape[0], A.dtype, seed=1) if b is None else b
    x, count = preconditioned_solve(A, factors, b, rtol, cycles)
    size = abs(b).max()
    assert np.linalg.norm((b - A @ x) / size) <= rtol * np.linalg.norm(b / size)
    return count
