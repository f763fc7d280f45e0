"""pcstrum with default options against its peers, and how it scales."""

from __future__ import annotations

import math
from pathlib import Path
from statistics import geometric_mean

from runner import Job, Record, Runner, parser_for, run_parts
from systems import COMPLEX, POSITIVE_DEFINITE
from tables import fastest, number, print_table, ratio, seconds, value

# Each system's k, and its k with --small.
SIZES = {
    "P3D": (100, 12), "C3D": (80, 10), "E3D": (40, 6), "M3D": (36, 5), "S3D": (18, 3), "H3D": (60, 10),
    "P2D": (1500, 50), "C2D": (1500, 50), "H2D": (1000, 40),
}
FACTORIZATIONS = {
    "mumps": "MUMPS", "mumps-blr": "MUMPS BLR", "mumps-blr-single": "MUMPS BLR single", "pardiso": "PARDISO",
    "cholmod": "CHOLMOD",
}
LABELS = {"pcstrum": "pcstrum", **FACTORIZATIONS, "boomeramg": "BoomerAMG", "ilu": "ILU(1)"}
LEANEST = "mumps-blr-single"  # as a rule; its memory counts even where it is slow
COLUMNS = 16
SHORTEST_LIMIT = 5.0  # seconds; a shorter run is not worth cutting off

# Hand tuning takes these stages in turn, each on top of the best options so far.
TUNING = [
    ["-pc_hssmf_compression none -pc_hssmf_precision single"]
    + [f"-pc_hssmf_compression scaled -pc_hssmf_rtol {rtol}" for rtol in (0.3, 0.15, 0.07, 0.03)],
    [f"-pc_hssmf_min_separator {size}" for size in (64, 256)],
    [f"-pc_hssmf_leaf_size {size}" for size in (40, 100)],
]


def chosen_systems(runner: Runner) -> list[tuple[str, int]]:
    return [(name, SIZES[name][runner.arguments.small]) for name in runner.arguments.problems]


def default_run(runner: Runner, name: str, k: int) -> Record:
    return runner.run(Job(name, k, columns=COLUMNS))


def peer_jobs(name: str, k: int) -> list[Job]:
    """The likeliest winners come first, so that the others can be cut off early."""
    tolerances = ["-mat_mumps_cntl_7 1e-3", "-mat_mumps_cntl_7 1e-4"]
    jobs = [Job(name, k, "mumps-blr", tolerance, ranks=2) for tolerance in tolerances]
    jobs += [Job(name, k, "mumps-blr-single", tolerance) for tolerance in tolerances]
    if name not in COMPLEX:
        jobs.insert(0 if "2D" in name else len(jobs), Job(name, k, "pardiso"))
    jobs += [Job(name, k, "mumps-blr", tolerance) for tolerance in tolerances]
    jobs += [Job(name, k, "cholmod")] * (name in POSITIVE_DEFINITE)
    jobs += [Job(name, k, "mumps", ranks=ranks) for ranks in (2, 1)]
    others = ["ilu"] if name in COMPLEX else ["boomeramg", "ilu"]
    return jobs + [Job(name, k, solver, ranks=2) for solver in others]


def race(runner: Runner, name: str, k: int) -> list[Record]:
    """All solvers' runs on one system, pcstrum's first."""
    records, best = [default_run(runner, name, k)], math.inf
    clear_loss = runner.arguments.margin * records[0].get("total_s", math.inf)
    for job in peer_jobs(name, k):
        if job.solver not in runner.arguments.peers:
            continue
        limit = runner.arguments.cutoff * best
        finished = {record["solver"] for record in records[1:] if record["status"] == "solved"}
        if job.solver == LEANEST and LEANEST not in finished and "3D" in name:
            limit *= 2
        elif finished:
            limit = min(limit, clear_loss)
        records.append(runner.run(job, max(limit, SHORTEST_LIMIT)))
        if job.solver in FACTORIZATIONS and records[-1]["status"] == "solved":
            best = min(best, records[-1]["total_s"])
    return records


def best_of_each(records: list[Record]) -> dict[str, Record]:
    runs = {label: [each for each in records if each["solver"] == name] for name, label in LABELS.items()}
    return {label: fastest(own) for label, own in runs.items() if own}


