"""The paper's six problems with its options, beside its published figures, and the use of the machine."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from harness.runner import HERE, Job, Record, Runner
from harness.systems import COMPLEX, grid_option, parts_of
from harness.tables import number, percent, print_table, ratio, seconds, value


class Sizes(NamedTuple):
    both: list[int]  # exact and randomized
    randomized: list[int]
    largest: list[int]  # only with --largest; about as much as 24 GB hold


SIZES = {
    "P2D": Sizes([500, 1000], [2000], [4000]),
    "P3D": Sizes([32, 48], [80], [125]),
    "C2D": Sizes([500, 1000], [2000], [4000]),
    "C3D": Sizes([32, 48], [80], [125]),
    "H2D": Sizes([350, 700], [1400], [2800]),
    "H3D": Sizes([24, 36], [54], [85]),
}
SMALL_SIZES = {"2D": Sizes([40], [60], []), "3D": Sizes([8], [12], [])}

PLAIN = "-pc_hssmf_precision double -pc_hssmf_symmetry general"
FIGURES = ["what", "measured", "from"]
HEADER = [
    "k",
    "exact s",
    "exact Tflop",
    "HSS s",
    "HSS Tflop",
    "HSS GB",
    "entries",
    "flops",
    "rank",
    "iterations",
]
# The paper's table of PDE problems, from 12 Ivy Bridge cores.
PUBLISHED = {
    "P2D": ["5000", "36.6", "4.9", "24.2", "1.5", "22.5", "79%", "30%", "48", "3"],
    "P3D": ["125", "264", "50.0", "36.1", "2.2", "9.8", "24%", "4.4%", "46", "67"],
    "C2D": ["5000", "35.8", "4.9", "23.2", "1.3", "21.6", "76%", "27%", "50", "3"],
    "C3D": ["125", "262", "50.0", "119", "5.9", "14.6", "35%", "12%", "397", "234"],
    "H2D": ["4000", "63.4", "10.1", "60.1", "4.1", "29.6", "82%", "41%", "139", "11"],
    "H3D": ["100", "266", "53.5", "167", "19.8", "21.4", "60%", "37%", "30", "152"],
}


def solve_flops(record: Record, entries: str) -> float:
    """One multiplication and one addition for each entry of general factors."""
    return (8 if parts_of(record["system"])[0] in COMPLEX else 2) * value(record, entries)


def total_flops(record: Record) -> float:
    """Of the factorization and of all applications: one for each iteration and each GMRES(30) cycle."""
    applications = value(record, "its") + value(record, "its") // 30 + 1
    return value(record, "flops") + applications * solve_flops(record, "factor_entries")


def entries_fraction(record: Record) -> float:
    return ratio(value(record, "factor_entries"), value(record, "exact_entries"))


def flops_fraction(record: Record) -> float:
    """Solves included, as in the paper."""
    return ratio(total_flops(record), value(record, "exact_flops") + solve_flops(record, "exact_entries"))


def paper_job(name: str, k: int, exact: bool) -> Job:
    lines = (HERE.parent / "petsc_options" / f"paper_{name.lower()}.opts").read_text().splitlines()
    options = [word for line in lines for word in line.partition("#")[0].split()] + [grid_option(name, k)]
    if exact:
        options.append("-pc_hssmf_compression none -ksp_type richardson")
    return Job(f"{name}_{k}", options=" ".join(["ones=1", *options]))


def row(hss: Record, exact: Record | None) -> list[str]:
    return [
        hss["system"],
        seconds(exact) if exact else "",
        number(value(hss, "exact_flops") / 1e12),
        seconds(hss),
        number(total_flops(hss) / 1e12),
        number(value(hss, "factor_bytes") / 1e9),
        percent(entries_fraction(hss)),
        percent(flops_fraction(hss)),
        number(value(hss, "max_rank")),
        number(value(hss, "its")),
    ]


def exponent(records: list[Record], cost: Callable[[Record], float]) -> float:
    """The p of the least-squares fit of c N^p, in logarithms."""
    points = np.log([(record["unknowns"], cost(record)) for record in records if cost(record) > 0])
    return np.polyfit(*points.T, 1)[0] if len(points) > 1 else math.nan


def experiment(name: str, runner: Runner) -> None:
    sizes = SMALL_SIZES[name[1:]] if runner.arguments.small else SIZES[name]
    exact_sizes, all_sizes = sizes.both, sizes.both + sizes.randomized
    if runner.arguments.largest:
        all_sizes += sizes.largest
    hss = [runner.run(paper_job(name, k, exact=False)) for k in all_sizes]
    exact = {f"{name}_{k}": runner.run(paper_job(name, k, exact=True)) for k in exact_sizes}

    published = [f"{PUBLISHED[name][0]} (the paper)", *PUBLISHED[name][1:]]
    print_table(name, HEADER, [*(row(record, exact.get(record["system"])) for record in hss), published])
    costs = {
        "exact entries": partial(value, name="exact_entries"),
        "HSS entries": partial(value, name="factor_entries"),
        "exact flops": partial(value, name="exact_flops"),
        "HSS flops": partial(value, name="flops"),
        "HSS flops, solves included": total_flops,
    }
    fits = [number(exponent(hss, cost)) for cost in costs.values()]
    print_table(f"{name}: p in the fit c N^p", list(costs), [fits])


def paper(runner: Runner) -> None:
    for name in runner.systems(list(SIZES)):
        experiment(name, runner)


def side(runner: Runner, k: int) -> int:
    return k // 8 if runner.arguments.small else k


def exact_job(runner: Runner, threads: int) -> Job:
    options = f"{PLAIN} -pc_hssmf_compression none -pc_hssmf_threads {threads}"
    return Job(f"C3D_{side(runner, 80)}", options=f"{options} columns=1")


def randomized_job(runner: Runner, k: int, threads: int = 2) -> Job:
    k = side(runner, k)
    compression = "-pc_hssmf_compression randomized -pc_hssmf_rtol 0.9 -pc_hssmf_switch_level 8"
    return Job(
        f"P3D_{k}", options=f"{PLAIN} {compression} {grid_option('P3D', k)} -pc_hssmf_threads {threads}"
    )


def rates(runner: Runner) -> None:
    """A shared machine's speed drifts, so its rates are taken before and after each factorization."""
    job, size = exact_job(runner, 2), side(runner, 3000)
    jobs = {
        "default": job,
        "geometric": replace(job, options=f"{job.options} {grid_option('C3D', side(runner, 80))}"),
    }
    machine, rows = [runner.run(Job("", "machine", str(size), "machine"))], []
    for ordering, job in jobs.items():
        exact = runner.run(job)
        machine = [
            machine[-1],
            runner.run(Job("", "machine", str(size), "machine", repetition=len(rows) + 1)),
        ]
        for what, amount, time, peak, unit in [
            ("numeric factorization against dgemm", "flops", "factor_seconds", "dgemm_gflops", "Gflop/s"),
            ("one solve against the memory bandwidth", "factor_bytes", "apply_s", "bandwidth_gb_s", "GB/s"),
        ]:
            reached = ratio(value(exact, amount), value(exact, time)) / 1e9
            before, after = (value(record, peak) for record in machine)
            source = f"{number(reached)} of {number(before)} and {number(after)} {unit}"
            share = percent(ratio(2 * reached, before + after))
            rows.append([f"{what}, {ordering} ordering", share, source])
    print_table(f"Exact factors of {job.system}", FIGURES, rows)


