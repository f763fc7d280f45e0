"""One solver's turn in `pcstrum compare`, in a process of its own: `python -m ... FOLDER`."""

from __future__ import annotations

import ctypes
import pickle
import re
import signal
import sys
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

from pcstrum._tools.petsc_options import Options
from pcstrum._tools.solvers.job import make_solver
from pcstrum._tools.solvers.problem import dealt_out
from pcstrum._tools.terminal import complain
from pcstrum._tools.world import World

PROBLEM_FILE, TASK_FILE, RESULT_FILE = "problem", "task", "result"


@dataclass(frozen=True)
class Result:
    solver: str
    outcome: str
    converged: bool = False
    setup_seconds: float | None = None
    solve_seconds: float | None = None
    iterations: int | None = None
    residual: float | None = None
    memory_bytes: int | None = None  # that set-up and solve add at their peak, over all ranks
    history: list[float] = field(default_factory=list)


def take_turn(folder: Path, name: str, options: Options, seconds: float) -> None:
    world = World.start(options)
    problem = dealt_out(world.on_root(lambda: pickle.loads((folder / PROBLEM_FILE).read_bytes())), world)
    with closing(make_solver(problem, world)) as solver:
        before = _restart_peak()
        signal.setitimer(signal.ITIMER_REAL, min(seconds, 1e8))  # ends the process, wherever it is
        solver.set_up(options)
        run = solver.solve()
        signal.setitimer(signal.ITIMER_REAL, 0)
    memory = sum(world.collect(_resident_bytes("VmHWM") - before)) if before else None
    measured = run.setup_seconds, run.solve_seconds, run.iterations, run.residual, memory, run.history
    result = Result(name, run.verdict, run.converged, *measured)
    world.on_root(lambda: (folder / RESULT_FILE).write_bytes(pickle.dumps(vars(result))))


def _restart_peak() -> int | None:
    """The resident memory, from which the peak now counts; None where Linux's means for that are missing."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
        return _resident_bytes("VmRSS")
    return None


def _resident_bytes(name: str) -> int:
    return 1024 * int(re.findall(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


if __name__ == "__main__":
    try:
        take_turn(Path(sys.argv[1]), *pickle.loads(Path(sys.argv[1], TASK_FILE).read_bytes()))
    except (ValueError, MemoryError) as error:
        complain(str(error) or "out of memory")
        sys.exit(1)
