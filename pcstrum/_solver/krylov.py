"""A small GMRES, with which the solver tries its own factors."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

Operator = Callable[[np.ndarray], np.ndarray]


def gmres(operator: Operator, b: np.ndarray, steps: int) -> Iterator[tuple[float, Callable[[], np.ndarray]]]:
    """After each step on operator(y) = b, the relative residual and a function that forms y."""
    norm = np.linalg.norm(b)
    basis = [b / norm]
    hessenberg = np.zeros((steps + 1, steps), b.dtype)
    for step in range(steps):
        vector = operator(basis[step])
        for k, earlier in enumerate(basis):
            hessenberg[k, step] = np.vdot(earlier, vector)
            vector -= hessenberg[k, step] * earlier
        hessenberg[step + 1, step] = length = np.linalg.norm(vector)
        if not np.isfinite(length):
            return
        projected, first = hessenberg[: step + 2, : step + 1], np.eye(step + 2, 1)[:, 0]
        weights = np.linalg.lstsq(projected, first, rcond=None)[0]

        def solution(weights: np.ndarray = weights) -> np.ndarray:
            return sum((norm * weight * vector for weight, vector in zip(weights, basis)), np.zeros_like(b))

        yield float(np.linalg.norm(projected @ weights - first)), solution
        if length == 0:
            return
        basis.append(vector / length)
