"""Maximum-product matching with its scaling (job 5 of MC64)."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pcstrum._analysis.preparation.assignment import Auction
from pcstrum._analysis.preparation.equilibration import log_column_scales
from pcstrum._analysis.preparation.magnitudes import diagonal_moduli
from pcstrum._analysis.preparation.partition import WHOLE
from pcstrum._analysis.preparation.scaling import (
    Scaling,
    equilibrated_scaling,
    general_scaling,
    representable,
)
from pcstrum._analysis.preparation.transversal import transversal
from pcstrum._policy import thresholds

_EPSILON = 0.1  # a larger one saves few bids, and leaves less for the discount
_DISCOUNT_PER_EPSILON = 5.9  # discount + epsilon < log 2, and discount - epsilon > log 1.6
_EXACT_EPSILONS = np.geomspace(_EPSILON, 1e-11, 9).tolist()
_UNMATCHED = 1e-8  # against equilibrated entries; pivoting finds smaller ones if it needs them
_LARGEST = np.finfo(float).max


def rank_deficiency(indptr: np.ndarray, indices: np.ndarray, data: np.ndarray) -> str:
    """In words; empty if some order of the columns puts nonzeros all along the diagonal."""
    row_of_column = transversal(indptr, indices, data)
    if not len(left := np.flatnonzero(np.bincount(row_of_column + 1, minlength=len(indptr))[1:] == 0)):
        return ""
    size = len(indptr) - 1
    return f"no column is left for row {left[0]}: it has {size} rows, but structural rank {size - len(left)}"


def product_matching(indptr: np.ndarray, indices: np.ndarray, data: np.ndarray) -> Scaling:
    """Order the columns for a large product of moduli on the diagonal; scale those to 1, no entry above 2.

    Where it is cheap, as for most small matrices, the product is the largest and no entry exceeds 1. The
    columns stay in place if that is optimal; short of the optimum, also if some scaling has a unit diagonal
    and no entry above 1.6.

    Where such scales lie beyond the range of a double, as for a long bidiagonal matrix whose inverse grows
    exponentially, the order is kept and the scales are those of `general_scaling`.
    """
    if len(indptr) == 1:
        return Scaling(np.empty(0), np.empty(0))
    try:
        auction = _finished_auction(_nonzero_moduli(indptr, indices, data))
    except np.linalg.LinAlgError:
        cause = rank_deficiency(indptr, indices, data)
        raise np.linalg.LinAlgError(f"the matrix is structurally singular: {cause}") from None
    order, prices = auction.column_of, auction.prices
    matched = diagonal_moduli(indptr, indices, data, 1, order).clip(max=_LARGEST)
    rows, columns = _centred_scales(prices[order] - np.log(matched), -prices)
    if not (representable(rows) and representable(columns)):
        rows, columns = _balanced_scales(indptr, indices, data, order)
    return Scaling(rows, columns, _unless_identity(order))


def partial_matching(indptr: np.ndarray, indices: np.ndarray, data: np.ndarray) -> Scaling:
    """For a structurally singular matrix. The columns that it leaves over are the ones best done without.

    [[A, t I], [t I, A^T]] has a perfect matching, in which a line of A that has no partner takes a tiny t.
    """
    moduli, size = _nonzero_moduli(indptr, indices, data), len(indptr) - 1
    scaling = equilibrated_scaling(indptr, indices, data, 1, WHOLE, symmetric=False)
    moduli.data *= np.repeat(scaling.rows, np.diff(moduli.indptr)) * scaling.columns[moduli.indices]
    spare = _UNMATCHED * sp.identity(size)
    doubled = sp.csr_array(sp.bmat([[moduli, spare], [spare, moduli.T]])).sorted_indices()
    order = _finished_auction(_nonzero_moduli(doubled.indptr, doubled.indices, doubled.data)).column_of[:size]
    order[order >= size] = np.setdiff1d(np.arange(size), order)
    return Scaling(*_balanced_scales(indptr, indices, data, order), _unless_identity(order))


def _unless_identity(order: np.ndarray) -> np.ndarray | None:
    return None if np.array_equal(order, np.arange(len(order))) else order


def _nonzero_moduli(indptr: np.ndarray, indices: np.ndarray, data: np.ndarray) -> sp.csr_array:
    with np.errstate(over="ignore"):
        values = np.abs(data.astype(np.result_type(data.dtype, np.float64), copy=False))
    np.minimum(values, _LARGEST, out=values)
    if indptr[-1] <= np.iinfo(np.int32).max:
        indptr = indptr.astype(np.int32)  # or SciPy would widen the indices
    moduli = sp.csr_array((values, indices, indptr), shape=(len(indptr) - 1,) * 2)
    if not values.all():
        moduli = moduli.copy()  # the indices are the caller's
        moduli.eliminate_zeros()
    return moduli


def _finished_auction(moduli: sp.csr_array) -> Auction:
    """The auction for the costs -log|a_ij|: with epsilon scaled down to round-off if that is cheap."""
    logarithms = np.log(moduli.data)
    prices = -log_column_scales(moduli, logarithms)
    if moduli.nnz <= thresholds.EXACT_MATCHING_NONZEROS:
        auction = Auction(_costs(moduli, logarithms, _EXACT_EPSILONS[-1]), prices)
        if all(auction.run(epsilon, thresholds.EXACT_MATCHING_READS) for epsilon in _EXACT_EPSILONS):
            return auction
    auction = Auction(_costs(moduli, logarithms, _EPSILON), prices)
    auction.run(_EPSILON)
    return auction


def _costs(moduli: sp.csr_array, logarithms: np.ndarray, epsilon: float) -> sp.csr_array:
    """The diagonal gets a discount above the final epsilon, so that columns move only for a gain.

    No scaled entry then exceeds exp(epsilon + discount).
    """
    rows = np.repeat(np.arange(moduli.shape[0], dtype=moduli.indices.dtype), np.diff(moduli.indptr))
    costs = -logarithms
    costs[moduli.indices == rows] -= _DISCOUNT_PER_EPSILON * epsilon
    return sp.csr_array((costs, moduli.indices, moduli.indptr), shape=moduli.shape)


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
