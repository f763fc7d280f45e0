"""A model of the set-up on many ranks of one thread, for Poisson's equation on k^3 points in slabs.

It factors the system once, on one thread, and fits the entries and the flops of its block low-rank fronts.
With --points the tree is then enlarged, as nested dissection is self-similar. The solver's algorithm maps the
fronts to the ranks, but by this model's weights.
"""

from __future__ import annotations

import argparse
from dataclasses import dataclass, replace

import numpy as np
from common import report
from scipy.optimize import nnls

import pcstrum
from pcstrum import gallery
from pcstrum._analysis.symbolic.etree import subtree_sums
from pcstrum._analysis.symbolic.mapping import map_fronts

SCALAR, STORED = 4, 2.5  # bytes of an entry: in a front or a message, and in the factors
COMPRESSED, WIDEST_STAGE, LEAST_FOR_COLUMNS = 128, 512, 8  # as in the solver
SMALL_SUBTREE = 250  # unknowns; below it the ordering is no longer a dissection
# Counted from the code. Bytes for each unknown: its 6 edges, names and distances; its half row and scales.
DEALT, LINE = 64, 52
GHOST = 150  # bytes for each unknown of another rank that a rank's rows meet
HELD = 70  # bytes of lists, scales and entries for each pivot of a front that a rank holds
SEARCHES, STRIDE = 5, 24
# Measured on 8 ranks, or assumed.
ANALYSIS_SECONDS = 5.6e-6  # for each unknown
FLOP_RATE, FLOPS_PER_ASSEMBLED = 3e10, 160
ROUND_SECONDS = 2e-4, 3e-7  # of a search: fixed, and for each rank


@dataclass(frozen=True)
class Forest:
    """In postorder. A leaf may stand for a subtree, and then has more `unknowns` than pivots."""

    side: float  # k
    parent: np.ndarray
    pivots: np.ndarray
    updates: np.ndarray
    unknowns: np.ndarray
    entries: np.ndarray
    seconds: np.ndarray
    indices: np.ndarray  # in the lists of update rows

    @property
    def panel(self) -> np.ndarray:
        return self.pivots * (self.pivots / 2 + self.updates)

    @property
    def area(self) -> np.ndarray:
        return (self.pivots + self.updates) ** 2 / 2

    def terms(self) -> dict[str, np.ndarray]:
        """What each figure of a compressed front is a sum of multiples of, as long as ranks do not grow."""
        return {"entries": np.c_[self.pivots, self.panel], "seconds": np.c_[self.panel, self.area]}

    def of_children(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.parent + 1, values, len(values) + 1)[1:]


def measured(k: int) -> tuple[Forest, dict[str, np.ndarray]]:
    """With the multiples for `Forest.terms` that fit best. Times are noisy, so counts stand in for them."""
    factors = pcstrum.factorize(gallery.build("P3D", k), compression="blr", precision="half", threads=1)
    fronts = factors._solver.factors.fronts
    pivots, updates = (
        np.diff(each).astype(float) for each in (fronts.tree.pivot_start, fronts.tree.update_start)
    )
    entries, flops = fronts.records["entries"].astype(float), fronts.records["flops"]
    work = flops + FLOPS_PER_ASSEMBLED * (pivots + updates) ** 2 / 2
    seconds = work * fronts.records["nanoseconds"].sum() / 1e9 / work.sum()
    forest = Forest(k, fronts.tree.parent, pivots, updates, pivots, entries, seconds, updates)
    large = pivots >= min(2 * COMPRESSED, pivots.max())
    counted = {"entries": entries, "seconds": seconds}
    return forest, {
        name: nnls(terms[large] / counted[name][large, None], np.ones(large.sum()))[0]
        for name, terms in forest.terms().items()
    }


def enlarged(forest: Forest, laws: dict[str, np.ndarray], side: float) -> Forest:
    """Its small subtrees become leaves, which cost for each unknown what subtrees of their new size did."""
    scale, below = side / forest.side, subtree_sums(forest.parent, forest.pivots)

    def largest_within(size: float) -> np.ndarray:
        return (below <= size) & ((forest.parent < 0) | (below[forest.parent] > size))

    kept = np.flatnonzero((below > SMALL_SUBTREE) | largest_within(SMALL_SUBTREE))
    is_leaf, alike = below[kept] <= SMALL_SUBTREE, largest_within(SMALL_SUBTREE * scale**3)
    pivots, updates = forest.pivots[kept] * scale**2 * ~is_leaf, forest.updates[kept] * scale**2
    lumped = below[kept] * is_leaf * (side**3 - pivots.sum()) / below[kept][is_leaf].sum()
    parent = np.where(forest.parent[kept] < 0, -1, np.searchsorted(kept, forest.parent[kept]))
    top = replace(forest, side=side, parent=parent, pivots=pivots, updates=updates, unknowns=pivots + lumped)
    own = {name: terms @ laws[name] for name, terms in top.terms().items()} | {"indices": updates}
    rates = {
        name: subtree_sums(forest.parent, getattr(forest, name))[alike].sum() / below[alike].sum()
        for name in own
    }
    return replace(top, **{name: np.where(is_leaf, rates[name] * lumped, own[name]) for name in own})


