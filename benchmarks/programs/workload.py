"""Times one solver over a whole run: all its set-ups and solves, to a true relative residual of 1e-6.

    workload.py SYSTEM.npz SOLVER                 one solve, or all those of a recorded simulation
    workload.py SYSTEM.npz SOLVER steps=100       one load after another
    workload.py SYSTEM.npz SOLVER loads=64        a block of loads
    workload.py SYSTEM.npz SOLVER again=1         a second matrix with other values, which is timed apart

| SOLVER | is | takes |
| pcstrum | `factorize`, under the peers' GMRES | its options, as name=value |
| solver | `pcstrum.Solver` | likewise |
| pc, package | HSSMF under PETSc's GMRES; the factor package under preonly | PETSc's options |
| mumps, pardiso | direct solvers in double precision | single=1, blr=1e-3, lean=1, iterate=1, lag=15 |

With any of those settings a peer preconditions GMRES, and with `lag` it keeps its factors until a solve takes
more iterations than that. A peer is told the symmetry. Its matrix is equilibrated, and put in its own format,
off the clock. Nothing tells pcstrum what is coming.
"""

from __future__ import annotations

import ctypes
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from common import TOLERANCE, arguments, begin, end, read, report
from peers import RESTART, Mumps, Pardiso, equilibrated, fgmres
from threadpoolctl import threadpool_limits

MOST_ITERATIONS = 300
spent = Counter[str]()


@contextmanager
def clock(phase: str) -> Iterator[None]:
    start, work = time.perf_counter(), time.process_time()
    yield
    spent[phase] += time.perf_counter() - start
    spent["cpu_s"] += time.process_time() - work  # shows whether the solver really had its threads


class Scipy:
    def __init__(self, way: str, options: dict[str, Any]) -> None:
        import pcstrum

        pcstrum.spsolve(sp.identity(2, format="csr"), np.ones(2))  # loading its modules is not timed
        self.is_solver, self.options = way == "solver", options
        self.make: Any = pcstrum.Solver if self.is_solver else pcstrum.factorize
        self.own: Any = None

    def change(self, a: sp.csr_matrix) -> None:
        self.a = a
        with clock("setup_s"):
            if self.own is None:
                self.own = self.make(a, **self.options)
            else:
                (self.own.update if self.is_solver else self.own.refactor)(a)

    def solve(self, b: np.ndarray) -> np.ndarray:
        with clock("solve_s"):
            if self.is_solver:
                return self.own.solve(b, TOLERANCE)
            x, steps = fgmres(self.a, b, self.own.solve, TOLERANCE, MOST_ITERATIONS)
        spent["its"] += steps
        return x

    def facts(self) -> dict[str, Any]:
        names = "compression", "precision", "analysis_seconds", "trial_seconds", "factor_bytes", "flops"
        return {name: getattr(self.own.stats, name) for name in names}


class Petsc:
    WAYS = {
        "pc": f"-ksp_pc_side right -ksp_rtol {0.9 * TOLERANCE} -pc_type python -pc_python_type pcstrum.HSSMF",
        "package": "-ksp_type preonly -pc_type lu -pc_factor_mat_solver_type pcstrum",
    }

    def __init__(self, a: sp.csr_matrix, way: str, options: list[str]) -> None:
        import petsc4py

        petsc4py.init(["", *self.WAYS[way].split(), *options])
        from petsc4py import PETSc

        import pcstrum

        pcstrum.register()
        self.petsc = PETSc
        for each in (sp.identity(2, a.dtype, "csr"), a):  # loading its modules is not timed
            self.matrix = PETSc.Mat().createAIJ(each.shape, csr=(each.indptr, each.indices, each.data))
            self.ksp = PETSc.KSP().create()
            self.ksp.setOperators(self.matrix)
            self.ksp.setFromOptions()
            if each is not a:
                self.ksp.setUp()

    def change(self, a: sp.csr_matrix) -> None:
        self.matrix.setValuesCSR(a.indptr, a.indices, a.data)
        self.matrix.assemble()
        self.ksp.setOperators(self.matrix)
        with clock("setup_s"):
            self.ksp.setUp()

    def solve(self, b: np.ndarray) -> np.ndarray:
        x = np.zeros_like(b)
        if b.ndim == 1:
            pair = [self.petsc.Vec().createWithArray(each) for each in (b, x)]
        else:
            pair = [self.petsc.Mat().createDense(b.shape, array=each) for each in (b, x)]
        handles = (ctypes.c_void_p(each.handle) for each in (self.ksp, *pair))
        with clock("solve_s"):
            if b.ndim == 1:
                self.ksp.solve(*pair)
            elif ctypes.PyDLL(self.petsc.__file__).KSPMatSolve(*handles):  # which petsc4py 3.18 lacks
                raise RuntimeError("KSPMatSolve failed")
        spent["its"] += self.ksp.getIterationNumber()
        x = np.array(pair[1].getDenseArray()) if b.ndim == 2 else x
        pair[0].destroy(), pair[1].destroy()
        return x

    def facts(self) -> dict[str, Any]:
        return {}


