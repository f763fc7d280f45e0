"""Maximum-product matching with its scaling (job 5 of MC64), and the test for structural singularity."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pcstrum._analysis.assignment import solve_assignment
from pcstrum._analysis.scaling import Scaling, general_scaling, representable
from pcstrum._analysis.transversal import structural_rank


def require_structural_rank(indptr: np.ndarray, indices: np.ndarray, data: np.ndarray) -> None:
    """Raise LinAlgError unless some order of the columns puts nonzeros all along the diagonal."""
    size = len(indptr) - 1
    rank = structural_rank(indptr, indices, data)
    if rank < size:
        raise np.linalg.LinAlgError(
            f"the matrix is structurally singular: it has {size} rows, but structural rank {rank}"
        )


def product_matching(indptr: np.ndarray, indices: np.ndarray, data: np.ndarray) -> Scaling:
    """Order the columns for the largest product of moduli on the diagonal; scale those to 1, no entry above.

    Where such scales lie beyond the range of a double, as for a long bidiagonal matrix whose inverse grows
    exponentially, the order is kept and the scales are those of `general_scaling`.
    """
    require_structural_rank(indptr, indices, data)
    # The optimal scales are not unique. Starting from balanced ones ends near them, after short searches.
    guess = np.log(general_scaling(indptr, indices, data, threads=1).columns)
    order, row_duals, column_duals = solve_assignment(indptr, indices, data, guess)
    rows, columns = _centred_scales(row_duals, column_duals)
    if not (representable(rows) and representable(columns)):
        rows, columns = _balanced_scales(indptr, indices, data, order)
    return Scaling(rows, columns, None if np.array_equal(order, np.arange(len(order))) else order)


def _centred_scales(row_duals: np.ndarray, column_duals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A constant may pass from the rows to the columns: take the one that leaves the extremes nearest 1."""
    shift = 0.0
    if len(row_duals):
        shift = (max(row_duals.max(), -column_duals.min()) + min(row_duals.min(), -column_duals.max())) / 2
    with np.errstate(over="ignore", under="ignore"):
        return np.exp(row_duals - shift), np.exp(column_duals + shift)


def _balanced_scales(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, order: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    place = np.argsort(order)
    permuted = sp.csr_array((data, place[indices], indptr), shape=(len(order),) * 2).sorted_indices()
    scaling = general_scaling(indptr, permuted.indices.astype(np.int32), permuted.data, threads=1)
    return scaling.rows, scaling.columns[place]