def by_rank(holders: np.ndarray, each: np.ndarray, ranks: int) -> np.ndarray:
    """The sum over a rank's fronts of what `each` of their ranks has."""
    steps = np.bincount(holders[:, 0], each, ranks + 1) - np.bincount(holders.sum(axis=1), each, ranks + 1)
    return np.cumsum(steps)[:ranks]


def longest_path(holders: np.ndarray, times: np.ndarray, ranks: int) -> float:
    """A group starts on its shared fronts when both its halves are done."""
    groups, member = np.unique(holders, axis=0, return_inverse=True)
    own = dict(zip(map(tuple, groups), np.bincount(member.ravel(), times)))

    def finish(first: int, count: int) -> float:
        halves = [(first, count // 2), (first + count // 2, count - count // 2)] * (count > 1)
        return own.get((first, count), 0) + max((finish(*half) for half in halves), default=0)

    return finish(0, ranks)


def grid_columns(count: np.ndarray) -> np.ndarray:
    return np.where(count < LEAST_FOR_COLUMNS, 1, np.floor(np.sqrt(count)))


def front_traffic(f: Forest, count: np.ndarray) -> np.ndarray:
    """The bytes that all ranks of a front receive: updates, panels for the stages' owners, and terms."""
    columns = grid_columns(count)
    terms = np.maximum(f.entries - f.pivots * np.minimum(f.pivots, WIDEST_STAGE) / 2, 0)
    moved = f.of_children(f.updates**2 / 2) + f.entries + (columns + count / columns) * terms
    return SCALAR * moved * (1 - 1 / count) + LINE * f.pivots * (count - 1)


def analysis(f: Forest, count: np.ndarray, ranks: int) -> tuple[float, float]:
    """The bytes that all ranks send, and the seconds. A search takes a round for each slab that it enters."""
    size, away = f.side**3, 1 - 1 / ranks
    lists = 4 * (2 * f.pivots + f.updates + f.of_children(f.updates))
    sent = away * (DEALT * size + 4 * f.indices.sum() + GHOST * 2 * min(ranks, f.side) * f.side**2)
    rounds = SEARCHES * (min(ranks, f.side) + 3 * f.side / STRIDE) * (ranks > 1)
    seconds = ANALYSIS_SECONDS * size / ranks + rounds * np.dot(ROUND_SECONDS, (1, ranks))
    return sent + lists @ (count - 1), seconds


def model(f: Forest, laws: dict[str, np.ndarray], ranks: int, bandwidth: float) -> dict[str, float]:
    weights = f.seconds / f.seconds.sum() + f.entries / f.entries.sum()
    holders = map_fronts(f.parent, weights, ranks, f.unknowns == f.pivots)
    count, is_shared = holders[:, 1], holders[:, 1] > 1
    traffic, (analysis_sent, analysis_seconds) = front_traffic(f, count), analysis(f, count, ranks)
    spread = (f.seconds + traffic / bandwidth) / count
    # Each stage waits for the one before it. A grid column compresses its panel, and one rank receives that,
    # eliminates it and sends out both factors of its term.
    stage = np.clip(f.pivots / (2 * count), COMPRESSED, WIDEST_STAGE)
    on_owner = f.entries * (2 * stage / FLOP_RATE + 3 * SCALAR / bandwidth)
    chain = is_shared * (f.panel * laws["seconds"][0] * grid_columns(count) / count + on_owner)

    working = f.area / count
    waiting = by_rank(holders, f.updates**2 / 2 * (~is_shared & is_shared[f.parent]), ranks)
    for front in np.flatnonzero(is_shared | (f.parent < 0)):
        own = waiting[holders[front, 0] : holders[front].sum()]
        np.maximum(own, working[front], out=own)
    factors = STORED * by_rank(holders, f.entries / count, ranks)
    lists = by_rank(holders, HELD * f.unknowns + 12 * f.indices, ranks) + GHOST * f.side**3 / ranks
    return {
        "shared fronts": is_shared.sum(),
        "analysis, MiB sent": analysis_sent / 2**20,
        "factorization, MiB sent": (traffic.sum() + LINE * f.side**3 * (1 - 1 / ranks)) / 2**20,
        "most MiB received": (by_rank(holders, traffic / count, ranks).max() + analysis_sent / ranks) / 2**20,
        "most MiB of factors": factors.max() / 2**20,
        "most MiB of lists": lists.max() / 2**20,
        "most MiB at the peak": (factors + lists + SCALAR * waiting).max() / 2**20,
        "analysis, s": analysis_seconds,
        "fronts if all ranks work, s": longest_path(holders, f.seconds / count, ranks),
        "with their messages, s": longest_path(holders, spread, ranks),
        "with their chains of stages, s": longest_path(holders, np.maximum(spread, chain), ranks),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("k", type=int)
    parser.add_argument("--points", type=float, help="to enlarge the grid to")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 8, 16])
    parser.add_argument("--bandwidth", type=float, default=1e9, help="bytes a second that a rank receives")
    job = parser.parse_args()
    forest, laws = measured(job.k)
    if job.points:
        forest = enlarged(forest, laws, job.points ** (1 / 3))
    report(columns={ranks: model(forest, laws, ranks, job.bandwidth) for ranks in job.ranks})
