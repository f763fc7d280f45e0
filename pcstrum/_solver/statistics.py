"""What a factorization chose and what it cost."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pcstrum._policy.costs import Shapes
from pcstrum._policy.records import Measurements, Plan
from pcstrum._runtime.ranks import Ranks
from pcstrum._solver.fronts import Fronts
from pcstrum._solver.measurements import shapes_of
from pcstrum._solver.system import System

_LEVELS_APART = 32
_LEVELS_SHOWN = 12


class Level(NamedTuple):
    """The fronts at one depth of the tree; the last of 33 rows holds all that are deeper too."""

    level: int
    fronts: int
    compressed_fronts: int
    max_separator: int
    max_rank: int
    factor_entries: int
    exact_entries: int
    flops: int
    exact_flops: int
    factor_bytes: int
    seconds: float


class Block(NamedTuple):
    """A node of an HSS tree: the pivots start:stop of its front, and the rank of their couplings."""

    start: int
    stop: int
    rank: int


@dataclass(frozen=True)
class Statistics:
    """docs/python.md explains the fields; `str` gives the text of `-ksp_view`."""

    rows: int
    nonzeros: int
    compression: str
    rtol: float | None
    precision: str
    symmetry: str
    ordering: str
    matching: str
    ranks: int
    threads: int
    fronts: int
    compressed_fronts: int
    max_rank: int
    factor_entries: int
    factor_bytes: int
    local_factor_bytes: int
    peak_bytes: int
    flops: int
    exact_entries: int
    exact_flops: int
    replaced_pivots: int
    analyses: int
    analysis_seconds: float
    factor_seconds: float
    trial_seconds: float
    reasons: tuple[str, ...]
    levels: tuple[Level, ...] = field(repr=False)
    root_blocks: tuple[Block, ...] = field(repr=False)
    condition: float | None = None  # these three under the option error_analysis
    skeel_condition: float | None = None
    error_bound: float | None = None

    def __str__(self) -> str:
        tolerance = "" if self.rtol is None else f" with rtol {self.rtol:g}"
        lines = [
            f"compression {self.compression}{tolerance}, precision {self.precision}",
            f"symmetry {self.symmetry}, ordering {self.ordering}, matching {self.matching}, "
            + f"ranks {self.ranks}, " * (self.ranks > 1)
            + f"threads {self.threads}",
            *(f"  {reason}" for reason in self.reasons),
            f"fronts {self.fronts}, compressed {self.compressed_fronts}, largest rank {self.max_rank}, "
            f"replaced pivots {self.replaced_pivots}",
            f"factor entries {_share(self.factor_entries, self.exact_entries)}, "
            f"{self.factor_bytes / 2**20:.1f} MiB",
            f"flops {_share(self.flops, self.exact_flops)}",
            f"seconds: analysis {self.analysis_seconds:.2f}, factorization {self.factor_seconds:.2f}, "
            f"trial {self.trial_seconds:.2f}",
        ]
        if self.condition is not None:
            lines.append(
                f"condition number {self.condition:.1e}, Skeel's {self.skeel_condition:.1e}, "
                f"error of one application up to {self.error_bound:.1e}"
            )
        lines.append("level  fronts  compressed  separator   rank   entries  of exact     flops  of exact")
        for row in self.levels[:_LEVELS_SHOWN]:
            lines.append(
                f"{row.level:5} {row.fronts:7} {row.compressed_fronts:11} {row.max_separator:10} "
                f"{row.max_rank:6} {row.factor_entries:9.2e} "
                f"{row.factor_entries / max(row.exact_entries, 1):9.0%} "
                f"{row.flops:9.2e} {row.flops / max(row.exact_flops, 1):9.0%}"
            )
        return "\n".join(lines)


def _share(count: int, exact: int) -> str:
    return f"{count:.3g} ({count / max(exact, 1):.1%} of exact)"


def summarize(
    system: System,
    plan: Plan,
    measured: Measurements,
    fronts: Fronts,
    analyses: int,
    seconds: dict[str, float],
    peak: int,
) -> Statistics:
    ranks, entry_bytes = system.matrix.partition.ranks, plan.dtype(measured.is_complex).itemsize
    levels = _levels(fronts.tree.level, fronts.records, shapes_of(fronts.tree, system), entry_bytes, ranks)
    total = Level(*map(sum, zip(*levels))) if levels else Level(*[0] * len(Level._fields))
    slowest = ranks.max([seconds[phase] for phase in ("analysis", "factor", "trial")])
    return Statistics(
        rows=measured.rows,
        nonzeros=measured.nonzeros,
        compression=plan.compression,
        rtol=None if plan.compression == "none" else plan.rtol,
        precision=plan.precision,
        symmetry=system.symmetry,
        ordering=fronts.tree.ordering,
        matching="product" if system.matched else "none",
        ranks=ranks.size,
        threads=fronts.team.threads,
        fronts=total.fronts,
        compressed_fronts=total.compressed_fronts,
        max_rank=max((level.max_rank for level in levels), default=0),
        factor_entries=total.factor_entries,
        factor_bytes=total.factor_bytes,
        local_factor_bytes=int(_bytes(fronts.own_records, entry_bytes).sum()),
        peak_bytes=int(ranks.max(peak)),
        flops=total.flops,
        exact_entries=total.exact_entries,
        exact_flops=total.exact_flops,
        replaced_pivots=int(fronts.total("replaced_pivots")),
        analyses=analyses,
        analysis_seconds=float(slowest[0]),
        factor_seconds=float(slowest[1]),
        trial_seconds=float(slowest[2]),
        reasons=plan.reasons,
        levels=levels,
        root_blocks=tuple(Block(*block) for block in sorted(fronts.root_blocks())),
    )


def _bytes(records: np.ndarray, entry_bytes: int) -> np.ndarray:
    return records["entries"] * entry_bytes - records["quantized_entries"] * (entry_bytes // 2)


def _levels(
    level: np.ndarray, records: np.ndarray, shapes: Shapes, entry_bytes: int, ranks: Ranks
) -> tuple[Level, ...]:
    level = np.minimum(level, _LEVELS_APART)
    order = np.argsort(level.astype(np.uint8), kind="stable")
    numbers, starts = np.unique(level[order], return_index=True)
    columns: list[tuple[np.ufunc, np.ndarray]] = [
        (np.add, np.ones(len(level))),
        (np.add, (records["hss_rank"] >= 0).astype(int)),
        (np.maximum, shapes.pivots),
        (np.maximum, np.maximum(records["hss_rank"], 0)),
        (np.add, records["entries"]),
        (np.add, shapes.entries),
        (np.add, records["flops"]),
        (np.add, shapes.flops),
        (np.add, _bytes(records, entry_bytes)),
        (np.add, records["nanoseconds"]),
    ]
    table = np.zeros((len(columns), _LEVELS_APART + 1))
    if len(level):
        table[:, numbers] = [operation.reduceat(values[order], starts) for operation, values in columns]
    is_sum = [[operation is np.add] for operation, _ in columns]
    rows = enumerate(np.where(is_sum, ranks.sum(table), ranks.max(table)).T.tolist())
    return tuple(
        Level._make([number, *map(round, row[:-1]), 1e-9 * row[-1]]) for number, row in rows if row[0]
    )
