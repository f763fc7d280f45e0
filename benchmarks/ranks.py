"""pcstrum on several MPI ranks, with the matrix in slabs. More ranks than cores are counted, not timed.

Each figure is the median of the runs, which take turns. Ranks have one thread unless the heading says two.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from statistics import mean, median
from typing import Any

from best_peers import stored
from runner import MPI_SETTINGS
from tables import number, print_table

Runs = dict[tuple[int, int], list[dict[str, Any]]]  # by ranks and threads
REPEATED, ONCE = [(1, 1), (8, 1), (1, 2), (2, 1)], [(4, 1), (16, 1)]
SYSTEMS = "P3D", "bracket_8.5", "bearing_8"


def run(path: Path, ranks: int, threads: int, log: Path | None) -> dict[str, Any]:
    program = [sys.executable, Path(__file__).with_name("through_petsc.py"), path]
    command = ["mpiexec", "-n", ranks, "--bind-to", "none", *program, "-count", "-pc_hssmf_threads", threads]
    output = subprocess.check_output(list(map(str, command)), env=os.environ | MPI_SETTINGS, text=True)
    record = {**json.loads(output.splitlines()[-1]), "threads": threads}
    if log:
        with log.open("a") as file:
            print(json.dumps(record), file=file)
    if record["reason"] <= 0 or max(record["errors"]) > 1e-3:
        raise SystemExit(f"not solved: {record}")
    return record


def figures(runs: Runs) -> dict[str, str]:
    def of(name: str, ranks: int, threads: int = 1, over_ranks: Any = max) -> float:
        values = (record[name] for record in runs[ranks, threads])
        return median(over_ranks(each) if isinstance(each, list) else each for each in values)

    def against(top: float, bottom: float) -> str:
        return f"{number(top)} / {number(bottom)} = {top / bottom:.2f}"

    def on_8_and_16(name: str, over_ranks: Any) -> str:
        return " and ".join(number(of(name, ranks, 1, over_ranks)) for ranks in (8, 16))

    peak = of("peak_mb", 8)
    return {
        "peak MiB on 8 ranks: the largest, to the mean": against(peak, of("peak_mb", 8, 1, mean)),
        "the largest, to one rank's": against(peak, of("peak_mb", 1)),
        "seconds of analysis on 8 ranks: the most, to one rank's": against(
            of("analysis_work_s", 8), of("analysis_work_s", 1)
        ),
        "exact flops on 2, 4, 8 and 16 ranks, to one rank's": ", ".join(
            f"{of('exact_flops', ranks) / of('exact_flops', 1):.2f}" for ranks in (2, 4, 8, 16)
        ),
        "iterations on 1, 2, 4, 8 and 16 ranks": ", ".join(number(of("its", n)) for n in (1, 2, 4, 8, 16)),
        "seconds to solution: two ranks, to one of two threads": against(
            of("total_s", 2), of("total_s", 1, 2)
        ),
        "MiB sent by 8 and 16 ranks: analysis": on_8_and_16("analysis_sent_mb", sum),
        "factorization": on_8_and_16("factor_sent_mb", sum),
        "the most MiB that one of them receives": on_8_and_16("received_mb", max),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of the systems; those that it lacks are made")
    parser.add_argument("--systems", nargs="+", default=SYSTEMS)
    parser.add_argument("--python", default=sys.executable, help="one that has NGSolve")
    parser.add_argument("--repeat", type=int, default=3)
    parser.add_argument("--log", type=Path, help="to add every run to")
    job, columns = parser.parse_args(), []
    for name in job.systems:
        path, runs = stored(name, job.folder, job.python), Runs()
        for setting in REPEATED * job.repeat + ONCE:
            runs.setdefault(setting, []).append(run(path, *setting, job.log))
        columns.append(figures(runs))
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    print_table("Several ranks", ["", *job.systems], rows)


if __name__ == "__main__":
    main()
