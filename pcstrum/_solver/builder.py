"""Carries out plans, and keeps what the next one can reuse: the analysis, the threads and the memory."""

from __future__ import annotations

import copy
import math
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import IO, Any, cast

import numpy as np

from pcstrum._policy import thresholds
from pcstrum._policy.choices import useful_threads
from pcstrum._policy.costs import Shapes
from pcstrum._policy.options import Options
from pcstrum._policy.records import Plan
from pcstrum._runtime.cores import default_threads, ranks_on_machine
from pcstrum._runtime.memory import available_memory, is_on_disk, return_freed_memory
from pcstrum._runtime.reserves import affordable_threads
from pcstrum._runtime.team import Team
from pcstrum._solver.analysis import Analysis, Method
from pcstrum._solver.fronts import Fronts
from pcstrum._solver.hints import Hints, near_null_vectors
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.measurements import shapes_of
from pcstrum._solver.progress import progress_bar
from pcstrum._solver.system import System, is_easily_gathered, prepare, require_room_to_gather

_ANALYSIS_BYTES = 12, 120  # that it takes for each entry, and for each row
_LEAST_RESERVE = 1 << 17  # of address space, which a thousand small factorizations must share
_PINNED = 2.0**100  # in place of a null pivot: it leaves nothing of its unknown, or of its equation


def threads_for(options: Options, hints: Hints, entries: int) -> int:
    useful = useful_threads(entries)
    if options.threads or useful == 1:
        return affordable_threads(options.threads or 1)
    return affordable_threads(min(default_threads(hints.world_size, hints.neighbours), useful))


