"""Runs each measurement in a process of its own, and keeps it as a JSON line with its commit and machine."""

from __future__ import annotations

import argparse
import json
import math
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

import pcstrum
from harness import systems

HERE = Path(__file__).resolve().parents[1]
MPI_SETTINGS = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",  # with the next, for more ranks than cores
    "OMPI_MCA_mpi_yield_when_idle": "1",
}
UNTIMED_SECONDS = 300  # allowed for reading the system

Record = dict[str, Any]  # `status` is one of: solved, not converged, cut off, failed, not run
HasLost = Callable[[float, float], bool]  # by a run's seconds and gigabytes so far


@dataclass(frozen=True)
class Job:
    """`python programs/PROGRAM.py SYSTEM.npz SOLVER OPTIONS`, which prints a JSON line."""

    system: str
    solver: str = "pcstrum"
    options: str = ""
    program: str = "through_petsc"
    ranks: int = 1
    repetition: int = 0  # tells runs of one job apart

    @property
    def is_ours(self) -> bool:
        return self.solver in ("pcstrum", "pc", "package", "solver")


@cache
def provenance() -> Record:
    def git(*words: str) -> str:
        with suppress(OSError):
            folder = Path(pcstrum.__file__).parent
            return subprocess.run(["git", *words], cwd=folder, capture_output=True, text=True).stdout.strip()
        return ""

    commit = git("rev-parse", "--short", "HEAD") or pcstrum.__version__
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    machine = (
        f"{model[1] if model else platform.machine()}, {len(os.sched_getaffinity(0))} cores, {memory:.0f} GB"
    )
    return {"commit": commit + " with changes" * bool(git("status", "--porcelain", ".")), "machine": machine}


class Runner:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self.arguments = arguments
        self.measured: dict[Job, Record] = {}
        self.earlier: dict[Job, Record] = {}
        if (arguments.resume or arguments.rerun or arguments.report) and arguments.results.exists():
            for record in map(json.loads, arguments.results.read_text().splitlines()):
                self.earlier[Job(*(record.get(field.name, field.default) for field in fields(Job)))] = record

    def systems(self, own: Sequence[str]) -> Sequence[str]:
        return self.arguments.systems or own

    def run(self, job: Job, limit: float = math.inf, has_lost: HasLost | None = None) -> Record:
        """The job's result: from this run, from an earlier one if that is allowed, or measured now."""
        limit = min(self.arguments.limit, limit)
        if job.is_ours:
            job = replace(job, options=f"{job.options} {self.arguments.options}".strip())
        if job not in self.measured:
            if not self._must_measure(job, limit):
                return self.earlier.get(job, {**asdict(job), "status": "not run"})
            self.measured[job] = self._measure(job, limit, has_lost)
        return self.measured[job]

    def in_turn(self, jobs: list[Job]) -> list[list[Record]]:
        """The --repeat runs of each job, which take turns: a shared machine's speed drifts."""
        rounds = [
            [self.run(replace(job, repetition=k)) for job in jobs] for k in range(self.arguments.repeat)
        ]
        return list(map(list, zip(*rounds)))

    def alternate(self, jobs: list[Job], field: str = "total_s") -> list[Record]:
        return [min(runs, key=lambda run: run.get(field, math.inf)) for runs in self.in_turn(jobs)]

    def _must_measure(self, job: Job, limit: float) -> bool:
        if self.arguments.report or self.arguments.rerun:
            return not self.arguments.report and job.solver in self.arguments.rerun
        earlier = self.earlier.get(job)
        if earlier is None or earlier["status"] == "failed":
            return True
        return earlier["status"] == "cut off" and not earlier["had_lost"] and earlier["limit_s"] < limit

    def _measure(self, job: Job, limit: float, has_lost: HasLost | None) -> Record:
        arguments = self.arguments
        python = arguments.python if job.solver in ("mumps", "pardiso") else sys.executable
        command = ["mpiexec", "-n", str(job.ranks), "--bind-to", "none"] * (job.ranks > 1)
        command += [python, str(HERE / "programs" / f"{job.program}.py")]
        if job.system:
            command += [str(systems.stored(job.system, arguments.folder, arguments.python)), job.solver]
        if job.program == "workload":  # it has untimed steps in between, and so watches its own clock
            command, limit = [*command, f"limit={limit}"], arguments.limit
        outcome = _execute(command + job.options.split(), _environment(job), limit, has_lost)
        record = {
            **asdict(job),
            **outcome,
            "when": datetime.now(UTC).isoformat("T", "seconds"),
            **provenance(),
        }
        arguments.results.parent.mkdir(parents=True, exist_ok=True)
        with arguments.results.open("a") as file:
            print(json.dumps(record), file=file)
        print(json.dumps(record), file=sys.stderr, flush=True)
        return record


def _environment(job: Job) -> dict[str, str]:
    environment = os.environ | (MPI_SETTINGS if job.ranks > 1 else {})
    if systems.parts_of(job.system)[0] in systems.COMPLEX:
        debian = sorted(Path("/usr/lib/petscdir").glob("petsc[0-9].*/*-complex"))
        if folder := environment.get("COMPLEX_PETSC_DIR") or (debian and str(debian[-1])):
            environment["PETSC_DIR"] = folder
    return environment


def _execute(
    command: list[str], environment: dict[str, str], limit: float, has_lost: HasLost | None
) -> Record:
    """The limit counts from when the program says that it has started, until it says that it has stopped."""
    with tempfile.TemporaryDirectory() as folder, open(log := Path(folder, "log"), "w") as file:
        try:
            process = subprocess.Popen(
                command, env=environment, stdin=subprocess.DEVNULL, stdout=file, stderr=file
            )
        except OSError as error:
            return {"status": "failed", "error": str(error)}
        launch = time.monotonic()
        try:
            while process.poll() is None:
                if time.monotonic() - launch > limit + UNTIMED_SECONDS:
                    return {"status": "failed", "error": "it hung outside the timed part"}
                text = log.read_text()
                if (start := re.search(r"started at (\S+) s with (\S+) GB", text)) and "stopped" not in text:
                    seconds, gigabytes = time.monotonic() - float(start[1]), _peak(process) - float(start[2])
                    if (lost := bool(has_lost and has_lost(seconds, gigabytes))) or seconds > limit:
                        return {
                            "status": "cut off",
                            "limit_s": round(min(seconds, limit), 4),
                            "had_lost": lost,
                        }
                time.sleep(min(0.2, max(limit, 0.001)))
        finally:
            process.terminate()  # mpiexec passes this on to its ranks, which it could not do with SIGKILL
            process.wait()
        output = log.read_text()
    if results := [line for line in output.splitlines() if line.startswith('{"')]:
        return json.loads(results[-1])
    return {"status": "failed", "error": f"exit status {process.returncode}: {output.strip()[-600:]}"}


def _peak(process: subprocess.Popen) -> float:
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    return int(found[1]) / 2**20 if found else 0.0
