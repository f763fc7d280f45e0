"""pcstrum on several MPI ranks. More ranks than cores are counted, not timed."""

from __future__ import annotations

import math
from statistics import mean

from runner import Job, Record, Runner, parser_for, run_parts
from tables import number, print_table, ratio, seconds, value

# Each system's k, and its k with --small.
SIZES = {"P3D": (100, 12), "E3D": (40, 6), "C3D": (64, 10), "S3D": (14, 3), "H3D": (50, 10)}
TIMED = "P3D", "E3D"


def run(runner: Runner, name: str, ranks: int) -> Record:
    return runner.run(Job(name, SIZES[name][runner.arguments.small], ranks=ranks))


def label(record: Record) -> str:
    return f"{record['problem']} {record['k']}"


def speed(runner: Runner) -> None:
    rows = []
    for name in TIMED:
        one, two = runner.alternate([Job(name, SIZES[name][runner.arguments.small], ranks=n) for n in (1, 2)])
        share = ratio(value(two, "total_s"), value(one, "total_s"))
        rows.append([label(one), seconds(one), seconds(two), number(share)])
    header = ["system", "1 rank, 2 threads", "2 ranks", "ratio"]
    print_table("Seconds to solution", header, rows)


def iterations(runner: Runner) -> None:
    counts, rows = (1, 2, 3, 4, 8), []
    for name in SIZES:
        records = [run(runner, name, ranks) for ranks in counts]
        rows.append([label(records[0]), *(number(value(record, "its")) for record in records)])
    print_table("Iterations by the number of ranks", ["system", *map(str, counts)], rows)


def memory(runner: Runner) -> None:
    rows = []
    for name in SIZES:
        one, *several = (run(runner, name, ranks) for ranks in (1, 4, 8))
        factors = [record.get("rank_factor_bytes", [math.nan]) for record in several]
        peaks = [max(record.get("rank_memory_gb", [math.nan])) for record in several]
        shares = [max(own) / mean(own) for own in factors] + [
            ratio(own, value(one, "memory_gb")) for own in peaks
        ]
        rows.append([label(one), *map(number, shares)])
    header = ["system", "factors, 4 ranks", "factors, 8 ranks", "peak, 4 ranks", "peak, 8 ranks"]
    print_table("The largest rank's factors against the mean, and its peak against one rank's", header, rows)


PARTS = {part.__name__: part for part in (speed, iterations, memory)}

if __name__ == "__main__":
    run_parts(PARTS, parser_for(__doc__, "ranks", PARTS).parse_args())
