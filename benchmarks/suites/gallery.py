"""pcstrum with default options on the gallery: against multigrid and ILU, and how it scales."""

from __future__ import annotations

import math
from collections.abc import Sequence

from harness.runner import Job, Record, Runner
from harness.systems import COMPLEX, parts_of
from harness.tables import fastest, number, print_table, ratio, seconds, value

# Each system's k, and its k with --small.
SIZES = {
    "P3D": (100, 12),
    "C3D": (80, 10),
    "E3D": (40, 6),
    "M3D": (36, 5),
    "S3D": (18, 3),
    "H3D": (60, 10),
    "P2D": (1500, 50),
    "C2D": (1500, 50),
    "H2D": (1000, 40),
}
ITERATIVE = {"boomeramg": "BoomerAMG", "ilu": "ILU(1)"}
COLUMNS = 16
SHORTEST_LIMIT = 5.0  # seconds; a shorter run is not worth cutting off

# Hand tuning takes these stages in turn, each on top of the best options so far.
TUNING = [
    ["-pc_hssmf_compression none -pc_hssmf_precision single"]
    + [f"-pc_hssmf_compression scaled -pc_hssmf_rtol {rtol}" for rtol in (0.3, 0.15, 0.07, 0.03)],
    [f"-pc_hssmf_min_separator {size}" for size in (64, 256)],
    [f"-pc_hssmf_leaf_size {size}" for size in (40, 100)],
]


def chosen_systems(runner: Runner) -> Sequence[str]:
    return runner.systems([f"{name}_{sides[runner.arguments.small]}" for name, sides in SIZES.items()])


def default_run(runner: Runner, system: str) -> Record:
    return runner.run(Job(system, options=f"columns={COLUMNS}"))


def iterative(runner: Runner) -> None:
    """PETSc's preconditioners have no threads, so they get two ranks. hypre is for real systems."""
    rows = []
    for system in chosen_systems(runner):
        ours = default_run(runner, system)
        limit = max(2 * ours.get("total_s", math.inf), SHORTEST_LIMIT)
        others = [
            ""
            if solver == "boomeramg" and parts_of(system)[0] in COMPLEX
            else seconds(runner.run(Job(system, solver, ranks=2), limit))
            for solver in ITERATIVE
        ]
        rows.append([system, seconds(ours), *others])
    print_table("Seconds to solution", ["system", "pcstrum", *ITERATIVE.values()], rows)


def threads(runner: Runner) -> None:
    rows = []
    for system in chosen_systems(runner):
        jobs = [Job(system, options=f"-pc_hssmf_threads {count}") for count in (1, 2)]
        one, two = (value(record, "setup_s") for record in runner.alternate(jobs, "setup_s"))
        rows.append([system, number(one), number(two), number(ratio(one, two), "×")])
    print_table("Seconds of the whole set-up", ["system", "one thread", "two threads", "speed-up"], rows)


def columns(runner: Runner) -> None:
    rows = []
    for system in chosen_systems(runner):
        one, many = (value(default_run(runner, system), field) for field in ("apply_s", "block_apply_s"))
        rows.append([system, number(one), number(many), number(ratio(many, one), "×")])
    print_table("Seconds of one application", ["system", "one vector", f"{COLUMNS} vectors", "ratio"], rows)


def growth(runner: Runner) -> None:
    small, large = (runner.run(Job(f"P3D_{k}")) for k in ((7, 15) if runner.arguments.small else (70, 150)))
    rows = []
    for label, field in {"unknowns": "unknowns", "seconds": "total_s", "GB": "memory_gb"}.items():
        before, after = value(small, field), value(large, field)
        rows.append([label, number(before), number(after), number(ratio(after, before), "×")])
    print_table("Ten times the unknowns", ["", small["system"], large["system"], "ratio"], rows)


def tuning(runner: Runner) -> None:
    rows = []
    for system in chosen_systems(runner):
        best = default = runner.run(Job(system))
        for stage in TUNING:
            base = best["options"]
            for options in stage[:1] if runner.arguments.small else stage:
                limit = max(best["total_s"], SHORTEST_LIMIT) if best["status"] == "solved" else math.inf
                best = fastest([best, runner.run(Job(system, options=f"{base} {options}".strip()), limit)])
        if best is not default:  # the best of many runs was also the luckiest, so both run afresh
            default, best = runner.alternate([Job(system), Job(system, options=best["options"])])
        loss = ratio(value(default, "total_s"), value(best, "total_s"))
        found = best["options"].replace("-pc_hssmf_", "") or "the defaults"
        rows.append([system, seconds(default), seconds(best), number(loss, "×"), found])
    print_table("Seconds with default and tuned options", ["system", "default", "tuned", "ratio", "by"], rows)


def schwarz(runner: Runner) -> None:
    rows = runner.run(Job("", program="schwarz")).get("rows", {})
    header = ["inner solver", "set-up, s", "solve, s", "iterations", "address space, GB"]
    print_table("1,000 Schwarz blocks", header, ([name, *map(number, row)] for name, row in rows.items()))


PARTS = {part.__name__: part for part in (iterative, threads, columns, growth, tuning, schwarz)}