def print_margins(races: dict[str, list[Record]]) -> None:
    rows, margins_in_3d = [], []
    for system, (ours, *others) in races.items():
        rivals = [each for each in others if each["solver"] in FACTORIZATIONS and each["status"] == "solved"]
        time = min((each["total_s"] for each in rivals), default=math.nan)
        memory = min((each["memory_gb"] for each in rivals), default=math.nan)
        speed, share = ratio(time, value(ours, "total_s")), ratio(value(ours, "memory_gb"), memory)
        stopped = [run for run in others if run["solver"] in FACTORIZATIONS and run["status"] == "cut off"]
        proven = ratio(min([time] + [each["limit_s"] for each in stopped]), value(ours, "total_s"))
        rows.append([
            system, seconds(ours), number(value(ours, "its")), number(time), number(speed, "×"),
            number(proven, "×"),
            number(value(ours, "memory_gb")), number(memory), number(share),
        ])
        if "3D" in system:
            margins_in_3d.append((speed, proven, share))
    if margins_in_3d:
        speed, proven, share = (
            geometric_mean(each) if all(margin > 0 for margin in each) else math.nan
            for each in zip(*margins_in_3d)
        )
        speeds = number(speed, "×"), number(proven, "×")
        rows.append(["geometric mean in 3D", "", "", "", *speeds, "", "", number(share)])
    header = ["system", "seconds", "iterations", "fastest peer", "speed-up", "over all, at least"]
    header += ["GB", "leanest peer", "share"]
    print_table("pcstrum against the factorizations that finished", header, rows)


def peers(runner: Runner) -> None:
    races = {f"{name} {k}": race(runner, name, k) for name, k in chosen_systems(runner)}
    best = {system: best_of_each(records) for system, records in races.items()}
    rows = [
        [system, *(seconds(own[label]) if label in own else "" for label in LABELS.values())]
        for system, own in best.items()
    ]
    print_table("Seconds to solution, each solver's best run", ["system", *LABELS.values()], rows)
    print_margins(races)
    if runner.arguments.chart:
        from chart import draw

        draw(best, runner.arguments.chart)


def threads(runner: Runner) -> None:
    rows = []
    for name, k in chosen_systems(runner):
        jobs = [Job(name, k, options=f"-pc_hssmf_threads {count}") for count in (1, 2)]
        one, two = (value(record, "setup_s") for record in runner.alternate(jobs, "setup_s"))
        rows.append([f"{name} {k}", number(one), number(two), number(ratio(one, two), "×")])
    print_table("Seconds of the whole set-up", ["system", "one thread", "two threads", "speed-up"], rows)


def columns(runner: Runner) -> None:
    rows = []
    for name, k in chosen_systems(runner):
        one, many = (value(default_run(runner, name, k), field) for field in ("apply_s", "block_apply_s"))
        rows.append([f"{name} {k}", number(one), number(many), number(ratio(many, one), "×")])
    print_table("Seconds of one application", ["system", "one vector", f"{COLUMNS} vectors", "ratio"], rows)


def growth(runner: Runner) -> None:
    small, large = (runner.run(Job("P3D", k)) for k in ((7, 15) if runner.arguments.small else (70, 150)))
    rows = []
    for label, field in {"unknowns": "unknowns", "seconds": "total_s", "GB": "memory_gb"}.items():
        before, after = value(small, field), value(large, field)
        rows.append([label, number(before), number(after), number(ratio(after, before), "×")])
    print_table("Ten times the unknowns", ["", f"P3D {small['k']}", f"P3D {large['k']}", "ratio"], rows)


def tuning(runner: Runner) -> None:
    rows = []
    for name, k in chosen_systems(runner):
        best = default = default_run(runner, name, k)
        for stage in TUNING:
            base = best["options"]
            for options in stage[:1] if runner.arguments.small else stage:
                limit = max(best["total_s"], SHORTEST_LIMIT) if best["status"] == "solved" else math.inf
                best = fastest([best, runner.run(Job(name, k, options=f"{base} {options}".strip()), limit)])
        if best is not default:  # the best of many runs was also the luckiest, so both run afresh
            default, best = runner.alternate([Job(name, k), Job(name, k, options=best["options"])])
        loss = ratio(value(default, "total_s"), value(best, "total_s"))
        found = best["options"].replace("-pc_hssmf_", "") or "the defaults"
        rows.append([f"{name} {k}", seconds(default), seconds(best), number(loss, "×"), found])
    print_table("Seconds with default and tuned options", ["system", "default", "tuned", "ratio", "by"], rows)


PARTS = {part.__name__: part for part in (peers, threads, columns, growth, tuning)}

if __name__ == "__main__":
    parser = parser_for(__doc__, "compare", PARTS)
    add, all_peers = parser.add_argument, list(LABELS)[1:]
    add("--problems", nargs="+", choices=SIZES, default=list(SIZES), help="default: all")
    add("--peers", nargs="+", choices=all_peers, default=all_peers, help="default: all")
    add("--cutoff", type=float, default=3, help="cut a peer off at this multiple of the best (default: 3)")
    add("--margin", type=float, default=math.inf, help="or, once one finished, at this multiple of pcstrum")
    add("--chart", type=Path, help="draw the times into this SVG or PNG file (needs matplotlib)")
    run_parts(PARTS, parser.parse_args())
