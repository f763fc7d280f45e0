"""pcstrum with default options against the fastest setting of MUMPS and PARDISO, each run by versus.py."""

from __future__ import annotations

import argparse
import json
import math
import re
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean
from typing import TextIO

import numpy as np
import scipy.sparse as sp
from runner import Record
from systems import POSITIVE_DEFINITE, SYMMETRIC
from tables import fastest, number, print_table, ratio, seconds, value

from pcstrum import gallery

HERE = Path(__file__).parent
GALLERY = {"P3D": 100, "C3D": 80, "E3D": 40, "M3D": 36, "S3D": 18, "H3D": 60}
APPLICATIONS = "bracket fuselage bearing cavity eddy room navier_stokes darcy heat_control piezo".split()
GROUPS = {  # a number after an underscore is the resolution
    "applications": APPLICATIONS,
    "large": "bracket_8.5 bearing_8 cavity_5.5 eddy_5".split(),
    "held-out": "consolidation vibration seal magnet cold_plate".split(),
    "gallery": list(GALLERY),
}
# Each setting is followed by the cheaper ones that make it needless, if they took only a few iterations.
PEERS: dict[str, tuple[str, list[str]]] = {
    "MUMPS BLR single": ("mumps single=1 blr=1e-3", []),
    "MUMPS lean BLR single": ("mumps single=1 blr=1e-3 lean=1", []),
    "PARDISO single": ("pardiso single=1", []),
    "MUMPS single": ("mumps single=1", []),
    "MUMPS tight BLR single": ("mumps single=1 blr=1e-5", ["MUMPS BLR single"]),
    "PARDISO double": ("pardiso", ["PARDISO single"]),
    "MUMPS double": ("mumps", ["MUMPS single", "MUMPS BLR single", "MUMPS tight BLR single"]),
}
FEW_ITERATIONS = 10
LONGEST = 15  # times pcstrum's seconds, after which a peer is cut off in any case


def stored(name: str, folder: Path, python: str) -> Path:
    """The system's file, which is made if it is not there."""
    path = folder / f"{name}.npz"
    if path.exists():
        return path
    folder.mkdir(parents=True, exist_ok=True)
    if name not in GALLERY:
        system, *resolution = re.split(r"_(?=\d)", name)
        subprocess.run([python, HERE / "applications.py", system, path, *resolution], check=True)
        return path
    matrix = gallery.build(name, GALLERY[name])
    rhs = np.random.default_rng(0).standard_normal(matrix.shape[0])
    facts = {"symmetric": name in SYMMETRIC, "definite": name in POSITIVE_DEFINITE}
    np.savez(path.with_suffix(".extra.npz"), rhs=rhs, **facts)
    sp.save_npz(path, matrix, compressed=False)
    return path


def run(
    python: str, path: Path, setting: str, has_lost: Callable[[float, float], bool] | None = None
) -> Record:
    """It is cut off once `has_lost` says so of its seconds and gigabytes so far."""
    command, solver = [python, HERE / "versus.py", path, *setting.split()], setting.split()[0]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr
        started = re.match(r"started at (\S+) GB", first_line := process.stderr.readline())
        start = time.perf_counter()
        while True:
            try:
                output, errors = process.communicate(timeout=0.2)
                break
            except subprocess.TimeoutExpired:
                spent = time.perf_counter() - start
                peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
                if has_lost and started and peak:
                    if has_lost(spent, gigabytes := int(peak[1]) / 2**20 - float(started[1])):
                        process.kill()
                        reached = {"limit_s": round(spent, 2), "limit_gb": round(gigabytes, 3)}
                        return {"solver": solver, "status": "cut off", **reached}
    if process.returncode:
        print(f"{path.stem}, {setting}: {(first_line + errors).strip()[-200:]}", file=sys.stderr)
        return {"solver": solver, "status": "failed"}
    result = json.loads(output.splitlines()[-1])
    if result.get("ordering", "metis") != "metis":
        sys.exit(f"this MUMPS lacks METIS: it ordered with {result['ordering']}")
    return result | {"solver": solver, "status": "solved" if result["solved"] else "not converged"}


def race(path: Path, python: str, log: TextIO) -> dict[str, Record]:
    """All runs, by label. A peer is cut off when it can be neither the fastest nor the leanest."""
    records = {"pcstrum": run(sys.executable, path, "pcstrum")}
    solved: list[Record] = []

    def has_lost(spent: float, gigabytes: float) -> bool:
        is_beaten = all(
            any(record[name] < so_far for record in solved)
            for name, so_far in [("total_s", spent), ("memory_gb", gigabytes)]
        )
        return is_beaten or spent > LONGEST * value(records["pcstrum"], "total_s")

    for label, (setting, cheaper) in PEERS.items():
        if not any(value(records[each], "its") <= FEW_ITERATIONS for each in cheaper if each in records):
            records[label] = run(python, path, setting, has_lost)
            solved += [records[label]] * (records[label]["status"] == "solved")
    for label, record in records.items():
        print(json.dumps(record | {"system": path.stem, "solver": label}), file=log, flush=True)
    return records


def fastest_peer(records: dict[str, Record]) -> str:
    best = fastest([records[label] for label in PEERS if label in records])
    return next(label for label, record in records.items() if record is best)


def print_results(title: str, results: dict[str, dict[str, Record]]) -> None:
    rows, ratios = [], []
    for name, records in results.items():
        ours, label = records["pcstrum"], fastest_peer(records)
        peers = [record for each, record in records.items() if each in PEERS and record["status"] == "solved"]
        leanest = min((record["memory_gb"] for record in peers), default=math.nan)
        speed = ratio(value(records[label], "total_s"), value(ours, "total_s"))
        memory = ratio(value(ours, "memory_gb"), leanest)
        ratios += [(speed, memory)] * bool(peers)
        own = [seconds(ours), number(value(ours, "its")), number(value(ours, "memory_gb"))]
        rows.append([name, *own, label, seconds(records[label]), number(speed, "×"), number(memory)])
    speed, memory = map(geometric_mean, zip(*ratios or [(math.nan,) * 2]))
    rows.append(["geometric mean", *[""] * 5, number(speed, "×"), number(memory)])
    header = "system, seconds, iterations, GB, fastest peer, its seconds, speed-up, share of the least memory"
    print_table(title, header.split(", "), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, help="where the systems are kept")
    names = [name for group in GROUPS.values() for name in group]
    add("--systems", nargs="+", choices=names, default=names)
    add("--python", default=sys.executable, help="one that has NGSolve, python-mumps and MKL")
    add("--chart", type=Path, help="draw the application systems' times into this SVG or PNG file")
    add("--log", type=argparse.FileType("w"), default=sys.stderr, help="gets every run as a line of JSON")
    arguments = parser.parse_args()
    results = {
        name: race(stored(name, arguments.folder, arguments.python), arguments.python, arguments.log)
        for name in arguments.systems
    }
    for title, names in GROUPS.items():
        if group := {name: results[name] for name in names if name in results}:
            print_results(title, group)
    if arguments.chart:
        from chart import draw

        shown = [name for name in results if name in APPLICATIONS] or results
        best = {
            name: {label: results[name][label] for label in ("pcstrum", fastest_peer(results[name]))}
            for name in shown
        }
        draw(best, arguments.chart)


if __name__ == "__main__":
    main()
