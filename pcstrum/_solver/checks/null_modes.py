"""Null vectors: the constants that the matrix annihilates, and those that exact factors amplify.

A pivot that should be zero is a rounding error, and no bound on its size tells it from the true pivot of a
stiff inclusion. The vectors do: w^H B v vanishes against its terms for null vectors alone. The factors
amplify rounding errors along those to the size of the solution, so a Krylov method needs them projected out.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pcstrum._solver.checks.operator import Operator, Product, product_with
from pcstrum._solver.system import System

MOST_MODES = 24
_BLOCK_SIZES = 8, MOST_MODES + 8
_CANCELLED = 2  # rounding errors: w^H B v against |w|^T |B| |v|
_NOISE = 200  # rounding errors in a computed null vector
_SUSPECT = 1e11  # an amplification that may come from a null vector
_ZERO_ROW_SUM = 100  # rounding errors


@dataclass(frozen=True, eq=False)
class NullModes:
    right: np.ndarray  # orthonormal columns V with B V = 0
    left: np.ndarray  # and W with W^H B = 0, as far as they are known
    floating: bool  # the rows that they reach sum to zero, as in a part that nothing holds

    @property
    def count(self) -> int:
        return self.right.shape[1]

    def projected(self, matrix: Operator) -> Operator:
        """With (I - V V^H) M^-1 (I - W W^H), the pseudoinverse of B, in place of its factors M."""

        def solve(block: np.ndarray, side: int, result: np.ndarray | None = None) -> np.ndarray:
            right, left = (self.left.conj(), self.right.conj()) if side else (self.right, self.left)
            solved = matrix.solve(without(matrix, left, matrix.scaled(block, side)), side)
            return matrix.scaled(without(matrix, right, solved), 1 - side, out=result)

        return replace(matrix, factors=solve)


def without(matrix: Operator, basis: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Its part orthogonal to the columns of `basis`."""
    return block - basis @ matrix.ranks.sum(basis.conj().T @ block)


def constant_null_mode(matrix: Operator, system: System) -> NullModes | None:
    """A constant on all unknowns, as under Neumann conditions, or on those of the constraints, as the
    pressure of an enclosed flow. Approximate factors cannot tell any other null vector from a mode that they
    have lost.
    """
    is_constraint = system.diagonal == 0
    for support in [np.ones_like(is_constraint), *[is_constraint] * matrix.ranks.any(is_constraint.any())]:
        vector = matrix.unscaled(support.astype(matrix.dtype), 1)
        vector /= matrix.largest(vector)
        image = matrix.times(vector)
        if matrix.largest(image) > _ZERO_ROW_SUM * matrix.epsilon:
            continue
        # Rounding errors cancel over the rows, while weak springs add up.
        terms = matrix.using(_moduli(system)).times(np.abs(vector))
        energy, size = matrix.ranks.sum([np.vdot(vector, image), np.vdot(np.abs(vector), terms)])
        if abs(energy) <= _CANCELLED * matrix.epsilon * size.real:
            right = (vector / matrix.norm(vector))[:, None]
            return NullModes(right, right[:, :0] if system.symmetry == "general" else right, True)
    return None


def amplifies(matrix: Operator, solution: np.ndarray) -> bool:
    """Whether the solution for a random vector is so large that the matrix may be singular."""
    return not matrix.norm(solution) < _SUSPECT


def find_null_modes(matrix: Operator, system: System) -> NullModes | None:
    """By inverse iteration with exact factors. Stops counting some way past MOST_MODES."""
    moduli = _moduli(system)
    for size in _BLOCK_SIZES:
        right = _singular_vectors(matrix, matrix.solve(matrix.random_vectors(min(size, matrix.size))))[0]
        left = _singular_vectors(matrix, matrix.solve(right.conj(), 1).conj())[0]
        right, gains, rotation = _singular_vectors(matrix, matrix.solve(left))
        left = left @ rotation
        terms = matrix.ranks.sum((np.abs(left) * matrix.using(moduli).times(np.abs(right))).sum(axis=0))
        images = matrix.times(right)
        quotients = np.abs(matrix.ranks.sum((left.conj() * images).sum(axis=0)))
        vanishes = np.minimum(quotients, 1 / gains) <= _CANCELLED * np.finfo(float).eps * terms
        # So do the terms themselves for a vector on constraints, whose diagonal block is zero.
        vanishes |= terms <= _NOISE * np.finfo(float).eps
        # Unstable factors amplify vectors too, but not those that B shrinks.
        shrinks = matrix.ranks.max(np.abs(images).max(axis=0, initial=0)) < _SUSPECT**-0.5
        null = matrix.ranks.broadcast(vanishes & shrinks & (gains > _SUSPECT))
        if not null.all():
            break
    if not null.any():
        return None
    right, left = right[:, null], left[:, null]
    if system.symmetry != "general":
        left = right.conj() if system.symmetry == "symmetric" else right
    return NullModes(right, left, _floats(matrix, moduli, right))


def _moduli(system: System) -> Product:
    return product_with(replace(system.matrix, data=np.abs(system.matrix.data)), system.threads)


def _singular_vectors(matrix: Operator, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """U, s and V with block V = U diag(s), from the QR factorization of each rank's rows."""
    if not matrix.largest(block) < np.inf:
        raise np.linalg.LinAlgError("NaN or Inf arose in a solve")
    ranks, (q, r) = matrix.ranks, np.linalg.qr(block)
    triangles = ranks.listed(r)
    u, values, adjoint = ranks.broadcast(np.linalg.svd(np.vstack(triangles), full_matrices=False))
    first = sum(map(len, triangles[: ranks.rank]))
    return q @ u[first : first + len(r)], values, adjoint.conj().T


def _floats(matrix: Operator, moduli: Product, modes: np.ndarray) -> bool:
    assert matrix.product
    ones, sizes = np.ones(len(modes)), np.abs(modes).max(axis=1)
    held = np.abs(matrix.product(ones, 0)) > _ZERO_ROW_SUM * matrix.epsilon * moduli(ones, 0)
    return bool(matrix.largest(sizes[held]) < 1e-6 * matrix.largest(sizes))
