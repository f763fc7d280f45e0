"""A model of many ranks, from the symbolic tree and the real mapping. Nothing is factored or timed.

It is for a symmetric system in single precision, with scaled fronts. A front's time and entries are the
guesses of `Costs.expected`, which the mapping itself uses.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import systems
from tables import number, print_table

from pcstrum._analysis.ordering.graph import symmetric_graph
from pcstrum._analysis.symbolic.tree import outline_tree
from pcstrum._distributed.mapping import front_weights, map_fronts
from pcstrum._fronts.kinds import KINDS
from pcstrum._solver.costs import Costs

ENTRY_BYTES, MIN_SEPARATOR, LEAF_SIZE = 4, KINDS["scaled"].min_separator[0], KINDS["scaled"].leaf_size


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


def model(parent: np.ndarray, costs: Costs, ranks: int) -> list[str]:
    compressed, pivots, update_size = costs.pivots >= MIN_SEPARATOR, costs.pivots, costs.update_size
    holders = map_fronts(parent, front_weights(costs, compressed), ranks)
    count, (flops, entries) = holders[:, 1], costs.expected(compressed)
    load = by_rank(holders, flops / count, ranks)
    # No more ranks can work on a front than it has clusters or block columns.
    busy = np.minimum(count, np.ceil(np.maximum(pivots / LEAF_SIZE, update_size / 32)))
    speed_up = flops.sum() / longest_path(holders, flops / busy, ranks)

    update = update_size**2 / 2
    arriving = np.bincount(parent + 1, update, len(parent) + 1)[1:]
    factors = by_rank(holders, entries / count, ranks)
    # Scaled fronts take both triangles of their pivot block.
    working = (update + arriving + compressed * pivots * (pivots + update_size) / 2) / busy
    peaks = factors + [
        working[(holders[:, 0] <= r) & (r < holders.sum(axis=1))].max(initial=0) for r in range(ranks)
    ]
    # The children's updates are divided among a shared front's ranks, and all of them get its factors.
    received = by_rank(holders, (1 - 1 / count) * (arriving / count + entries), ranks)

    megabytes = (ENTRY_BYTES * each / 2**20 for each in (factors.max(), peaks.max(), received.max()))
    figures = load.max() / load.mean(), speed_up, factors.max() / factors.mean(), *megabytes
    return [
        str(ranks),
        str(np.count_nonzero(count > 1)),
        *map(number, (*figures, ENTRY_BYTES * received.sum() / 2**30)),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem", choices=sorted(systems.POSITIVE_DEFINITE))
    parser.add_argument("k", type=int)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 8, 64, 1024])
    parser.add_argument("--cache", type=Path, help="folder that keeps assembled matrices")
    job = parser.parse_args()
    matrix = systems.load(job.problem, job.k, job.cache)
    graph = symmetric_graph(matrix.indptr.astype(np.int64), matrix.indices, symmetric_pattern=True, threads=1)
    tree = outline_tree(graph, ordering="auto", threads=1)
    header = ["ranks", "shared fronts", "load, largest / mean", "speed-up at most", "factors, largest / mean"]
    header += ["factors, MiB", "peak, MiB", "received, MiB", "sent by all, GiB"]
    rows = [model(tree.parent, Costs(tree, True, False), ranks) for ranks in job.ranks]
    print_table(f"Model of {job.problem} {job.k}; MiB are the largest rank's", header, rows)
