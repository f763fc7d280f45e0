"""The paper's six problems with its options, beside its published figures, and the growth of their costs."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from costs import entries_fraction, flops_fraction, total_flops
from runner import HERE, Job, Record, Runner, parser_for, run_parts
from systems import grid_option
from tables import number, percent, print_table, seconds, value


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


def paper_job(name: str, k: int, exact: bool) -> Job:
    lines = (HERE.parent / "petsc_options" / f"paper_{name.lower()}.opts").read_text().splitlines()
    options = [word for line in lines for word in line.partition("#")[0].split()] + [grid_option(name, k)]
    if exact:
        options.append("-pc_hssmf_compression none -ksp_type richardson")
    return Job(name, k, options=" ".join(options), ones=True)


def row(hss: Record, exact: Record | None) -> list[str]:
    return [
        str(hss["k"]),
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
    exact = {k: runner.run(paper_job(name, k, exact=True)) for k in exact_sizes}

    published = [f"{PUBLISHED[name][0]} (the paper)", *PUBLISHED[name][1:]]
    print_table(name, HEADER, [*(row(record, exact.get(record["k"])) for record in hss), published])
    costs = {
        "exact entries": partial(value, name="exact_entries"),
        "HSS entries": partial(value, name="factor_entries"),
        "exact flops": partial(value, name="exact_flops"),
        "HSS flops": partial(value, name="flops"),
        "HSS flops, solves included": total_flops,
    }
    fits = [number(exponent(hss, cost)) for cost in costs.values()]
    print_table(f"{name}: p in the fit c N^p", list(costs), [fits])


PARTS = {name: partial(experiment, name) for name in SIZES}

if __name__ == "__main__":
    parser = parser_for(__doc__, "paper", PARTS)
    parser.add_argument("--largest", action="store_true", help="go on to the largest sizes that fit 24 GB")
    run_parts(dict(PARTS), parser.parse_args())
