"""Carries out plans, and keeps what the next one can reuse: the analysis, the threads and the memory."""

from __future__ import annotations

import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import IO, cast

import numpy as np

from pcstrum._runtime.cores import default_threads, ranks_on_machine
from pcstrum._runtime.reserves import affordable_threads
from pcstrum._runtime.team import Team
from pcstrum._solver.costs import Costs
from pcstrum._solver.fronts import Fronts
from pcstrum._solver.gathering import is_easily_gathered, require_room_to_gather
from pcstrum._solver.hints import Hints
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.near_null import near_null_vectors
from pcstrum._solver.options import Options
from pcstrum._solver.plan import Plan
from pcstrum._solver.setup.analysis import Analysis, Method
from pcstrum._solver.setup.memory import FOLDER_IN_MEMORY, available_memory, is_on_disk, return_freed_memory
from pcstrum._solver.setup.progress import progress_bar
from pcstrum._solver.system import System, prepare

_ENTRIES_PER_THREAD = 20_000  # of the matrix; with fewer, waking a thread costs more than it saves
_ANALYSIS_BYTES = 12, 120  # that it takes for each entry, and for each row
_SMALL_BYTES = 32 << 20  # not worth asking the system about
_LEAST_RESERVE = 1 << 17  # of address space, which a thousand small factorizations must share


class LostPivots(np.linalg.LinAlgError):
    """More were replaced than the plan can bear."""


def useful_threads(options: Options, hints: Hints, entries: int) -> int:
    useful = 1 + entries // _ENTRIES_PER_THREAD
    if options.threads or useful == 1:
        return affordable_threads(options.threads or 1)
    return affordable_threads(min(default_threads(hints.world_size, hints.neighbours), useful))


