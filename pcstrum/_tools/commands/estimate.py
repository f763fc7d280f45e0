"""`pcstrum estimate`: what a factorization will need. It runs on one rank, without PETSc."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import asdict

import numpy as np

import pcstrum
from pcstrum._tools.files.blame import blaming
from pcstrum._tools.solvers.problem import load
from pcstrum._tools.solvers.scipy_solver import keywords_of
from pcstrum._tools.terminal import print_json, say, show_progress


def main(arguments: Namespace) -> int:
    keywords, problem = keywords_of(arguments.options), load(arguments.matrix, scalar=arguments.scalar)
    show_progress(f"analysing {problem.rows} rows")
    with blaming(problem.name):
        try:
            analysis = pcstrum.analyze(problem.matrix, **{"singular": "factor"} | keywords)
        except np.linalg.LinAlgError as error:
            raise ValueError(error) from None
    estimate, sizes = analysis.estimate(arguments.ranks), {"rows": problem.rows, "nonzeros": problem.nonzeros}
    if arguments.json_output:
        print_json({"matrix": problem.name, **sizes, **asdict(estimate)}, arguments.json_output)
    else:
        say(str(problem), *str(estimate).splitlines())
    return 0
