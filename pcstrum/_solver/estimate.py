"""What a job will need, before it is run."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pcstrum._analysis.symbolic.mapping import map_fronts
from pcstrum._policy import thresholds
from pcstrum._policy.amortization import InUse, solves_to_repay
from pcstrum._policy.choices import replaceable_pivots
from pcstrum._policy.costs import Shapes
from pcstrum._policy.records import Diagnosis, Fault, Plan, Task, Trial
from pcstrum._policy.remedies import next_plan
from pcstrum._runtime.memory import is_on_disk
from pcstrum._solver.builder import Builder
from pcstrum._solver.measurements import shapes_of, subtree
from pcstrum._solver.system import System


@dataclass(frozen=True)
class Estimate:
    """docs/sizing.md explains the fields."""

    compression: str
    precision: str
    ranks: int
    peak_bytes: int
    factor_bytes: int
    flops: int
    exact_peak_bytes: int
    exact_factor_bytes: int
    exact_flops: int
    peak_bytes_by_rank: tuple[int, ...] = field(repr=False)
    factor_bytes_by_rank: tuple[int, ...] = field(repr=False)
    exact_peak_bytes_by_rank: tuple[int, ...] = field(repr=False)
    solves_to_exact: int | None = None

    def __str__(self) -> str:
        def row(name: object, *sizes: int, flops: int | None = None) -> str:
            cells = "".join(f"{size / 2**20:14,.1f}" for size in sizes)
            return f"{name!s:18}{cells}" + ("" if flops is None else f"{flops:11.2e}")

        lines = [
            f"estimate{f' for {self.ranks} ranks' * (self.ranks > 1):14}  peak MiB   factors MiB      flops",
            row(
                f"{self.compression}, {self.precision}", self.peak_bytes, self.factor_bytes, flops=self.flops
            ),
            row("as a direct solver", self.exact_peak_bytes, self.exact_factor_bytes, flops=self.exact_flops),
        ]
        if self.solves_to_exact:
            lines.append(
                f"PETSc and Solver turn to the latter after some {self.solves_to_exact} solves, if it fits"
            )
        if self.ranks > 1:
            lines.append("rank                    peak MiB   factors MiB   direct peak")
            by_rank = zip(self.peak_bytes_by_rank, self.factor_bytes_by_rank, self.exact_peak_bytes_by_rank)
            lines += [row(rank, *sizes) for rank, sizes in enumerate(by_rank)]
        return "\n".join(lines)


@dataclass(frozen=True, eq=False)
class Forecast:
    """For each front of the whole tree. Under MPI, rank 0 has them all."""

    plan: Plan
    task: Task
    shapes: Shapes
    compressed: np.ndarray
    entries: np.ndarray
    flops: np.ndarray
    threads: int
    in_core: bool

    def on(self, ranks: int) -> Estimate:
        plan, exact, shapes = self.plan, Plan(double=self.task.measured.is_double), self.shapes
        factors, peaks = self._bytes(plan, self.compressed, self.entries, ranks)
        exact_factors, exact_peaks = self._bytes(exact, np.zeros_like(self.compressed), shapes.entries, ranks)
        planned = max(peaks), sum(factors), int(self.flops.sum())
        direct = max(exact_peaks), sum(exact_factors), int(shapes.flops.sum())
        by_rank = peaks, factors, exact_peaks
        usual = Diagnosis(trial=Trial(thresholds.USUAL_ITERATIONS))
        own = InUse(plan, usual, self.entries.sum(), planned[1], planned[2])
        solves = solves_to_repay(self.task, own) if planned[1] < direct[1] else math.inf
        change = math.ceil(solves) if solves < math.inf else None
        return Estimate(plan.compression, plan.precision, ranks, *planned, *direct, *by_rank, change)

    def _bytes(self, plan: Plan, compressed: np.ndarray, entries: np.ndarray, ranks: int) -> Any:
        shapes, loads = self.shapes, self.shapes.loads(compressed)
        weights = (loads / np.maximum(loads.sum(axis=1, keepdims=True), 1)).sum(axis=0)
        holders = map_fronts(shapes.parent, weights, ranks, np.ones(len(weights), bool))
        is_unrounded = np.where(compressed, plan.kind.fully_structured, holders[:, 1] > 1)
        stored = shapes.stored_bytes(plan, entries, is_unrounded)
        factors, peaks = shapes.peak_bytes(
            plan, compressed, stored, holders, ranks, self.threads, self.in_core
        )
        vectors = thresholds.CHECK_VECTORS * 8 * (1 + shapes.is_complex) * self.task.measured.rows / ranks
        descriptors = thresholds.FRONT_BYTES * len(stored) / ranks
        peaks = np.maximum(peaks, factors * self.in_core + descriptors + vectors)
        return tuple(map(int, factors)), tuple(map(int, peaks))


def forecast(builder: Builder, plan: Plan, system: System, task: Task) -> Forecast | None:
    """None but on rank 0. How well the fronts compress is seen by factoring one subtree, on each rank."""
    ranks, tree = system.matrix.partition.ranks, builder.analyse(system, plan).tree
    shapes, compressed = shapes_of(tree, system), builder.compressed_fronts(plan, system)
    sampled = np.zeros(len(compressed))  # the entries of the compressed fronts that were factored
    vanished = 0.0  # pivots of the whole matrix, at the rate of those
    if ranks.any(compressed.any()):
        flops = tree.subtree_sums(shapes.flops)
        roots = np.flatnonzero(compressed & np.isfinite(flops))
        budget = (
            min(thresholds.SAMPLE_SHARE * task.measured.exact_flops, thresholds.MOST_SAMPLE_FLOPS)
            / ranks.size
        )
        if len(roots):
            roots = roots[flops[roots] <= max(budget, flops[roots].min())]
        subtrees = [subtree(tree, roots[flops[roots].argmax()])] if len(roots) else []
        with suppress(MemoryError, np.linalg.LinAlgError), ranks.together():  # then none counts as compressed
            records = builder.build(plan, system, subtrees=subtrees).records
            sampled = records["entries"] * compressed
            counts = ranks.sum(
                [records["replaced_pivots"].sum(), shapes.pivots[records["entries"] > 0].sum()]
            )
            vanished = task.measured.rows * counts[0] / max(counts[1], 1)
        builder.release()
    if vanished > replaceable_pivots(plan, task) and (
        revised := next_plan(plan, Diagnosis(Fault.PIVOTS), task)
    ):
        return forecast(builder, revised, system, task)
    if not (parts := ranks.gather((*tree.numbering(), shapes.pivots, shapes.updates, compressed, sampled))):
        return None
    numbers, *columns = map(np.concatenate, zip(*parts))
    parent, pivots, updates, compressed, sampled = (each[np.argsort(numbers)] for each in columns)
    shapes = Shapes(parent.astype(np.int32), pivots, updates, shapes.sides, shapes.is_complex)
    expected = shapes.expected(plan.compression, compressed, shapes.fitted_gain(plan.compression, sampled))
    in_core = not is_on_disk(builder.options.out_of_core)
    return Forecast(plan, task, shapes, compressed, *expected, builder.threads, in_core)
