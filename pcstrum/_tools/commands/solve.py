"""`pcstrum solve`: one solve, and its report."""

from __future__ import annotations

import time
from argparse import Namespace
from contextlib import closing
from typing import Any

from pcstrum._tools.commands import plots
from pcstrum._tools.files.writing import require_writable, write_solution
from pcstrum._tools.petsc_options import uses_our_pc
from pcstrum._tools.solvers.job import make_solver, run_job
from pcstrum._tools.solvers.problem import Problem
from pcstrum._tools.solvers.solver import FAILED_SET_UP, Run, show_iteration
from pcstrum._tools.terminal import (
    complain,
    in_bytes,
    in_seconds,
    is_interactive,
    print_json,
    say,
    show_progress,
    table,
)
from pcstrum._tools.world import World


def main(arguments: Namespace, world: World) -> int:
    world.on_root(lambda: require_writable([arguments.output, arguments.plot], arguments.inputs))
    start = time.perf_counter()

    def work(problem: Problem, world: World) -> int:
        read_seconds = time.perf_counter() - start
        show_progress(f"analysing and factoring {problem.rows} rows")
        bar = {"pc_hssmf_progress": "true"} if world.share(is_interactive()) else {}
        with closing(make_solver(problem, world)) as solver:
            solver.set_up(bar | arguments.options)
            run = solver.solve(show_iteration)
            if run.reason != FAILED_SET_UP:
                solver.warn_of_unused(arguments.options)
        world.on_root(lambda: _deliver(arguments, problem, run, world.size, read_seconds))
        return 0 if run.converged else 1

    return run_job(arguments, world, work)


def _deliver(arguments: Namespace, problem: Problem, run: Run, ranks: int, read_seconds: float) -> None:
    if run.converged and arguments.output:  # first, so that a closed pipe cannot lose it
        write_solution(arguments.output, run.solution)
    if arguments.json_output:
        print_json(_as_json(problem, run, ranks, read_seconds), arguments.json_output)
    if run.reason == FAILED_SET_UP and not run.stats and uses_our_pc(arguments.options):
        return  # the factorization has said why
    if not arguments.json_output:
        say(*_report(problem, run, ranks, read_seconds))
    if not run.converged:
        withheld = f"; {arguments.output} is not written" if arguments.output else ""
        complain(f"{problem.name}: {run.verdict}{withheld}")
    if arguments.plot:
        plots.draw_solve(arguments.plot, problem.name, run)


def _report(problem: Problem, run: Run, ranks: int, read_seconds: float) -> list[str]:
    count, stats = problem.rhs.shape[1], run.stats
    rows = [
        ("matrix", str(problem)),
        ("right-hand side", problem.rhs_origin + (f", {count} columns" if count > 1 else "")),
        ("solver", f"{run.method}, ranks {ranks}" + (f", threads {stats.threads}" if stats else "")),
    ]
    phases = {"read": read_seconds, "set-up": run.setup_seconds}
    if stats:
        tolerance = "" if stats.rtol is None else f" with rtol {stats.rtol:g}"
        choices = f"compression {stats.compression}{tolerance}, {stats.precision} precision, {stats.symmetry}"
        entries = f"{stats.factor_entries} entries, {stats.factor_entries / stats.exact_entries:.0%} of exact"
        rows += [
            ("factors", choices),
            *(("", f"  {reason}") for reason in stats.reasons),
            ("factor size", f"{in_bytes(stats.factor_bytes)}, {entries}"),
            ("peak memory", in_bytes(stats.peak_bytes) + (" on the fullest rank" if ranks > 1 else "")),
            ("flops", f"{stats.flops:.3g}, {stats.flops / max(stats.exact_flops, 1):.0%} of exact"),
        ]
        factor_seconds = max(run.setup_seconds - stats.analysis_seconds, 0)
        phases = {"read": read_seconds, "analysis": stats.analysis_seconds, "factorization": factor_seconds}
    phases["solve"] = run.solve_seconds
    rows += [
        ("time", ", ".join(f"{phase} {in_seconds(seconds)}" for phase, seconds in phases.items())),
        ("iterations", str(run.iterations)),
        ("true residual", f"{run.residual:.2e}"),
    ]
    if stats and run.error_bound is not None:
        rows += [
            ("condition number", f"{stats.condition:.1e}, Skeel's {stats.skeel_condition:.1e}"),
            ("error bound", f"{run.error_bound:.1e} of the solution's largest entry"),
        ]
    rows.append(("result", f"{run.verdict} after {in_seconds(run.setup_seconds + run.solve_seconds)}"))
    return table(rows, "<<")


def _as_json(problem: Problem, run: Run, ranks: int, read_seconds: float) -> dict[str, Any]:
    return {
        "matrix": problem.name,
        "rows": problem.rows,
        "nonzeros": problem.nonzeros,
        "converged": run.converged,
        "iterations": run.iterations,
        "residual": run.residual,
        "reason": run.reason,
        "method": run.method,
        "ranks": ranks,
        "read_seconds": read_seconds,
        "setup_seconds": run.setup_seconds,
        "solve_seconds": run.solve_seconds,
        **(vars(run.stats) if run.stats else {}),
        "solution_error_bound": run.error_bound,
        "history": run.history,
    }