class Builder:
    def __init__(self) -> None:
        self.options, self.hints = Options(), Hints()
        self.analyses = 0
        self.seconds: dict[str, float] = defaultdict(float)
        self.threads = self._team_size = 1
        self._analysis: Analysis | None = None
        self._fronts: Fronts | None = None
        self._digest = self._analysed_digest = self._factored_digest = b""
        self._is_repeat = self._keeps_pages = False

    def sibling(self) -> Builder:
        """One that starts from the same analysis, and has no factors."""
        other = copy.copy(self)
        other._analysis, other._fronts = copy.copy(self._analysis), None
        return other

    def begin(self, matrix: Matrix, options: Options, hints: Hints) -> bool:
        """Turn to another matrix; returns whether its pattern is the one analysed."""
        self.options, self.hints, self.seconds = options, hints, defaultdict(float)
        with self.timing("analysis"):
            self._digest = matrix.pattern_digest
        self.threads = threads_for(options, hints, matrix.entries)
        self._is_repeat = self.has_analysed(matrix)
        self._keeps_pages = self._is_repeat and self._fronts is not None
        return self._is_repeat

    def has_analysed(self, matrix: Matrix) -> bool:
        return matrix.pattern_digest == self._analysed_digest and self._analysis is not None

    def prepare(self, matrix: Matrix, plan: Plan, admits_deficiency: bool) -> System:
        previous = self._analysis.column_order if self._is_repeat and self._analysis else None
        with self.timing("analysis"):
            system = prepare(matrix, self.options, self.threads, plan, previous, admits_deficiency)
            self._factored_digest = system.matrix.pattern_digest if system.whole else self._digest
        return system

    def analyse(self, system: System, plan: Plan) -> Analysis:
        ordering, grid, hints = self.options.ordering, self.options.grid, self.hints
        key = self._factored_digest, ordering, grid, hints.grid, plan.whole_tree
        with self.timing("analysis"):
            if self._analysis is None or not self._analysis.serves(system, key, plan.merges):
                self._analysis = self._fronts = None
                ordering = "geometric" if ordering == "auto" and grid else ordering
                points = hints.coordinates if hints.grid_points is None else hints.grid_points
                method = Method(ordering, grid or hints.grid, points, self.threads)
                with system.matrix.partition.ranks.together():
                    analysis = self._kind_of_analysis(system, plan, ordering)(system, key, method)
                self._analysis = analysis
                self._analysed_digest = self._digest
                self.analyses = self.analyses + 1
            self._analysis.merge(system, plan.merges)
        return self._analysis

    def _kind_of_analysis(self, system: System, plan: Plan, ordering: str) -> type[Analysis]:
        if plan.whole_tree:
            purpose = "merging fronts"
        elif system.matrix.partition.ranks.any(system.scaling.column_order is not None):
            purpose = "the order of a matching"
        elif ordering != "auto":
            purpose = f"the ordering {ordering}"
        else:
            return Analysis if is_easily_gathered(system.matrix) else self.hints.analysis
        require_room_to_gather(system.matrix, purpose, _ANALYSIS_BYTES, self.options.max_memory)
        return Analysis

    def release(self) -> None:
        """Return the factors' memory to the system."""
        self._fronts = None

    def compressed_fronts(self, plan: Plan, system: System) -> np.ndarray:
        tree = self.analyse(system, plan).tree
        selected = (np.diff(tree.pivot_start) >= plan.min_separator) & (plan.compression != "none")
        if self.options.switch_level is not None:
            selected &= tree.level < self.options.switch_level
        # A dense front cannot take a structured update.
        return tree.with_ancestors(selected) if plan.kind.fully_structured else selected

    def build(
        self,
        plan: Plan,
        system: System,
        replaceable_pivots: float = math.inf,
        subtrees: Sequence[range] | None = None,
        exactly: bool = False,
    ) -> Fronts:
        """Given `subtrees`, it factors those alone, for the sake of their records."""
        analysis, ranks = self.analyse(system, plan), system.matrix.partition.ranks
        selected, shapes = self.compressed_fronts(plan, system), shapes_of(analysis.tree, system)
        on_disk = is_on_disk(self.options.out_of_core)
        stored, working = shapes.least_bytes(plan, selected, in_core=not on_disk)
        least = int((ranks.sum(stored) + ranks.max(working)) / ranks.size)
        limit = self.memory_limit(ranks.size, asks_system=least > thresholds.SMALL_BYTES)
        if subtrees is None and least > limit:
            raise MemoryError()
        with self.timing("analysis"):
            analysis.finish(system, selected, self.options.leaf_size or plan.kind.leaf_size)
            self._provide_fronts(analysis, system, shapes, selected, least, on_disk)
        fronts, skipped = cast(Fronts, self._fronts), np.full(len(selected), subtrees is not None)
        for subtree in subtrees or ():
            skipped[subtree.start : subtree.stop] = False
        if exactly:
            plan, selected = plan.in_precision("double"), np.zeros_like(selected)
        with self.timing("factor"), self._watching(fronts, limit, ranks.rank == 0, replaceable_pivots):
            near_null = np.empty((system.matrix.size, 0), np.float32)
            if ranks.any(selected.any()):
                near_null = near_null_vectors(system, self.hints, analysis.fields)
            fronts.factor(system, selected, skipped, near_null=near_null, **self._settings(plan, system))
            # Someone who factors a second time is likely to go on, and fresh pages are slow.
            fronts.team.reset_work(keep_pages=self._keeps_pages)
        # Again, so that the outcome does not depend on when the polls came.
        _require_at_most(replaceable_pivots, fronts.total("replaced_pivots"))
        return fronts

    def _provide_fronts(
        self,
        analysis: Analysis,
        system: System,
        shapes: Shapes,
        selected: np.ndarray,
        least: int,
        on_disk: bool,
    ) -> None:
        """A file is not used twice, since a forked process may share it."""
        is_kept = self._fronts is not None and self._fronts.serves(analysis.tree, selected)
        if system.matrix.partition.ranks.all(is_kept and self._team_size == self.threads and not on_disk):
            return
        self._fronts, self._team_size = None, 0 if on_disk else self.threads
        limit = self.options.max_memory or least  # a sample of a job that does not fit must itself fit
        with self._file_for_factors() if on_disk else nullcontext() as file:
            team = Team(self.threads, max(2 * min(least, limit), _LEAST_RESERVE), file)
        self._fronts = self.hints.fronts(analysis.tree, team, system, shapes, selected)
        if least > thresholds.SMALL_BYTES:
            return_freed_memory()

    def _settings(self, plan: Plan, system: System) -> dict[str, Any]:
        """Tiny pivots stay as they are for as long as they mean anything: a stiff inclusion has true ones."""
        options = self.options
        tiny, replacement = (
            (thresholds.VANISHED_DOUBLE, 2.0**-52) if plan.double else (thresholds.VANISHED_SINGLE,) * 2
        )
        if plan.null_bound:
            tiny, replacement = plan.null_bound, _PINNED
        elif plan.kind.fully_structured:  # these fronts hardly pivot, and need their growth bounded
            tiny = replacement = 0.0
        return {
            "compression": plan.compression,
            "dtype": plan.dtype(system.matrix.dtype.kind == "c"),
            "quantizes": plan.half,
            "symmetry": system.symmetry,
            "leaf_size": options.leaf_size or plan.kind.leaf_size,
            "tiny_pivot": tiny,
            "replacement": system.sign * replacement,
            "threshold_pivoting": plan.pivoting,
            "stiffening": plan.stiffening,
            "sampling": {
                "rtol": plan.rtol,
                "atol": options.atol or 0.0,
                "samples": options.samples or thresholds.SAMPLES,
                "sample_increment": options.sample_increment or thresholds.SAMPLES,
                "power_iterations": options.power_iterations,
                "seed": options.seed,
                "uniform": options.distribution == "uniform",
            },
        }

    def _file_for_factors(self) -> IO[bytes]:
        """It has no name, so that nothing is left behind however the process ends."""
        folder = self.options.out_of_core
        try:
            return tempfile.TemporaryFile(dir=folder)
        except OSError as error:
            raise OSError(error.errno, f"option out_of_core: {error.strerror}", str(folder)) from None

    def memory_limit(self, ranks: int, asks_system: bool = True) -> float:
        """For this rank's factors, once the present ones have gone."""
        if self.options.max_memory is not None or not asks_system:
            return self.options.max_memory or math.inf
        sharers = ranks_on_machine(self.hints.world_size, self.hints.neighbours) if ranks > 1 else 1
        room = available_memory(sharers=sharers)
        return math.inf if room is None else room + (self._fronts.team.bytes_in_use if self._fronts else 0)

    @contextmanager
    def _watching(self, fronts: Fronts, limit: float, speaks: bool, replaceable: float) -> Iterator[None]:
        with progress_bar(fronts.fraction_done) as show:

            def poll() -> None:
                fronts.discard_used_entries()
                _require_at_most(replaceable, fronts.own_records["replaced_pivots"].sum())
                if self.options.progress and speaks:
                    show()

            fronts.team.limit, fronts.team.on_poll = None if limit == math.inf else int(limit), poll
            try:
                yield
            finally:
                fronts.team.limit = fronts.team.on_poll = None

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[phase] += time.perf_counter() - start


def _require_at_most(replaceable: float, replaced: int) -> None:
    if replaced > replaceable:
        raise np.linalg.LinAlgError("many pivots vanished")
