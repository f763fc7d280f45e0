"""Column scales under which the moduli of a matrix are roughly doubly stochastic, wherever its diagonal lies.

The scales of a maximum-product matching are not unique. These are where its search starts, and near which it
ends.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

_SWEEPS = 6
_LEAST_SQUARES_STEPS = 25
_EVEN_SPREAD = 1.0  # a standard deviation of the logarithms of the row sums, or of the column sums
_CLEAR_GAIN = 0.25  # in the potential


def log_column_scales(moduli: sp.csr_array, logarithms: np.ndarray) -> np.ndarray:
    """The logarithms of the scales, for positive entries that come with their own logarithms.

    Sweeps undo wild scales only locally. Least squares reach further, but are misled by tiny entries and
    turn convection into exponential scales. So they give the start only where that is clearly better.
    """
    zeros, ones = np.zeros(moduli.shape[0]), np.ones(moduli.shape[0])
    with np.errstate(all="ignore"):
        swept = _swept(moduli, zeros, zeros)
        if all(np.log(sums).std() <= _EVEN_SPREAD for sums in (moduli @ ones, moduli.T @ ones)):
            return swept
        fitted = _swept(moduli, *_least_squares(moduli, logarithms))
        return fitted if _potential(moduli, fitted) < _potential(moduli, swept) - _CLEAR_GAIN else swept


def _swept(moduli: sp.csr_array, log_rows: np.ndarray, log_columns: np.ndarray) -> np.ndarray:
    """Ruiz's iteration in the 1-norm, which treats rows and columns alike."""
    rows, columns, transposed = _in_range(np.exp(log_rows)), _in_range(np.exp(log_columns)), moduli.T
    for _ in range(_SWEEPS):
        row_sums, column_sums = moduli @ columns, transposed @ rows
        rows = _in_range(np.sqrt(rows) / np.sqrt(row_sums))
        columns = _in_range(np.sqrt(columns) / np.sqrt(column_sums))
    return np.log(columns)


def _in_range(scales: np.ndarray) -> np.ndarray:
    return np.clip(scales, 1e-300, 1e300, out=scales)


def _potential(moduli: sp.csr_array, log_columns: np.ndarray) -> float:
    """The convex function whose minimum is the doubly stochastic scaling."""
    return float((np.log(moduli @ np.exp(log_columns)) - log_columns).mean())


def _least_squares(moduli: sp.csr_array, logarithms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Towards the least sum of (log|a_ij| + r_i + c_j)^2, which is Curtis and Reid's scaling.

    Conjugate gradients run on the normal equations for c, with r eliminated. Their inner products avoid the
    BLAS, whose rounding may depend on its threads.
    """
    structure, ones = (moduli.indices, moduli.indptr), np.ones(moduli.shape[0])
    pattern = sp.csr_array((np.ones(moduli.nnz), *structure), shape=moduli.shape)
    entries = sp.csr_array((logarithms, *structure), shape=moduli.shape)
    transposed = pattern.T
    row_counts, column_counts = np.maximum(pattern @ ones, 1), np.maximum(transposed @ ones, 1)
    row_means = entries @ ones / row_counts
    residual = transposed @ row_means - entries.T @ ones
    columns, direction, previous = np.zeros_like(ones), np.zeros_like(ones), np.inf
    for _ in range(_LEAST_SQUARES_STEPS):
        preconditioned = residual / column_counts
        squared_norm = (residual * preconditioned).sum()
        if squared_norm < 1e-6:
            break
        direction = preconditioned + squared_norm / previous * direction
        image = column_counts * direction - transposed @ (pattern @ direction / row_counts)
        step = squared_norm / (direction * image).sum()
        columns += step * direction
        residual -= step * image
        previous = squared_norm
    return -row_means - pattern @ columns / row_counts, columns
