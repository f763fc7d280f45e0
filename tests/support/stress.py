"""Solve random problems through PETSc with default options, and compare each field with the reference.

    cd tests && python -m support.stress FIRST END [SIZE]

runs those seeds, prints the cases that fail, and ends with the counts. A complex PETSc gets complex ones too.
"""

import sys
from collections import Counter
from dataclasses import dataclass

import numpy as np

from support.host import COMPLEX, make_ksp, solve, stats, to_mat
from support.numerics import as_if_large
from support.random_problems import draw

ALLOWANCE = 100  # times the tolerance, or times the error of a stable direct solve
DIRECT_TOLERANCE = 1e-12  # that of preonly, which leaves a backward error of up to 1e-13 unrefined
MOST_ITERATIONS = 200
SETTINGS = f"-ksp_max_it {MOST_ITERATIONS} -pc_hssmf_leaf_size 16"
ANY_MATRIX = [
    *["gmres"] * 4,
    "gmres -ksp_pc_side right",
    "fgmres",
    "lgmres",
    "gcr",
    "bcgs",
    "bcgs -ksp_pc_side right",
    "tfqmr",
    "richardson",
    "preonly",
]
DEFINITE = ["cg", "cg", "cg -ksp_norm_type unpreconditioned", "minres", "cr"]


@dataclass
class Case:
    verdict: str  # right, wrong (but reported as converged), or failed
    factors: str
    text: str


def run(seed, size=1.0, to_mat=to_mat, solve=solve):
    problem, rng = draw(seed, COMPLEX, size), np.random.default_rng([seed, 1])
    method = rng.choice(ANY_MATRIX + DEFINITE * problem.definite)
    rtol, mat = rng.choice([1e-5, 1e-5, 1e-8]), to_mat(problem.A)
    with as_if_large(compress=rng.random() < 0.7):
        ksp = make_ksp(mat, f"-ksp_type {method} -ksp_rtol {rtol} {SETTINGS}")
        x = solve(ksp, problem.b)
    chosen, reason, iterations = stats(ksp), ksp.getConvergedReason(), ksp.getIterationNumber()
    ksp.destroy()
    with np.errstate(all="ignore"):
        errors = problem.errors(x)
    bound = ALLOWANCE * max(DIRECT_TOLERANCE if method == "preonly" else rtol, problem.attainable)
    verdict = "right" if max(errors) <= bound else "wrong"
    # A method that computes its residual afresh stalls at rounding level, as it would with any direct solver.
    if (reason < 0 or iterations >= MOST_ITERATIONS) and not (
        verdict == "right" and bound > ALLOWANCE * rtol
    ):
        verdict = "failed"
    factors = chosen and f"{'compressed' if chosen.compressed_fronts else 'exact'} {chosen.precision}"
    text = (
        f"seed {seed} {verdict}: {method}, rtol {rtol:g}, reason {reason}, {iterations} iterations, errors "
        f"{' '.join(f'{each:.0e}' for each in errors)}, attainable {problem.attainable:.0e}\n"
        f"    {problem.description}\n    {factors}: {chosen and '; '.join(chosen.reasons)}"
    )
    return Case(verdict, factors, text)


def main(seeds, size=1.0):
    verdicts, factors = Counter(), Counter()
    for seed in seeds:
        case = run(seed, size)
        verdicts[case.verdict] += 1
        factors[case.factors] += 1
        if case.verdict != "right" or "factors are weak" in case.text:
            print(case.text, flush=True)
    print(dict(verdicts), dict(factors))
    return verdicts["right"] != verdicts.total()


if __name__ == "__main__":
    sys.exit(main(range(*map(int, sys.argv[1:3])), *map(float, sys.argv[3:])))
