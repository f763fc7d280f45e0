"""What exact factors tell about their matrix: its inertia, its determinant and its null space."""

from __future__ import annotations

import cmath
import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pcstrum._policy import thresholds
from pcstrum._solver.checks.null_modes import null_basis
from pcstrum._solver.factors import Factors

_DIRECT = 'factor with compression="none", and no lower precision'


def inertia(factors: Factors) -> tuple[int, int, int]:
    """By Sylvester's law it is that of J in A = L J L*, once the null pivots have been told apart."""
    system, found, matrix = factors.system, factors.found, factors.factored
    if system.given.symmetry != ("hermitian" if matrix.dtype.kind == "c" else "symmetric"):
        cause = "randomized fronts, a matching and the option symmetry can rule that out"
        raise ValueError(f"the inertia needs a real symmetric or Hermitian matrix, factored as such: {cause}")
    _require_exact(factors, "inertia")
    _require_certain_signs(factors, "inertia")
    negative = found.opposed_pivots if system.sign > 0 else matrix.size - found.opposed_pivots
    negative -= (found.pinned_pivots + found.vacancies) * (system.sign < 0)
    if found.null_modes and (modes := found.null_modes.amplified).shape[1]:
        # Rounding gave their pivots signs, which are those of V^H M^-1 V.
        gains = matrix.ranks.sum(modes.conj().T @ matrix.solve(np.asfortranarray(modes)))
        negative -= matrix.ranks.broadcast(np.count_nonzero(np.linalg.eigvalsh(gains + gains.conj().T) < 0))
    return int(negative), found.nullity, int(matrix.size - negative - found.nullity)


def slogdet(factors: Factors) -> tuple[float | complex, float]:
    """det A = det(B) det(Q) / det(R C) for the factored B = R A C Q. On one rank."""
    _require_exact(factors, "determinant")
    _require_certain_signs(factors, "determinant")
    system, scaling, logarithm = factors.system, factors.system.scaling, factors.found.log_determinant
    is_complex = system.matrix.dtype.kind == "c"
    if factors.found.nullity:
        return 0j if is_complex else 0.0, -math.inf
    sign = cmath.rect(1, logarithm.imag) * _parity(scaling.column_order)
    if not is_complex or system.symmetry == "hermitian":
        sign = complex(round(sign.real))
    modulus = logarithm.real - np.log(scaling.rows).sum() - np.log(scaling.columns).sum()
    return sign if is_complex else sign.real, float(modulus)


def null_space(factors: Factors) -> np.ndarray:
    """Orthonormal columns. On one rank."""
    found, matrix = factors.found, factors.projected
    if not (found.trial and not found.fault):  # a trial would have shown any other null vector as a lost mode
        _require_exact(factors, "null space")
        if not factors.plan.double:
            raise ValueError('the null space needs precision="double": single cannot tell a null pivot')
    if found.null_modes and found.null_modes.count == found.nullity and not factors.system.substitution:
        basis = found.null_modes.right
    elif not found.nullity:
        basis = np.empty((matrix.size, 0), matrix.dtype)
    else:
        _require_exact(factors, "null space")
        basis = null_basis(matrix, found.nullity)
    return np.linalg.qr(matrix.scaled(basis, 1))[0].astype(factors.system.matrix.dtype)


def _require_exact(factors: Factors, what: str) -> None:
    found = factors.found
    if not found.is_exact:
        raise ValueError(f"the {what} needs exact factors, but these are approximate: {_DIRECT}")
    if found.fault or found.replaced_pivots > found.nullity:
        cause = found.cause or "some pivots were too small to use"
        raise np.linalg.LinAlgError(f"the factors are too inaccurate for the {what}: {cause}")


def _require_certain_signs(factors: Factors, what: str) -> None:
    """Single precision leaves a null pivot as a rounding error of either sign. Inverse iteration finds it."""
    matrix = factors.factored
    if factors.plan.double or matrix.size == 0:
        return
    vector = matrix.random_vectors(1)[:, 0]
    for side in (0, 1, 0):
        vector = matrix.solve(vector.conj() / matrix.norm(vector), side)
        if not matrix.norm(vector) < thresholds.LARGEST_SINGLE_GAIN:
            cause = 'the matrix is nearly singular in single precision, so give it precision="double"'
            raise np.linalg.LinAlgError(f"the factors are too inaccurate for the {what}: {cause}")


def _parity(order: np.ndarray | None) -> int:
    """The sign of a permutation, from the count of its cycles."""
    if order is None or len(order) == 0:
        return 1
    size = len(order)
    cycles = connected_components(sp.csr_array((np.ones(size), order, np.arange(size + 1)), (size, size)))[0]
    return -1 if (size - cycles) % 2 else 1
