"""A small GMRES, with which the solver tries its own factors."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from pcstrum._runtime.ranks import ALONE, Ranks


def gmres(
    operator: Callable[[np.ndarray], np.ndarray], b: np.ndarray, steps: int, ranks: Ranks = ALONE
) -> Iterator[tuple[float, Callable[[], np.ndarray]]]:
    """After each step on operator(y) = b, the relative residual and a function that forms y."""

    def dot(left: np.ndarray, right: np.ndarray) -> np.number:
        return ranks.sum(np.vdot(left, right))

    norm = np.sqrt(dot(b, b).real)
    basis, term = [b / norm], np.empty_like(b)
    hessenberg = np.zeros((steps + 1, steps), b.dtype)
    for step in range(steps):
        vector = operator(basis[step])
        for k, earlier in enumerate(basis):
            hessenberg[k, step] = dot(earlier, vector)
            vector -= np.multiply(earlier, hessenberg[k, step], out=term)
        hessenberg[step + 1, step] = length = np.sqrt(dot(vector, vector).real)
        if not np.isfinite(length):
            return
        projected, first = hessenberg[: step + 2, : step + 1], np.eye(step + 2, 1)[:, 0]
        weights = np.linalg.lstsq(projected, first, rcond=None)[0]

        def solution(weights: np.ndarray = weights) -> np.ndarray:
            return sum((norm * weight * vector for weight, vector in zip(weights, basis)), np.zeros_like(b))

        # Unlike processors may round differently, yet all ranks must stop at one step.
        yield float(ranks.max(np.linalg.norm(projected @ weights - first))), solution
        if length == 0:
            return
        basis.append(np.divide(vector, length, out=vector))
