"""Runs benchmarks, and prints their tables. README.md describes the parts."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from harness.runner import HERE, Runner
from suites import gallery, paper, peers, policy, ranks

PARTS = {name: part for suite in (peers, policy, ranks, gallery, paper) for name, part in suite.PARTS.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("parts", nargs="+", choices=PARTS, metavar="PART", help=", ".join(PARTS))
    add("--systems", nargs="+", help="in place of the part's own, as bracket, bracket_8.5 or P3D_100")
    add("--folder", type=Path, default=HERE / "results", help="keeps the systems; missing ones are made")
    add("--results", type=Path, default=HERE / "results" / "runs.jsonl", help="every run is added here")
    add("--python", default=sys.executable, help="one that has NGSolve, python-mumps and MKL")
    add("--resume", action="store_true", help="use the results that are there, and measure the rest")
    add("--rerun", nargs="+", metavar="SOLVER", help="measure only these solvers; use the others' results")
    add("--report", action="store_true", help="measure nothing; print the tables from the results")
    add("--limit", type=float, default=600, help="seconds after which any run is cut off (default: 600)")
    add("--options", default="", help='more options for pcstrum, as --options="-pc_hssmf_seed 1"')
    add("--repeat", type=int, default=2, help="runs of each side of a ratio of two times (default: 2)")
    add("--chart", type=Path, help="for the part `peers`: draw the times into this SVG or PNG file")
    add("--largest", action="store_true", help="for the part `paper`: go on to sizes that need 24 GB")
    add("--small", action="store_true", help="tiny gallery systems, to try a part")
    runner = Runner(arguments := parser.parse_args())
    for name in arguments.parts:
        PARTS[name](runner)
    for job, record in runner.measured.items():
        if job.is_ours and record["status"] == "failed":
            sys.exit(f"pcstrum failed on {job.system}: {record['error']}")


if __name__ == "__main__":
    main()
