"""Default options against the fastest setting of MUMPS and PARDISO: in one solve, and over whole runs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import geometric_mean

from harness.runner import Job, Record, Runner
from harness.systems import APPLICATIONS, FIELDS, HELD_OUT, SIMULATIONS
from harness.tables import fastest, number, print_table, ratio, seconds, value

GROUPS = {
    "applications": APPLICATIONS,
    "other fields": FIELDS,
    "large": "bracket_8.5 bearing_8 cavity_5.5 eddy_5".split(),
    "held-out": HELD_OUT,
    "gallery": "P3D_100 C3D_80 E3D_40 M3D_36 S3D_18 H3D_60".split(),
}
# Each setting is followed by the cheaper ones that make it needless, if they took only a few iterations.
ONE_SOLVE: dict[str, tuple[str, list[str]]] = {
    "MUMPS BLR single": ("mumps single=1 blr=1e-3", []),
    "MUMPS lean BLR single": ("mumps single=1 blr=1e-3 lean=1", []),
    "PARDISO single": ("pardiso single=1", []),
    "MUMPS single": ("mumps single=1", []),
    "MUMPS tight BLR single": ("mumps single=1 blr=1e-5", ["MUMPS BLR single"]),
    "PARDISO double": ("pardiso iterate=1", ["PARDISO single"]),
    "MUMPS double": ("mumps iterate=1", ["MUMPS single", "MUMPS BLR single", "MUMPS tight BLR single"]),
}
DIRECT = {"PARDISO": "pardiso", "MUMPS": "mumps"}
TUNED = {
    "PARDISO single, old factors": "pardiso single=1 lag=15",
    "MUMPS BLR single, old factors": "mumps single=1 blr=1e-4 lag=15",
    "MUMPS BLR single": "mumps single=1 blr=1e-4",
    "PARDISO single": "pardiso single=1",
}
RUNS = [
    *((system, "steps=100") for system in ("bracket", "heat_control")),
    *((system, "loads=64") for system in ("bracket", "navier_stokes")),
    *((system, "") for system in SIMULATIONS),
]
FEW_ITERATIONS = 10
LONGEST = 15  # times pcstrum's seconds, after which a peer is cut off in any case


def workload(system: str, setting: str, more: str = "") -> Job:
    solver, _, options = f"{setting} {more}".strip().partition(" ")
    return Job(system, solver, options, "workload")


def race(runner: Runner, system: str) -> dict[str, Record]:
    """All runs, by label. A peer is cut off when it can be neither the fastest nor the leanest."""
    records = {"pcstrum": runner.run(workload(system, "pcstrum"))}
    solved: list[Record] = []

    def has_lost(spent: float, gigabytes: float) -> bool:
        so_far = {"total_s": spent, "memory_gb": gigabytes}
        is_beaten = all(any(record[name] < so_far[name] for record in solved) for name in so_far)
        return is_beaten or spent > LONGEST * value(records["pcstrum"], "total_s")

    for label, (setting, cheaper) in ONE_SOLVE.items():
        if not any(value(records[each], "its") <= FEW_ITERATIONS for each in cheaper if each in records):
            records[label] = runner.run(workload(system, setting), has_lost=has_lost)
            solved += [records[label]] * (records[label]["status"] == "solved")
    return records


def fastest_of(records: dict[str, Record], labels: Sequence[str] | dict) -> str:
    best = fastest([records[label] for label in labels if label in records])
    return next(label for label, record in records.items() if record is best)


def least(records: dict[str, Record], field: str) -> float:
    """Among the peers that solved the system."""
    solved = (each for label, each in records.items() if label != "pcstrum" and each["status"] == "solved")
    return min((each[field] for each in solved), default=math.nan)


def mean(figures: Sequence[float]) -> float:
    return geometric_mean([each for each in figures if not math.isnan(each)] or [math.nan])


def peers(runner: Runner) -> None:
    for title, systems in (
        {"One solve": runner.arguments.systems}.items() if runner.systems([]) else GROUPS.items()
    ):
        rows, ratios, shown = [], [], {}
        for system in systems:
            ours, label = (records := race(runner, system))["pcstrum"], fastest_of(records, ONE_SOLVE)
            speed = ratio(value(records[label], "total_s"), value(ours, "total_s"))
            ratios.append((speed, memory := ratio(value(ours, "memory_gb"), least(records, "memory_gb"))))
            own = [seconds(ours), number(value(ours, "its")), number(value(ours, "memory_gb"))]
            rows.append([system, *own, label, seconds(records[label]), number(speed, "×"), number(memory)])
            shown[system] = {"pcstrum": ours, label: records[label]}
        speed, memory = map(mean, zip(*ratios))
        rows.append(["geometric mean", *[""] * 5, number(speed, "×"), number(memory)])
        header = (
            "system, seconds, iterations, GB, fastest peer, its seconds, speed-up, share of the least memory"
        )
        print_table(title, header.split(", "), rows)
        if runner.arguments.chart and title in ("One solve", "applications"):
            from harness.chart import draw

            draw(shown, runner.arguments.chart)


def refactorization(runner: Runner) -> None:
    rows, speeds = [], []
    for system in runner.systems(APPLICATIONS):
        first, settings = race(runner, system), {"pcstrum": "pcstrum"}
        for peer in DIRECT:  # its settings share their analysis, so the fastest is so again
            label = fastest_of(first, [each for each in ONE_SOLVE if each.startswith(peer)])
            settings[label] = ONE_SOLVE[label][0]
        records = {label: runner.run(workload(system, each, "again=1")) for label, each in settings.items()}
        ours, theirs = value(records["pcstrum"], "again_s"), least(records, "again_s")
        speeds.append(ratio(theirs, ours))
        rows.append([system, number(ours), number(theirs), number(speeds[-1], "×")])
    rows.append(["geometric mean", "", "", number(mean(speeds), "×")])
    print_table("New values, and one solve", ["system", "seconds", "the fastest peer's", "speed-up"], rows)


def exact(runner: Runner) -> None:
    rows, settings = [], ["", "compression=none precision=single", "compression=none"]
    for system in runner.systems(APPLICATIONS):
        own, *others = runner.alternate([workload(system, "pcstrum", each) for each in settings])
        shares = (
            ratio(value(own, name), value(each, name)) for each in others for name in ("total_s", "memory_gb")
        )
        rows.append([system, *map(number, shares)])
    header = ["system", "time, single", "memory, single", "time, double", "memory, double"]
    print_table("The defaults, over uncompressed factors", header, rows)


def direct(runner: Runner) -> None:
    rows, speeds = [], []
    for system in runner.systems(APPLICATIONS):
        records = {
            label: runner.run(workload(system, each))
            for label, each in {"pcstrum": "package", **DIRECT}.items()
        }
        theirs = min(each.get("total_s", math.inf) for label, each in records.items() if label in DIRECT)
        speeds.append(ratio(theirs, value(records["pcstrum"], "total_s")))
        cells = (
            f"{number(each.get('total_s', math.nan))} ({each.get('residual') or 0:.0e})"
            for each in records.values()
        )
        rows.append([system, *cells, number(speeds[-1], "×")])
    rows.append(["geometric mean", "", "", "", number(mean(speeds), "×")])
    print_table(
        "Seconds and residual for one right-hand side", ["system", "package", *DIRECT, "speed-up"], rows
    )


def runs(runner: Runner) -> None:
    """The package meets direct solvers; so does the PC, and in a simulation the tuned ones too."""
    rows = []
    for system, more in (each for each in RUNS if each[0] in runner.systems([each[0]])):
        pc, package = (runner.run(workload(system, each, more)) for each in ("pc", "package"))
        records: dict[str, Record] = {}
        for group in (DIRECT, {} if more else TUNED):
            for label, setting in group.items():
                records[label] = runner.run(workload(system, setting, more), least(records, "total_s"))
        plain, best = fastest_of(records, DIRECT), fastest_of(records, records)
        speeds = (
            ratio(value(records[label], "total_s"), value(own, "total_s"))
            for label, own in [(best, pc), (plain, package)]
        )
        theirs = [f"{seconds(records[label])} {label}" for label in (plain, best)]
        memory = ratio(value(pc, "memory_gb"), value(records[plain], "memory_gb"))
        cells = [seconds(pc), seconds(package), theirs[0], theirs[1] * (best != plain)]
        rows.append(
            [f"{system} {more}".strip(), *cells, *(number(each, "×") for each in speeds), number(memory)]
        )
    header = "run, PC, package, direct peer, tuned peer, PC's speed-up, package's, PC's share of memory"
    print_table("Seconds of whole runs", header.split(", "), rows)


PARTS = {part.__name__: part for part in (peers, runs, refactorization, exact, direct)}
