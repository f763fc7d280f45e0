"""Null vectors: those of the pinned pivots, the constants, and those that exact factors amplify.

The factorization pins a pivot whose row and column have vanished. But the rounding errors in a null pivot
grow with its null vector, and no bound on its size tells it from the true pivot of a stiff inclusion. Vectors
do: w^H B v vanishes against its terms for null vectors alone. The factors amplify rounding errors along those
to the size of the solution, so they are projected out.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pcstrum._policy import thresholds
from pcstrum._policy.records import Diagnosis
from pcstrum._solver.checks.operator import Operator, moduli_product_with
from pcstrum._solver.checks.refinement import solve_stably
from pcstrum._solver.system import System

_BLOCK_SIZE = 8
_SPARE_VECTORS = 4  # random ones beyond the nullity, so that their projections span the null space well
_COPIES, _FIXED = 7, 6  # vectors that the search holds for each of its block, and beside those


@dataclass(frozen=True, eq=False)
class NullModes:
    right: np.ndarray  # orthonormal columns V with B V = 0
    left: np.ndarray  # and W with W^H B = 0; saved factors of format 1 may lack them
    # They lie in a part that nothing holds, or on redundant constraints. So they are no work of a shift.
    floating: bool
    pinned: int = 0  # so many of the last columns belong to pinned pivots

    @property
    def count(self) -> int:
        return self.right.shape[1]

    @property
    def amplified(self) -> np.ndarray:
        """The columns of V whose pivots are rounding errors."""
        return self.right[:, : self.count - self.pinned]

    def projected(self, matrix: Operator) -> Operator:
        """With (I - V V^H) M^-1 (I - W W^H), the pseudoinverse of B, in place of its factors M."""

        def inside(block: np.ndarray, side: int) -> np.ndarray:
            return without(matrix, self.right.conj() if side else self.left, matrix.scaled(block, side))

        def solve(block: np.ndarray, side: int, result: np.ndarray | None = None) -> np.ndarray:
            solved = matrix.solve(inside(block, side), side)
            return matrix.scaled(
                without(matrix, self.left.conj() if side else self.right, solved), 1 - side, result
            )

        return replace(matrix, factors=solve, in_range=lambda b, side: matrix.unscaled(inside(b, side), side))


def without(matrix: Operator, basis: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Its part orthogonal to the columns of `basis`."""
    return block - basis @ matrix.ranks.sum(basis.T @ block.conj()).conj()


def null_part(matrix: Operator, block: np.ndarray, side: int = 0) -> np.ndarray:
    """(I - G B) y is a null vector, for any G with B G B = B."""
    return block - matrix.solve(matrix.times(block, side), side)


def null_basis(matrix: Operator, count: int, side: int = 0, known: np.ndarray | None = None) -> np.ndarray:
    """So many orthonormal null vectors of B, or of B^T, beyond those `known`. The factors are exact."""
    basis = matrix.random_vectors(count + _SPARE_VECTORS)
    for _ in range(2):
        basis = null_part(matrix, basis, side)
        basis = basis if known is None else without(matrix, known, basis)
        basis = _singular_vectors(matrix, basis)[0][:, :count].copy()
    return basis


def constant_null_mode(matrix: Operator, system: System) -> NullModes | None:
    """A constant on all unknowns, as under Neumann conditions, or on those of the constraints, as the
    pressure of an enclosed flow. Approximate factors cannot tell any other null vector from a mode that they
    have lost. That of the transpose is left out unless it is the same: see `with_left_vector`.
    """
    is_constraint, is_coupled = system.diagonal == 0, ~system.is_alone
    for support in [is_coupled, *[is_constraint] * matrix.ranks.any(is_constraint.any())]:
        vector = matrix.unscaled(support.astype(matrix.dtype), 1)
        if not (largest := matrix.largest(vector)):
            continue
        vector /= largest
        image = matrix.times(vector)
        if matrix.largest(image) > thresholds.ZERO_ROW_SUM * matrix.epsilon:
            continue
        # Rounding errors cancel over the rows, while weak springs add up.
        energy, terms = matrix.ranks.sum(np.vdot(vector, image)), _terms(matrix, system, vector, vector)
        if abs(energy) <= thresholds.NULL_ENERGY * matrix.epsilon * terms:
            right = (vector / matrix.norm(vector))[:, None]
            return NullModes(right, right[:, :0] if system.symmetry == "general" else right, True)
    return None


def with_left_vector(modes: NullModes, matrix: Operator) -> NullModes:
    """For one vector and approximate factors: w = u + z, where B^H z = -B^H u and u is nearly w."""
    guess = matrix.solve(modes.right[:, 0].conj(), 1)
    guess /= matrix.norm(guess)
    rough = replace(replace(modes, left=guess.conj()[:, None]).projected(matrix), in_range=None)
    left = solve_stably(rough, np.zeros_like(guess), guess, 1).solution.conj()
    return replace(modes, left=(left / matrix.norm(left))[:, None])