def speedup(runner: Runner) -> None:
    rows = []
    for kind, jobs in [
        ("exact", [exact_job(runner, count) for count in (1, 2)]),
        ("randomized", [randomized_job(runner, 100, count) for count in (1, 2)]),
    ]:
        one, two = (value(runner.run(job), "factor_seconds") for job in jobs)
        what = f"{kind}, {jobs[0].system}"
        rows.append([what, number(ratio(one, two), "×"), f"{number(one)} s and {number(two)} s"])
    print_table("Numeric phase, two threads against one", FIGURES, rows)


def compression(runner: Runner) -> None:
    record = runner.run(randomized_job(runner, 125))
    factorization = ratio(value(record, "flops"), value(record, "exact_flops"))
    rows = [
        ["entries against exact factors", percent(entries_fraction(record)), "24%"],
        ["flops of the factorization", percent(factorization), "4.0%"],
        ["flops, solves included", percent(flops_fraction(record)), "4.4%"],
        ["iterations", number(value(record, "its")), "67"],
        ["seconds", seconds(record), ""],
    ]
    title = f"Randomized fronts on {record['system']}, rtol 0.9, switch level 8"
    print_table(title, ["what", "measured", "the paper"], rows)


PARTS = {part.__name__: part for part in (paper, rates, speedup, compression)}
