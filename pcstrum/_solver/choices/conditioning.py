"""How ill-conditioned the scaled matrix is, as far as can be told before it is factored.

A mode is soft for one of three reasons, which multiply. It is smooth on a fine mesh. The elements themselves
have soft modes, as in a thin shell, a nearly incompressible solid or a curl-curl operator; then the pivots of
even the lowest fronts are small. Or a stiff part is held by a soft material only.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pcstrum._analysis.symbolic.etree import subtree_sums
from pcstrum._analysis.symbolic.tree import FrontTree
from pcstrum._runtime.ranks import ALONE, Ranks
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.sampling import sample_rows

_SUBTREES, _SUBTREE_UNKNOWNS = 12, 600
_SAMPLED_ROWS = 3000
_BIN_BITS, _BINS = 3, 40  # diagonal entries are grouped by powers of 8
_LEAST_ROWS = 10  # of the sample, in a stiff part
_HARMLESS_CONTRAST = 1e4  # its modes are no softer than the smooth ones of a fine mesh


@dataclass(frozen=True)
class Conditioning:
    compliance: float = 1.0
    contrast: float = 1.0

    @property
    def softness(self) -> float:
        """By how much errors in the factors harm more than in a plain diffusion or elasticity problem.

        A stiff part's modes are locally near-null vectors, on which the errors are of second order.
        """
        return max(self.compliance, (self.contrast / _HARMLESS_CONTRAST) ** 0.5, 1.0)

    def __str__(self) -> str:
        if self.softness == self.compliance:
            return f"the lowest fronts' pivots fall to 1/{self.compliance:.2g} of the diagonal"
        return f"a part is {self.contrast:.0e} times as stiff as what holds it"


def pilot_subtrees(tree: FrontTree, ranks: Ranks = ALONE) -> list[range]:
    """The fronts of some small subtrees from all over the mesh; those that this rank has analysed."""
    counts, roots = ranks.listed(len(tree.parent)), set()
    is_small = tree.subtree_sums(np.diff(tree.pivot_start)) <= _SUBTREE_UNKNOWNS
    first = np.arange(1, len(is_small) + 1) - subtree_sums(tree.parent, np.ones(len(is_small))).astype(int)
    samples = ((np.arange(_SUBTREES) + 0.5) * sum(counts) / _SUBTREES).astype(int) - sum(counts[: ranks.rank])
    for front in first[samples[(samples >= 0) & (samples < len(first))]]:
        while tree.parent[front] >= 0 and is_small[tree.parent[front]]:
            front = tree.parent[front]
        if is_small[front]:
            roots.add(int(front))
    return [range(first[root], root + 1) for root in sorted(roots)]


def pivot_compliance(
    tree: FrontTree, subtrees: list[range], records: np.ndarray, ranks: Ranks = ALONE
) -> float:
    """The mean of 1 / |pivot| in a subtree that is softer than most. An indefinite matrix has a few tiny
    pivots by chance, which rules out the softest.
    """
    means = [
        records["compliance"][each.start : each.stop].sum()
        / (tree.pivot_start[each.stop] - tree.pivot_start[each.start])
        for each in subtrees
    ]
    return float(np.quantile(np.concatenate(ranks.listed(means)), 0.7))


def material_contrast(matrix: Matrix, diagonal: np.ndarray) -> float:
    """The largest inverse Rayleigh quotient of a vector that is 1 where the diagonal lies in some range, and
    else 0. Such a vector moves a stiff part as a whole. It is taken on a sample of the rows.
    """
    ranks, entries = matrix.partition.ranks, sample_rows(matrix, _SAMPLED_ROWS)
    exponents = np.frexp(diagonal)[1]
    top = ranks.max(exponents.max(initial=-(2**15), where=diagonal != 0))
    bins = np.where(diagonal == 0, _BINS - 1, np.minimum((top - exponents) // _BIN_BITS, _BINS - 1))
    bins = matrix.partition.extended(bins.astype(np.int16))
    pairs, on_diagonal = bins[entries.rows] * _BINS + bins[entries.columns], entries.rows == entries.columns

    def by_bins(values: np.ndarray) -> np.ndarray:
        return ranks.sum(np.bincount(pairs, values, _BINS**2)).reshape(_BINS, _BINS)

    values = entries.values.real
    energy, moduli = by_bins(values), by_bins(np.abs(values))
    mass, rows = by_bins(np.abs(values) * on_diagonal).diagonal(), by_bins(1.0 * on_diagonal).diagonal()
    contrast, used = 1.0, np.flatnonzero(rows[:-1])
    for first in used:
        for last in used[used >= first]:
            part = slice(first, last + 1)
            interface = moduli[part, :first].sum() + moduli[part, last + 1 :].sum()
            if interface > 0 and rows[part].sum() >= _LEAST_ROWS:
                contrast = max(contrast, mass[part].sum() / max(abs(energy[part, part].sum()), interface))
    return float(contrast)
