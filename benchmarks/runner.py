"""Run each measurement in a process of its own, and keep the results as JSON lines."""

from __future__ import annotations

import argparse
import json
import math
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, fields, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from systems import COMPLEX

HERE = Path(__file__).resolve().parent
MPI_SETTINGS = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",  # with the next, for more ranks than cores
    "OMPI_MCA_mpi_yield_when_idle": "1",
}
UNTIMED_SECONDS = 300  # allowed for assembly and whatever else lies outside the time limit

# `status` is one of: solved, not converged, cut off, failed, not run. measure.py adds the figures.
Record = dict[str, Any]


@dataclass(frozen=True)
class Job:
    """The arguments of measure.py. For the solver "machine", k is the argument of machine.py."""

    problem: str
    k: int
    solver: str = "pcstrum"
    options: str = ""
    ranks: int = 1
    ones: bool = False
    columns: int = 0
    repetition: int = 0  # tells runs of one job apart


def parser_for(description: str | None, name: str, parts: Iterable[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    add, parts = parser.add_argument, list(parts)
    add("--parts", nargs="+", choices=parts, default=parts, help="what to measure (default: all)")
    add("--results", type=Path, default=HERE / "results" / f"{name}.jsonl", help="JSON lines are added here")
    add("--resume", action="store_true", help="use the results that are there, and measure the rest")
    add("--rerun", nargs="+", metavar="SOLVER", help="measure only these solvers; use the others' results")
    add("--report", action="store_true", help="measure nothing; print the tables from the results")
    add("--cache", type=Path, help="folder that keeps assembled matrices")
    add("--limit", type=float, default=600, help="seconds after which any run is cut off (default: 600)")
    add("--options", default="", help='more options for pcstrum, as --options="-pc_hssmf_seed 1"')
    add("--repeat", type=int, default=2, help="runs of each side of a ratio of two times (default: 2)")
    add("--small", action="store_true", help="tiny systems, to try the script")
    return parser


class Runner:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self.arguments = arguments
        self.measured: dict[Job, Record] = {}
        self.earlier: dict[Job, Record] = {}
        if (arguments.resume or arguments.rerun or arguments.report) and arguments.results.exists():
            for record in map(json.loads, arguments.results.read_text().splitlines()):
                self.earlier[Job(*(record.get(field.name, field.default) for field in fields(Job)))] = record

    def run(self, job: Job, limit: float = float("inf")) -> Record:
        """The job's result: from this run, from an earlier one if that is allowed, or measured now."""
        limit = min(limit, self.arguments.limit)
        if job.solver == "pcstrum":
            job = replace(job, options=f"{job.options} {self.arguments.options}".strip())
        if job not in self.measured:
            if not self._must_measure(job, limit):
                return self.earlier.get(job, {**asdict(job), "status": "not run"})
            self.measured[job] = self._measure(job, limit)
        return self.measured[job]

    def alternate(self, jobs: list[Job], field: str = "total_s") -> list[Record]:
        """Each job's run with the least `field`, of --repeat in turn: a shared machine's speed drifts."""
        rounds = [
            [self.run(replace(job, repetition=k + 1)) for job in jobs] for k in range(self.arguments.repeat)
        ]
        return [min(runs, key=lambda run: run.get(field, math.inf)) for runs in zip(*rounds)]

    def _must_measure(self, job: Job, limit: float) -> bool:
        if self.arguments.report or self.arguments.rerun:
            return not self.arguments.report and job.solver in self.arguments.rerun
        earlier = self.earlier.get(job)
        if earlier is None or earlier["status"] == "failed":
            return True
        return earlier["status"] == "cut off" and earlier["limit_s"] < limit

    def _measure(self, job: Job, limit: float) -> Record:
        outcome = _execute(_command(job, limit, self.arguments.cache), _environment(job), limit)
        when = datetime.now(UTC).isoformat(timespec="seconds")
        record = {**asdict(job), "limit_s": limit, "when": when, **outcome}
        self.arguments.results.parent.mkdir(parents=True, exist_ok=True)
        with self.arguments.results.open("a") as file:
            print(json.dumps(record), file=file)
        print(json.dumps(record), file=sys.stderr, flush=True)
        return record


def run_parts(parts: dict[str, Callable[[Runner], None]], arguments: argparse.Namespace) -> None:
    """Exits with an error if pcstrum crashed in any of them."""
    runner = Runner(arguments)
    for name in arguments.parts:
        parts[name](runner)
    for job, record in runner.measured.items():
        if job.solver == "pcstrum" and record["status"] == "failed":
            sys.exit(f"pcstrum failed on {job.problem} {job.k}: {record['error']}")


def _command(job: Job, limit: float, cache: Path | None) -> list[str]:
    if job.solver == "machine":
        return [sys.executable, str(HERE / "machine.py"), str(job.k)]
    command = ["mpiexec", "-n", str(job.ranks)] if job.ranks > 1 else []
    command += [sys.executable, str(HERE / "measure.py"), job.problem, str(job.k), job.solver]
    command += [f"--options={job.options}", f"--columns={job.columns}", f"--limit={limit}"]
    return command + ["--ones"] * job.ones + ([f"--cache={cache}"] if cache else [])


def _environment(job: Job) -> dict[str, str]:
    environment = os.environ | (MPI_SETTINGS if job.ranks > 1 else {})
    if job.problem in COMPLEX:
        debian = sorted(Path("/usr/lib/petscdir").glob("petsc[0-9].*/*-complex"))
        folder = environment.get("COMPLEX_PETSC_DIR") or (debian and str(debian[-1]))
        if folder:
            environment["PETSC_DIR"] = folder
    return environment


def _execute(command: list[str], environment: dict[str, str], limit: float) -> Record:
    try:
        process = subprocess.Popen(
            command,
            env=environment,
            text=True,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )
    except OSError as error:
        return {"status": "failed", "error": str(error)}
    try:
        output, errors = process.communicate(timeout=limit + UNTIMED_SECONDS)
    except subprocess.TimeoutExpired:
        return {"status": "failed", "error": "it hung outside the timed part"}
    finally:
        process.terminate()  # mpiexec passes this on to its ranks, which it could not do with SIGKILL
        process.wait()
    results = [line for line in output.splitlines() if line.startswith('{"')]
    if results:
        return json.loads(results[-1])
    if process.returncode in (-signal.SIGALRM, 128 + signal.SIGALRM):
        return {"status": "cut off"}
    return {"status": "failed", "error": f"exit status {process.returncode}: {errors.strip()[-1000:]}"}