class Peer:
    def __init__(self, name: str, facts: dict, settings: dict[str, Any]) -> None:
        self.iterates, self.last, _ = bool(settings), np.inf, settings.pop("iterate", None)
        self.single, self.lag = settings.pop("single", False), settings.pop("lag", -1)
        self.library = (Mumps if name == "mumps" else Pardiso)(facts, **settings)

    def change(self, a: sp.csr_matrix) -> None:
        self.a, self.is_stale = a, True
        if self.last > self.lag:
            self.prepare()
            self.factor()

    def prepare(self) -> None:
        scaled, self.apply = self.a, self.library.apply
        if self.iterates:
            scaled, unscaled = equilibrated(self.a, self.single)
            self.apply = unscaled(self.library.apply)
        self.pending = self.library.factorization(scaled)

    def factor(self) -> None:
        with clock("setup_s"):
            self.pending()
        self.is_stale = False

    def solve(self, b: np.ndarray) -> np.ndarray:
        most = RESTART if self.is_stale else MOST_ITERATIONS
        with clock("solve_s"):
            x, self.last = (
                fgmres(self.a, b, self.apply, TOLERANCE, most) if self.iterates else (self.apply(b), 1)
            )
        spent["its"] += self.last
        if self.is_stale and np.linalg.norm(b - self.a @ x) > TOLERANCE * np.linalg.norm(b):
            self.prepare(), self.factor()
            return self.solve(b)
        return x

    def facts(self) -> dict[str, Any]:
        return {}


def events(path: Path, steps: int, loads: int, again: bool) -> Iterator[Any]:
    """The facts, and then each step's new matrix, or None, with its right-hand side."""
    if "steps" in (record := np.load(path)):
        yield {name: record[name] for name in ("symmetric", "definite")}
        for k in range(record["steps"]):
            values, rhs = record[f"values_{k}"], record[f"rhs_{k}"].astype(float)
            yield sp.csr_matrix((values, record["indices"], record["indptr"])), rhs
        return
    (a, facts), random = read(path), np.random.default_rng(0)
    yield facts
    rhs = facts["rhs"].astype(a.dtype)
    for k in range(steps or 1):
        b = (rhs * (1 + bool(steps or loads) * random.standard_normal((loads or 1, len(rhs))))).T
        yield None if k else a, b if loads else b[:, 0].copy()
    if again:  # D A D has the structure of A, and no entry in common with it
        scale = random.uniform(0.5, 2, len(rhs))
        values = a.data * (np.repeat(scale, np.diff(a.indptr)) * scale[a.indices])
        yield sp.csr_matrix((values, a.indices, a.indptr)), scale * rhs


def main() -> None:
    path, name, settings, words = arguments()
    run = events(path, settings.pop("steps", 0), settings.pop("loads", 0), again := settings.pop("again", 0))
    limit = settings.pop("limit", np.inf)
    facts, (a, b), residuals, totals = next(run), next(run), [], []
    threadpool_limits(1, "blas")  # NumPy's, whose idle threads would spin against the solver's
    if name in ("mumps", "pardiso"):
        solver = Peer(name, facts, settings)
        solver.a = a
        solver.prepare()
        baseline = begin()
        solver.factor()
    else:
        solver = Petsc(a, name, words) if name in Petsc.WAYS else Scipy(name, settings)
        baseline = begin()
        solver.change(a)
    while b is not None:
        residuals.append(np.max(np.linalg.norm(b - a @ solver.solve(b), axis=0) / np.linalg.norm(b, axis=0)))
        totals.append(spent["setup_s"] + spent["solve_s"])
        changed, b = next(run, (None, None))
        if b is not None and totals[-1] > limit:
            return report(status="cut off", limit_s=totals[-1], had_lost=False)
        if changed is not None:
            solver.change(a := changed)
    figures = {"total_s": totals[-1], **spent, "residual": np.max(residuals), "memory_gb": end(baseline)}
    figures |= {"again_s": totals[1] - totals[0]} if again else {}
    report(figures["residual"] <= (2 if len(totals) > 1 else 1) * TOLERANCE, **figures, **solver.facts())


if __name__ == "__main__":
    main()