class Builder:
    def __init__(self, options: Options, hints: Hints) -> None:
        self.options, self.hints = options, hints
        self.analyses = 0
        self.seconds: dict[str, float] = defaultdict(float)
        self.threads = self._team_size = 1
        self._analysis: Analysis | None = None
        self._fronts: Fronts | None = None
        self._digest = self._analysed_digest = self._factored_digest = b""
        self._is_repeat = False

    def begin(self, matrix: Matrix) -> bool:
        """Turn to another matrix; returns whether its pattern is the one analysed."""
        self.seconds = defaultdict(float)
        with self.timing("analysis"):
            self._digest = matrix.pattern_digest()
        self.threads = useful_threads(self.options, self.hints, matrix.entries)
        self._is_repeat = self._analysis is not None and self._analysed_digest == self._digest
        return self._is_repeat

    def prepare(self, matrix: Matrix, plan: Plan) -> System:
        previous = self._analysis.column_order if self._is_repeat and self._analysis else None
        singular = self.options.singular
        admits = singular == "factor" or singular == "auto" and self.hints.supervised
        with self.timing("analysis"):
            system = prepare(
                matrix, self.options, self.threads, plan, previous_order=previous, admits_deficiency=admits
            )
            self._factored_digest = system.matrix.pattern_digest() if system.whole else self._digest
        return system

    def analyse(self, system: System, plan: Plan) -> Analysis:
        ordering, grid, points = self.options.ordering, self.options.grid, self.hints.grid_points
        key, merges = (self._factored_digest, ordering, grid, plan.whole_tree), plan.merges
        if self._analysis is None or not self._analysis.serves(system, key, merges):
            self._analysis = self._fronts = None
            method = Method(
                "geometric" if ordering == "auto" and grid else ordering,
                grid or self.hints.grid,
                self.hints.coordinates if points is None else points,
                self.threads,
            )
            with self.timing("analysis"), system.matrix.partition.ranks.together():
                analysis = self._kind_of_analysis(system, plan, method.ordering)(system, key, method)
            self._analysis, self._analysed_digest = analysis, self._digest
            self.analyses += 1
        with self.timing("analysis"):
            self._analysis.merge(system, merges)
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

    def build(
        self,
        plan: Plan,
        system: System,
        costs: Costs,
        replaceable_pivots: float,
        pilot: Sequence[range] | None = None,
    ) -> Fronts:
        """Given the subtrees of a `pilot`, it factors those alone, exactly, for the sake of their records."""
        analysis, ranks = self.analyse(system, plan), system.matrix.partition.ranks
        selected = plan.compressed_fronts(self.options, analysis.tree, costs)
        dtype = plan.dtype(system.matrix.dtype)
        formed = ~selected | (not plan.kind.fully_structured)
        stored = costs.entries / (2 if plan.half else 1)
        on_disk = is_on_disk(self.options.out_of_core)
        peak = costs.peak_entries(formed, stored * ~selected, in_core=not on_disk)
        least = int(dtype.itemsize * peak / ranks.size)
        limit = self._memory_limit(least, ranks.size)
        with self.timing("analysis"):
            analysis.finish(system, selected, plan.leaf_size(self.options))
            kept = self._fronts is not None and self._fronts.serves(analysis.tree, selected)
            # A file is not used twice, since a forked process may share it.
            if not ranks.all(kept and self._team_size == self.threads and not on_disk):
                self._fronts, self._team_size = None, 0 if on_disk else self.threads
                with self._file_for_factors() if on_disk else nullcontext() as file:
                    team = Team(self.threads, max(2 * least, _LEAST_RESERVE), file)
                self._fronts = self.hints.fronts(analysis.tree, team, system, costs, selected)
                if least > _SMALL_BYTES:
                    return_freed_memory()
        fronts = cast(Fronts, self._fronts)

        def check_pivots(replaced: int) -> None:
            if replaced > replaceable_pivots:
                raise LostPivots("many pivots vanished")

        watch = self._watching(fronts, limit, ranks.rank == 0, check_pivots)
        skipped = np.full(len(selected), pilot is not None)
        for subtree in pilot or ():
            skipped[subtree.start : subtree.stop] = False
        if pilot is not None:
            plan, selected = plan.in_precision("double"), np.zeros_like(selected)
        with self.timing("factor"), watch:
            near_null = np.empty((system.matrix.size, 0), np.float32)
            if ranks.any(selected.any()):
                near_null = near_null_vectors(system, self.hints, analysis.fields)
            fronts.factor(
                system,
                selected,
                skipped,
                compression=plan.compression,
                dtype=plan.dtype(system.matrix.dtype),
                quantizes=plan.half,
                symmetry=system.symmetry,
                near_null=near_null,
                leaf_size=plan.leaf_size(self.options),
                sampling=plan.sampling(self.options),
                **plan.pivot_settings(system),
            )
            # Someone who factors a second time is likely to go on, and fresh pages are slow.
            fronts.team.reset_work(keep_pages=self._is_repeat)
        # Again, so that the outcome does not depend on when the polls came.
        check_pivots(fronts.total("replaced_pivots"))
        return fronts

    def _file_for_factors(self) -> IO[bytes]:
        """It has no name, so that nothing is left behind however the process ends."""
        folder = self.options.out_of_core
        try:
            return tempfile.TemporaryFile(dir=folder)
        except OSError as error:
            raise OSError(error.errno, f"option out_of_core: {error.strerror}", str(folder)) from None

    def _memory_limit(self, least: int, ranks: int) -> int | None:
        limit, name = self.options.max_memory, "max_memory is"
        sharers = ranks_on_machine(self.hints.world_size, self.hints.neighbours) if ranks > 1 else 1
        if (
            limit is None
            and least > _SMALL_BYTES
            and (limit := available_memory(sharers=sharers)) is not None
        ):
            limit += self._fronts.team.bytes_in_use if self._fronts else 0
            name = "the process can get"
        if limit is not None and least > limit:
            need = f"the factorization needs at least {least / 2**20:.1f} MiB" + " a rank" * (ranks > 1)
            counted = self.options.out_of_core and not is_on_disk(self.options.out_of_core)
            cause = f"; {FOLDER_IN_MEMORY}" if counted else ""
            raise MemoryError(f"{need}, but {name} {limit / 2**20:.1f} MiB{cause}")
        return limit

    @contextmanager
    def _watching(
        self,
        fronts: Fronts,
        limit: int | None,
        speaks: bool,
        check: Callable[[int], None],
    ) -> Iterator[None]:
        with progress_bar(fronts.fraction_done) as show:

            def poll() -> None:
                fronts.discard_used_entries()
                check(fronts.own_records["replaced_pivots"].sum())
                if self.options.progress and speaks:
                    show()

            fronts.team.limit, fronts.team.on_poll = limit, poll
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
