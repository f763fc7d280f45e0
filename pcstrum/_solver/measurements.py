"""What the policy is told of a matrix. Every function here is collective."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pcstrum._analysis.symbolic.etree import subtree_sums
from pcstrum._analysis.symbolic.tree import FrontTree
from pcstrum._policy import thresholds
from pcstrum._policy.costs import Shapes
from pcstrum._policy.options import Options
from pcstrum._policy.records import Measurements
from pcstrum._runtime.memory import is_on_disk
from pcstrum._runtime.ranks import Ranks
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.system import System

_BIN_BITS, _BINS = 3, 40  # diagonal entries are grouped by powers of 8


def shapes_of(tree: FrontTree, system: System) -> Shapes:
    pivots, updates = (np.diff(each).astype(float) for each in (tree.pivot_start, tree.update_start))
    return Shapes(
        tree.parent, pivots, updates, 1 + (system.symmetry == "general"), system.matrix.dtype.kind == "c"
    )


def measure(system: System, tree: FrontTree, options: Options) -> Measurements:
    shapes = shapes_of(tree, system)
    given, ranks, is_ordinary = system.given.matrix, system.matrix.partition.ranks, system.coupling == 1
    in_memory = bool(options.out_of_core) and not is_on_disk(options.out_of_core)
    areas = shapes.sides / 2 * (shapes.pivots + shapes.updates) ** 2
    own = given.size, given.entries, len(tree.parent), is_ordinary.sum(), in_memory
    rows, nonzeros, fronts, ordinary, in_memory_somewhere = map(int, ranks.sum(own))
    flops, entries, assembled = map(float, ranks.sum([shapes.flops.sum(), shapes.entries.sum(), areas.sum()]))
    has_penalty_rows = False
    if 0 < ordinary < rows:
        usual = np.exp(ranks.sum(np.log(system.scaling.rows[is_ordinary]).sum()) / ordinary)
        has_penalty_rows = ranks.any(
            (system.scaling.rows[~is_ordinary] < thresholds.PENALTY_SCALE * usual).any()
        )
    return Measurements(
        rows,
        nonzeros,
        fronts,
        flops,
        entries,
        assembled,
        is_complex=shapes.is_complex,
        is_double=given.dtype.char in "dD",
        symmetry=system.symmetry,
        may_be_definite=system.may_be_definite,
        weak_diagonal=system.weak_diagonal,
        matched=system.matched,
        has_decoupled_rows=ordinary < rows,
        has_penalty_rows=has_penalty_rows,
        deficiency=system.deficiency,
        substitution_steps=len(system.substitution.schedule) if system.substitution else 0,
        has_whole_tree=tree.is_whole,
        is_folder_in_memory=bool(in_memory_somewhere),
    )


def subtree(tree: FrontTree, root: int) -> range:
    return range(root + 1 - int(subtree_sums(tree.parent, np.ones(len(tree.parent)))[root]), root + 1)


def pilot_subtrees(tree: FrontTree, ranks: Ranks) -> list[range]:
    """The fronts of some small subtrees from all over the mesh; those that this rank has analysed."""
    counts, roots, wanted = ranks.listed(len(tree.parent)), set(), thresholds.PILOT_SUBTREES
    is_small = tree.subtree_sums(np.diff(tree.pivot_start)) <= thresholds.PILOT_UNKNOWNS
    first = np.arange(1, len(is_small) + 1) - subtree_sums(tree.parent, np.ones(len(is_small))).astype(int)
    samples = ((np.arange(wanted) + 0.5) * sum(counts) / wanted).astype(int) - sum(counts[: ranks.rank])
    for front in first[samples[(samples >= 0) & (samples < len(first))]]:
        while tree.parent[front] >= 0 and is_small[tree.parent[front]]:
            front = tree.parent[front]
        if is_small[front]:
            roots.add(int(front))
    return [range(first[root], root + 1) for root in sorted(roots)]


def pivot_compliance(tree: FrontTree, subtrees: list[range], records: np.ndarray, ranks: Ranks) -> float:
    """The mean of 1 / |pivot| in a subtree that is softer than most."""
    means = [
        records["compliance"][each.start : each.stop].sum()
        / (tree.pivot_start[each.stop] - tree.pivot_start[each.start])
        for each in subtrees
    ]
    return float(np.quantile(np.concatenate(ranks.listed(means)), thresholds.PILOT_QUANTILE))


def material_contrast(matrix: Matrix, diagonal: np.ndarray) -> float:
    """The largest inverse Rayleigh quotient of a vector that is 1 where the diagonal lies in some range, and
    else 0. Such a vector moves a stiff part as a whole. It is taken on a sample of the rows.
    """
    ranks, entries = matrix.partition.ranks, sample_rows(matrix, thresholds.CONTRAST_ROWS)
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
            if interface > 0 and rows[part].sum() >= thresholds.LEAST_STIFF_ROWS:
                contrast = max(contrast, mass[part].sum() / max(abs(energy[part, part].sum()), interface))
    return float(contrast)


class Sample(NamedTuple):
    """The entries of the sampled rows that this rank owns. Columns index a vector that is `extended`."""

    draws: np.ndarray  # which of the sampled rows each lies in
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def sample_rows(matrix: Matrix, count: int) -> Sample:
    """One from each of `count` equal runs, and the same on any number of ranks."""
    partition, total = matrix.partition, matrix.totals()[0]
    starts = np.arange(min(count, total) + 1) * total // max(min(count, total), 1)
    names = np.random.default_rng(0).integers(starts[:-1], starts[1:])
    draws = np.flatnonzero((names >= partition.first) & (names < partition.first + matrix.size))
    rows = names[draws] - partition.first
    entries = sp.hstack([block.scipy()[rows].tocoo() for block in matrix.blocks()], "coo")
    return Sample(draws[entries.row], rows[entries.row], entries.col, entries.data)
