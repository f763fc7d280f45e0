"""pcstrum on several MPI ranks, with the matrix in slabs. More ranks than cores are counted, not timed.

Each figure is the median of the runs, which take turns. Ranks have one thread unless the heading says two.
"""

from __future__ import annotations

from statistics import mean, median
from typing import Any

from harness.runner import Job, Record, Runner
from harness.tables import number, print_table

Runs = dict[tuple[int, int], list[Record]]  # by ranks and threads
REPEATED, ONCE = [(1, 1), (8, 1), (1, 2), (2, 1)], [(4, 1), (16, 1)]
SYSTEMS = "P3D_100", "bracket_8.5", "bearing_8"
DEFAULT_GMRES = "-ksp_pc_side left -ksp_rtol 1e-5"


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


def job(system: str, ranks: int, threads: int) -> Job:
    return Job(system, options=f"count=1 {DEFAULT_GMRES} -pc_hssmf_threads {threads}", ranks=ranks)


def ranks(runner: Runner) -> None:
    columns, systems = [], runner.systems(SYSTEMS)
    for system in systems:
        runs = dict(zip(REPEATED, runner.in_turn([job(system, *each) for each in REPEATED])))
        runs |= {each: [runner.run(job(system, *each))] for each in ONCE}
        for record in sum(runs.values(), []):
            if record["status"] != "solved" or max(record["errors"]) > 1e-3:
                raise SystemExit(f"not solved: {record}")
        columns.append(figures(runs))
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    print_table("Several ranks", ["", *systems], rows)


def model(runner: Runner) -> None:
    for options in ("100 --ranks 1 8 16", "100 --points 1e9 --ranks 256 1024 4096"):
        columns = runner.run(Job("", "model", options, "model"))["columns"]
        rows = [[name, *(number(each[name]) for each in columns.values())] for name in [*columns.values()][0]]
        print_table(f"Model: {options}", ["ranks", *columns], rows)


PARTS = {"ranks": ranks, "model": model}
