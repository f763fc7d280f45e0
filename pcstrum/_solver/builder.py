"""Carries out plans, and keeps what the next one can reuse: the analysis, the threads and the memory."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from pcstrum._fronts.numeric import FORMS, Numeric
from pcstrum._runtime.team import Team
from pcstrum._runtime.threads import default_threads
from pcstrum._solver.analysis import Analysis
from pcstrum._solver.costs import Costs
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.memory import available_memory
from pcstrum._solver.options import Options
from pcstrum._solver.plan import Plan
from pcstrum._solver.progress import progress_bar
from pcstrum._solver.system import System, prepare

_ENTRIES_PER_THREAD = 20_000  # of the matrix; with fewer, waking a thread costs more than it saves
_SMALL_BYTES = 32 << 20  # not worth asking the system about
_LEAST_RESERVE = 4 << 20


@dataclass(frozen=True, eq=False)
class Hints:
    """What the host program knows beyond the matrix."""

    block_size: int = 1
    grid: tuple[int, ...] | None = None
    coordinates: np.ndarray | None = None
    single_application: bool = False  # the caller takes one application for the solution


class Builder:
    def __init__(self, options: Options, hints: Hints) -> None:
        self.options, self.hints = options, hints
        self.analyses = 0
        self.seconds: dict[str, float] = defaultdict(float)
        self._analysis: Analysis | None = None
        self._numeric: Numeric | None = None
        self._digest = b""
        self._threads = 1
        self._is_repeat = False

    def begin(self, matrix: Matrix) -> bool:
        """Turn to another matrix; returns whether its pattern is the one analysed."""
        self.seconds = defaultdict(float)
        with self.timing("analysis"):
            self._digest = matrix.pattern_digest()
        useful = 1 + len(matrix.data) // _ENTRIES_PER_THREAD
        self._threads = self.options.threads or min(default_threads(), useful)
        self._is_repeat = self._analysis is not None and self._analysis.digest == self._digest
        return self._is_repeat

    def prepare(self, matrix: Matrix, cautious: bool) -> System:
        previous = self._analysis.column_order if self._is_repeat and self._analysis else None
        with self.timing("analysis"):
            return prepare(matrix, self.options, self._threads, cautious=cautious, previous_order=previous)

    def analyse(self, system: System) -> Analysis:
        if self._analysis is None or not self._analysis.serves(system, self._digest):
            self._analysis = self._numeric = None
            ordering = self.options.ordering
            with self.timing("analysis"):
                self._analysis = Analysis(
                    system,
                    self._digest,
                    ordering="geometric" if ordering == "auto" and self.options.grid else ordering,
                    grid=self.options.grid or self.hints.grid,
                    coordinates=self.hints.coordinates,
                    threads=self._threads,
                )
            self.analyses += 1
        return self._analysis

    def release(self) -> None:
        """Return the factors' memory to the system."""
        self._numeric = None

    def build(self, plan: Plan, system: System, costs: Costs) -> Numeric:
        analysis, matrix, scaling = self.analyse(system), system.matrix, system.scaling
        selected = plan.compressed_fronts(self.options, analysis.tree, costs)
        dtype = plan.dtype(matrix.dtype)
        formed = ~selected | (plan.compression != "randomized")
        least = int(dtype.itemsize * costs.peak_entries(formed, costs.entries * ~selected))
        limit = self._memory_limit(least)
        with self.timing("analysis"):
            analysis.cluster(system, selected, plan.leaf_size(self.options))
            if self._numeric is None or self._numeric.tree is not analysis.tree:
                self.release()
                self._numeric = Numeric(analysis.tree, Team(self._threads, max(2 * least, _LEAST_RESERVE)))
        numeric, order = self._numeric, analysis.tree.order
        with self.timing("factor"), self._watching(numeric, costs, limit):
            needs_columns = system.symmetry == "general" and not system.equals_transpose
            numeric.factor(
                (matrix, matrix.transposed() if needs_columns else matrix),
                (order, order if scaling.column_order is None else scaling.column_order[order]),
                (scaling.rows, scaling.columns),
                (selected * FORMS.index(plan.compression)).astype(np.int8),
                dtype=dtype,
                symmetry=system.symmetry,
                shift=plan.shift(system),
                components=plan.components,
                leaf_size=plan.leaf_size(self.options),
                sampling=plan.sampling(self.options),
            )
            # Someone who factors a second time is likely to go on, and fresh pages are slow.
            numeric.team.reset_work(keep_pages=self._is_repeat)
        return numeric

    def _memory_limit(self, least: int) -> int | None:
        limit, name = self.options.max_memory, "max_memory is"
        if limit is None and least > _SMALL_BYTES and (limit := available_memory()) is not None:
            limit, name = (
                limit + (self._numeric.team.bytes_in_use if self._numeric else 0),
                "the process can get",
            )
        if limit is not None and least > limit:
            need = f"the factorization needs at least {least / 2**20:.1f} MiB"
            raise MemoryError(f"{need}, but {name} {limit / 2**20:.1f} MiB")
        return limit

    @contextmanager
    def _watching(self, numeric: Numeric, costs: Costs, limit: int | None) -> Iterator[None]:
        def fraction_done() -> float:
            return float(costs.flops[numeric.records["entries"] > 0].sum() / costs.flops.sum())

        with progress_bar(fraction_done) as show:
            numeric.team.limit, numeric.team.on_poll = limit, show if self.options.progress else None
            try:
                yield
            finally:
                numeric.team.limit = numeric.team.on_poll = None

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[phase] += time.perf_counter() - start
