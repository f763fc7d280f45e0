"""From a checked matrix to factors that have passed their trial."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from pcstrum._fronts.numeric import FORMS, Numeric
from pcstrum._runtime.team import Team
from pcstrum._runtime.threads import default_threads, sequential_blas
from pcstrum._solver import plan as plans
from pcstrum._solver.analysis import Analysis
from pcstrum._solver.costs import Costs
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.memory import available_memory
from pcstrum._solver.options import Options
from pcstrum._solver.plan import Plan
from pcstrum._solver.progress import progress_bar
from pcstrum._solver.refinement import Refinement
from pcstrum._solver.statistics import Statistics, summarize
from pcstrum._solver.system import System, prepare
from pcstrum._solver.trial import expected_iterations

_ENTRIES_PER_THREAD = 20_000  # of the matrix; with fewer, waking a thread costs more than it saves
_VECTORS_AT_ONCE = 32
_SMALL_BYTES = 32 << 20  # not worth asking the system about


class Engine:
    def __init__(
        self,
        options: Options,
        grid: tuple[int, ...] | None,
        coordinates: np.ndarray | None,
        single_application: bool,
    ) -> None:
        self.dtype = np.dtype(np.float64)
        self._options, self._single_application = options, single_application
        self._grid, self._coordinates = grid, coordinates
        self._analysis: Analysis | None = None
        self._analyses = 0
        self._plan: Plan | None = None
        self._numeric: Numeric | None = None
        self._refinement: Refinement | None = None
        self._stats: Statistics | None = None
        self._seconds: dict[str, float] = {}
        self._threads = 1

    def require_factors(self) -> Statistics:
        if self._stats is None:
            raise RuntimeError("there are no factors, since the last factorization failed")
        return self._stats

    def solve(self, block: np.ndarray, side: int) -> np.ndarray:
        return self._refinement.solve(block, side) if self._refinement else self._apply(block, side)

    def factor(self, matrix: Matrix) -> None:
        """A matrix that is refused leaves the old factors as they were."""
        self._seconds = defaultdict(float)
        with self._timing("analysis"):
            digest = matrix.pattern_digest()
            known = self._analysis is not None and self._analysis.digest == digest
            plan = self._plan if known and matrix.dtype == self.dtype else None
            useful = 1 + len(matrix.data) // _ENTRIES_PER_THREAD
            self._threads = self._options.threads or min(default_threads(), useful)
            system = self._prepare(matrix, known, plan is not None and plan.cautious)
        self._stats = self._refinement = self._plan = None
        self.dtype = matrix.dtype
        try:
            with sequential_blas:
                self._search(system, digest, plan)
        except BaseException:
            self._numeric = self._refinement = None
            raise

    def _prepare(self, matrix: Matrix, known: bool, cautious: bool) -> System:
        previous = self._analysis.column_order if known and self._analysis else None
        return prepare(matrix, self._options, self._threads, cautious=cautious, previous_order=previous)

    def _search(self, system: System, digest: bytes, plan: Plan | None) -> None:
        """Factor, try, and revise the plan until the factors fit the memory and are strong enough."""
        options, again, strengthened = self._options, plan is not None, False
        while True:
            with self._timing("analysis"):
                analysis = self._analyse(system, digest)
                costs = Costs(analysis.tree, system.symmetry != "general", self.dtype.kind == "c")
                plan = plan or plans.first_plan(options, system, costs, self._single_application)
            try:
                numeric = self._factor_with(plan, system, analysis, costs, keep_pages=again)
                revised = self._revise(plan, system, numeric, costs)
            except MemoryError:
                self._numeric = None
                revised = None if strengthened else plans.leaner_plan(plan, options, self._single_application)
                if revised is None:
                    raise
            except np.linalg.LinAlgError as error:
                revised = plans.stronger_plan(plan, options, system, False, str(error))
                if revised is None:
                    raise
                strengthened = True
            else:
                if revised is None:
                    break
                strengthened = True
                del numeric
            if revised.cautious and not plan.cautious:
                with self._timing("analysis"):
                    system = self._prepare(system.matrix, False, True)
            plan = revised
        if (
            self._single_application
            and not (numeric.records["rank"] >= 0).any()
            and options.precision == "auto"
        ):
            with self._timing("trial"):
                if numeric.records["replaced_pivots"].any() or Refinement.is_needed(system, numeric.solve):
                    self._refinement = Refinement(system, numeric.solve)
        self._plan = plan
        if self._refinement:
            plan = plan.because("each solve is refined: the factors alone lose digits")
        self._stats = summarize(system, analysis.tree, plan, costs, numeric, self._analyses, self._seconds)

    def _analyse(self, system: System, digest: bytes) -> Analysis:
        if self._analysis is None or not self._analysis.serves(system, digest):
            self._analysis = self._numeric = None
            self._analysis = Analysis(
                system,
                digest,
                ordering=self._options.ordering,
                grid=self._grid,
                coordinates=self._coordinates,
                threads=self._threads,
            )
            self._analyses += 1
        return self._analysis

    def _factor_with(
        self, plan: Plan, system: System, analysis: Analysis, costs: Costs, keep_pages: bool
    ) -> Numeric:
        options, matrix, scaling = self._options, system.matrix, system.scaling
        selected = plans.compressed_fronts(plan, options, analysis.tree, costs)
        dtype = plan.dtype(matrix.dtype)
        formed = ~selected | (plan.compression != "randomized")
        least = int(dtype.itemsize * costs.peak_entries(formed, costs.entries * ~selected))
        limit = self._memory_limit(least)
        with self._timing("analysis"):
            tree = analysis.tree
            analysis.cluster(system, selected, plans.leaf_size(plan, options))
            if self._numeric is None or analysis.tree is not tree:
                self._numeric = None
                self._numeric = Numeric(analysis.tree, Team(self._threads, max(least, 1 << 22)))
        numeric, order = self._numeric, analysis.tree.order
        numeric.team.limit = limit
        with self._timing("factor"), ExitStack() as stack:
            if options.progress:
                done = lambda: costs.flops[numeric.records["entries"] > 0].sum() / costs.flops.sum()  # noqa: E731
                numeric.team.on_poll = stack.enter_context(progress_bar(done))
                stack.callback(setattr, numeric.team, "on_poll", None)
            needs_columns = system.symmetry == "general" and not system.equals_transpose
            numeric.factor(
                (matrix, matrix.transposed() if needs_columns else matrix),
                (order, order if scaling.column_order is None else scaling.column_order[order]),
                (scaling.rows, scaling.columns),
                (selected * FORMS.index(plan.compression)).astype(np.int8),
                dtype=dtype,
                symmetry=system.symmetry,
                leaf_size=plans.leaf_size(plan, options),
                sampling=plans.sampling(plan, options),
            )
            # Someone who factors a second time is likely to go on, and fresh pages are slow.
            numeric.team.reset_work(keep_pages)
        numeric.team.limit = None
        return numeric

    def _memory_limit(self, least: int) -> int | None:
        limit, name = self._options.max_memory, "max_memory is"
        if limit is None and least > _SMALL_BYTES and (limit := available_memory()) is not None:
            limit, name = (
                limit + (self._numeric.team.bytes_in_use if self._numeric else 0),
                "the process can get",
            )
        if limit is not None and least > limit:
            raise MemoryError(
                f"the factorization needs at least {least / 2**20:.1f} MiB, "
                f"but {name} {limit / 2**20:.1f} MiB"
            )
        return limit

    def _revise(self, plan: Plan, system: System, numeric: Numeric, costs: Costs) -> Plan | None:
        """A stronger plan, if there is one and the factors need it."""
        compressed = bool((numeric.records["rank"] >= 0).any())
        if system.matrix.size == 0 or not plans.stronger_plan(plan, self._options, system, compressed, ""):
            return None
        acceptable = plans.acceptable_iterations(plan, compressed, numeric.records)

        def solve(b: np.ndarray) -> np.ndarray:
            return numeric.solve(b[:, None], 0)[:, 0]

        with self._timing("trial"):
            expected = expected_iterations(system, solve, acceptable, False)
            if expected > acceptable and numeric.records["replaced_pivots"].any():
                expected = expected_iterations(system, solve, acceptable, True)
        if expected <= acceptable:
            return None
        why = f"a trial pointed to {expected:.0f} iterations" if expected < 1000 else "a trial stalled"
        return plans.stronger_plan(plan, self._options, system, compressed, why)

    def _apply(self, block: np.ndarray, side: int) -> np.ndarray:
        assert self._numeric is not None
        if block.shape[1] <= _VECTORS_AT_ONCE:
            return self._numeric.solve(block, side)
        result = np.empty_like(block)
        for first in range(0, block.shape[1], _VECTORS_AT_ONCE):
            part = slice(first, first + _VECTORS_AT_ONCE)
            result[:, part] = self._numeric.solve(block[:, part].copy("K"), side)
        return result

    @contextmanager
    def _timing(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self._seconds[phase] += time.perf_counter() - start
