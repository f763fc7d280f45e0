"""pcstrum with default options against the fastest setting of MUMPS and PARDISO, each run by versus.py."""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import time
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
PEERS = {
    "MUMPS BLR single": "mumps single=1 blr=1e-3",
    "PARDISO single": "pardiso single=1",
    "MUMPS single": "mumps single=1",
    "PARDISO double": "pardiso",
}
PATIENCE = 1.2  # a peer is cut off at this multiple of the time of the fastest so far


def stored(name: str, folder: Path, python: str) -> Path:
    """The system's file, which is made if it is not there."""
    path = folder / f"{name}.npz"
    if path.exists():
        return path
    folder.mkdir(parents=True, exist_ok=True)
    if name in APPLICATIONS:
        subprocess.run([python, HERE / "applications.py", name, path], check=True)
        return path
    matrix = gallery.build(name, GALLERY[name])
    rhs = np.random.default_rng(0).standard_normal(matrix.shape[0])
    facts = {"symmetric": name in SYMMETRIC, "definite": name in POSITIVE_DEFINITE}
    np.savez(path.with_suffix(".extra.npz"), rhs=rhs, **facts)
    sp.save_npz(path, matrix, compressed=False)
    return path


def run(python: str, path: Path, setting: str, limit: float | None = None) -> Record:
    """`limit` is on the whole process, and so is the record's `process_s`."""
    command, start = [python, HERE / "versus.py", path, *setting.split()], time.perf_counter()
    record: Record = {"solver": setting.split()[0], "status": "failed"}
    try:
        finished = subprocess.run(command, capture_output=True, text=True, timeout=limit)
    except subprocess.TimeoutExpired:
        return record | {"status": "cut off"}
    if finished.returncode:
        print(f"{path.stem}, {setting}: {finished.stderr.strip()[-200:]}", file=sys.stderr)
        return record
    result = json.loads(finished.stdout.splitlines()[-1])
    if result.get("ordering", "metis") != "metis":
        sys.exit(f"this MUMPS lacks METIS: it ordered with {result['ordering']}")
    status = "solved" if result["solved"] else "not converged"
    return result | record | {"status": status, "process_s": round(time.perf_counter() - start, 2)}


def race(path: Path, python: str, first: str, log: TextIO) -> dict[str, Record]:
    """pcstrum's run and the fastest peer's, by label. The peer `first` is the likeliest to win."""
    peers: dict[str, Record] = {}
    for label in sorted(PEERS, key=lambda label: label != first):
        times = [record["process_s"] for record in peers.values() if record["status"] == "solved"]
        peers[label] = run(python, path, PEERS[label], PATIENCE * min(times) if times else None)
    best = fastest(list(peers.values()))
    label = next(label for label, record in peers.items() if record is best)
    ours = run(sys.executable, path, "pcstrum")
    for name, record in {"pcstrum": ours, **peers}.items():
        print(json.dumps(record | {"system": path.stem, "solver": name}), file=log, flush=True)
    return {"pcstrum": ours, label: best}


def print_results(title: str, results: dict[str, dict[str, Record]]) -> None:
    rows, ratios = [], []
    for name, records in results.items():
        (_, ours), (label, peer) = records.items()
        speed = ratio(value(peer, "total_s"), value(ours, "total_s"))
        memory = ratio(value(ours, "memory_gb"), value(peer, "memory_gb"))
        ratios.append((speed, memory))
        own = [seconds(ours), number(value(ours, "its")), number(value(ours, "memory_gb"))]
        rows.append([name, *own, label, seconds(peer), number(speed, "×"), number(memory)])
    speed, memory = map(geometric_mean, zip(*ratios))
    rows.append(["geometric mean", *[""] * 5, number(speed, "×"), number(memory)])
    header = "system, seconds, iterations, GB, fastest peer, its seconds, speed-up, share of its memory"
    print_table(title, header.split(", "), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, help="where the systems are kept")
    add("--systems", nargs="+", choices=[*APPLICATIONS, *GALLERY], default=[*APPLICATIONS, *GALLERY])
    add("--python", default=sys.executable, help="one that has NGSolve, python-mumps and MKL")
    add("--chart", type=Path, help="draw the application systems' times into this SVG or PNG file")
    add("--log", type=argparse.FileType("w"), default=sys.stderr, help="gets every run as a line of JSON")
    arguments = parser.parse_args()
    results = {}
    for name in arguments.systems:
        path = stored(name, arguments.folder, arguments.python)
        first = "MUMPS BLR single" if name in GALLERY else "MUMPS single"
        results[name] = race(path, arguments.python, first, arguments.log)
    for title, names in [("Application systems", APPLICATIONS), ("The gallery", GALLERY)]:
        if group := {name: results[name] for name in names if name in results}:
            print_results(title, group)
    if arguments.chart:
        from chart import draw

        draw({name: results[name] for name in results if name in APPLICATIONS} or results, arguments.chart)


if __name__ == "__main__":
    main()
