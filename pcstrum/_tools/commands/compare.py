"""`pcstrum compare`: the same system through each solver, and one table."""

from __future__ import annotations

import pickle
import signal
import subprocess
from argparse import Namespace
from pathlib import Path

from pcstrum._runtime.files import temporary_folder
from pcstrum._tools.children import last_words, run_module
from pcstrum._tools.commands import contestant, plots
from pcstrum._tools.commands.contestant import PROBLEM_FILE, RESULT_FILE, TASK_FILE, Result
from pcstrum._tools.commands.peers import peers
from pcstrum._tools.files.writing import require_writable
from pcstrum._tools.petsc_options import Options
from pcstrum._tools.solvers.job import petsc_can_hold
from pcstrum._tools.solvers.problem import Problem, load
from pcstrum._tools.solvers.solver import FAILED_SET_UP
from pcstrum._tools.terminal import in_bytes, in_seconds, print_json, say, show_progress, table
from pcstrum._tools.world import World

_SECONDS_TO_START = 120  # beyond the time limit, for a child to start and to load the system


def main(arguments: Namespace, world: World) -> int:
    return world.agree(lambda: _compare(arguments, world))


def _compare(arguments: Namespace, world: World) -> int:
    require_writable([arguments.plot], arguments.inputs)
    problem = load(arguments.matrix, arguments.rhs, arguments.scalar)
    ranks = world.size if petsc_can_hold(problem, world) else 1
    given: Options = arguments.options
    # The peers keep their own preconditioner and GMRES, whichever the options choose for pcstrum.
    shared = {name: value for name, value in given.items() if name not in ("ksp_type", "pc_type")}
    shared["ksp_type"] = "gmres"
    with temporary_folder() as folder:
        leave_problem(folder, problem)
        results = [run_solver(folder, "pcstrum", given, ranks, arguments.time_limit)]
        for peer, options in peers(problem, world).items():
            if isinstance(options, str):
                results.append(Result(peer, f"skipped: {options}"))
            else:
                results.append(run_solver(folder, peer, options | shared, ranks, arguments.time_limit))
    if arguments.json_output:
        about = {"matrix": problem.name, "rows": problem.rows, "nonzeros": problem.nonzeros, "ranks": ranks}
        print_json(about | {"solvers": list(map(vars, results))}, arguments.json_output)
    else:
        heading = ("solver", "set-up", "solve", "total", "iterations", "residual", "memory", "outcome")
        say(f"{problem}; ranks {ranks}", *table([heading, *map(_row, results)], "<>>>>>><"))
    if arguments.plot:
        plots.draw_compare(arguments.plot, problem.name, results)
    return 0 if any(result.converged for result in results) else 1


def leave_problem(folder: Path, problem: Problem) -> None:
    (folder / PROBLEM_FILE).write_bytes(pickle.dumps(problem))


def run_solver(folder: Path, name: str, options: Options, ranks: int, seconds: float) -> Result:
    show_progress(f"running {name}")
    (folder / TASK_FILE).write_bytes(pickle.dumps((name, options, seconds)))
    (folder / RESULT_FILE).unlink(missing_ok=True)
    overdue = Result(name, f"stopped at the time limit of {seconds:g} s")
    try:
        child = run_module(contestant.__name__, str(folder), ranks=ranks, seconds=seconds + _SECONDS_TO_START)
    except subprocess.TimeoutExpired:
        return overdue
    if (folder / RESULT_FILE).exists():
        result = Result(**pickle.loads((folder / RESULT_FILE).read_bytes()))
        if FAILED_SET_UP not in result.outcome:
            return result
        return Result(name, last_words(child) if "pcstrum: " in child.stderr else "factorization failed")
    if child.returncode in (-signal.SIGALRM, signal.SIGALRM, 128 + signal.SIGALRM):  # as launchers report it
        return overdue
    return Result(name, f"failed: {last_words(child)}")


def _row(result: Result) -> list[str]:
    if result.setup_seconds is None or result.solve_seconds is None:
        return [result.solver, *[""] * 6, result.outcome]
    times = result.setup_seconds, result.solve_seconds, result.setup_seconds + result.solve_seconds
    memory = "" if result.memory_bytes is None else in_bytes(result.memory_bytes)
    figures = str(result.iterations), f"{result.residual:.1e}", memory
    return [result.solver, *map(in_seconds, times), *figures, result.outcome]