def find_null_modes(matrix: Operator, system: System, pinned: int) -> tuple[NullModes | None, bool]:
    """With exact factors that have pinned so many pivots; and whether others are too many to project out.

    The vectors of the pinned ones are left out if all together are too many.
    """
    space, right = matrix.workspace, np.empty((len(matrix.coupling), 0), matrix.dtype)
    left, rest = right, matrix

    def held(count: int) -> int:
        return _FIXED + 3 * count

    while not matrix.norm(rest.solve(matrix.random_vectors(1)[:, 0])) < thresholds.SUSPECT_GAIN:
        count = right.shape[1]
        if count and held(count) + _COPIES > space.most:
            return None, True
        width = space.fitting(min(_BLOCK_SIZE, matrix.size - count), _COPIES, held(count))
        space.claim(held(count) + _COPIES * width)
        new_right, new_left = _amplified_null_vectors(rest, system, width)
        if not new_right.shape[1]:
            break
        right, left = np.hstack([right, new_right]), np.hstack([left, new_left])
        if right.shape[1] > thresholds.MOST_MODES:
            return None, True
        rest = NullModes(right, left, False).projected(matrix)

    need = held(right.shape[1] + pinned) + _COPIES * (pinned + _SPARE_VECTORS)
    if pinned := pinned * (right.shape[1] + pinned <= thresholds.MOST_MODES and need <= space.most):
        space.claim(need)
        new_right = null_basis(rest, pinned, 0, right)
        if system.symmetry == "general":
            new_left = null_basis(rest, pinned, 1, left.conj()).conj()
        else:
            new_left = _mirrored(new_right, system)
        right, left = np.hstack([right, new_right]), np.hstack([left, new_left])
    if not right.shape[1]:
        return None, False
    return NullModes(right, left, _floats(matrix, system, right), pinned), False


def _amplified_null_vectors(matrix: Operator, system: System, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Right and left ones, by inverse iteration on a block."""
    right = _singular_vectors(matrix, matrix.solve(matrix.random_vectors(width)))[0]
    left = _singular_vectors(matrix, matrix.solve(right.conj(), 1).conj())[0]
    right, gains, rotation = _singular_vectors(matrix, matrix.solve(left))
    left = left @ rotation
    null = []
    for k in np.flatnonzero(gains > thresholds.SUSPECT_GAIN):
        v, w = right[:, k].copy(), left[:, k]
        image = matrix.times(v)
        quotient = min(abs(matrix.ranks.sum(np.vdot(w, image))), 1 / gains[k])
        vanishes = quotient <= thresholds.NULL_ENERGY * np.finfo(float).eps * (
            _terms(matrix, system, w, v) + thresholds.SECOND_ORDER
        )
        # Unstable factors amplify vectors too, but not those that B shrinks.
        if matrix.ranks.broadcast(vanishes) & (matrix.largest(image) < thresholds.SUSPECT_GAIN**-0.5):
            null.append(k)
    return right[:, null], left[:, null] if system.symmetry == "general" else _mirrored(
        right[:, null], system
    )


def _mirrored(right: np.ndarray, system: System) -> np.ndarray:
    """The left null vectors of a symmetric or Hermitian matrix."""
    return right.conj() if system.symmetry == "symmetric" else right


def _terms(matrix: Operator, system: System, w: np.ndarray, v: np.ndarray) -> float:
    """|w|^T |B| |v|"""
    sums = moduli_product_with(system.matrix)(matrix.scaled(np.abs(v), 1), 0)
    return float(matrix.ranks.sum(matrix.scaled(np.abs(w), 0) @ sums))


def _singular_vectors(matrix: Operator, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """U, s and V with block V = U diag(s), from the QR factorization of each rank's rows."""
    if not matrix.largest(block) < np.inf:
        raise np.linalg.LinAlgError("NaN or Inf arose in a solve")
    ranks, (q, r) = matrix.ranks, np.linalg.qr(block)
    triangles = ranks.listed(r)
    u, values, adjoint = ranks.broadcast(np.linalg.svd(np.vstack(triangles), full_matrices=False))
    first = sum(map(len, triangles[: ranks.rank]))
    return q @ u[first : first + len(r)], values, adjoint.conj().T


def _floats(matrix: Operator, system: System, modes: np.ndarray) -> bool:
    """Whether the rows that they reach sum to zero, or have no diagonal entry."""
    assert matrix.product
    ones, sizes = np.ones(len(modes)), np.abs(modes).max(axis=1)
    sums, terms = np.abs(matrix.product(ones, 0)), moduli_product_with(system.matrix)(ones, 0)
    held = (sums > thresholds.ZERO_ROW_SUM * matrix.epsilon * terms) & (system.diagonal != 0)
    return bool(matrix.largest(sizes[held]) < thresholds.ELSEWHERE * matrix.largest(sizes))


def generalized(factored: Operator, found: Diagnosis) -> Operator:
    """With a G for which B G B = B in place of the factors."""
    modes, pinned = found.null_modes, found.pinned_pivots
    matrix = modes.projected(factored) if modes else factored
    return replace(matrix, drops_equations=True) if pinned > (modes.pinned if modes else 0) else matrix


def of_given(system: System, factored: Operator) -> Operator:
    """The operator of the caller's matrix, from that of the one that was factored."""
    if not system.whole:
        return factored
    solve, in_range = factored.factors, factored.in_range
    if system.vacant is not None:
        solve = partial(_zeroed, system.vacant, solve)
        in_range = partial(_zeroed, system.vacant, in_range or (lambda b, _: b.copy()))
    if system.substitution:
        solve = partial(system.substitution.solve, solve)
    whole = Operator.of(system.whole, solve, factored.workspace)
    substitutes = system.substitution is not None
    return replace(
        whole, in_range=in_range, drops_equations=factored.drops_equations, substitutes=substitutes
    )


def _zeroed(
    rows: np.ndarray, operator: Callable[..., np.ndarray], block: np.ndarray, side: int, *result: np.ndarray
) -> np.ndarray:
    made = operator(block, side, *result)
    made[rows] = 0
    return made
