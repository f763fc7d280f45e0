"""Solve random problems through the PC, the factor package and SciPy, and compare with the truth.

    cd tests && [mpiexec -n RANKS] python -m support.stress FIRST END

runs those seeds, prints each case that is not right, and ends with the counts. A complex PETSc gets complex
problems. On several ranks the package takes SciPy's cases too. The verdicts are:

    right      within the bounds of stress_verdicts.py
    wrong      beyond them, and reported as a success
    refused    a failure, or a question without an answer, where MUMPS with ICNTL(24) solves the system
    both fail  the same, where MUMPS fails or is wrong; this alone leaves the exit status zero
    crashed    an exception that is not the route's way to fail
"""

import argparse
import faulthandler
import sys
import textwrap
import time
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from support import random_problems
from support.host import COMPLEX, PETSc, make_ksp, solve, stats, to_mat
from support.numerics import as_if_large, oriented
from support.random_models import pick
from support.random_systems import FINITE_ELEMENTS, SHARES, draw, family_of, symmetry_of, weighted
from support.stress_routes import MOST_ITERATIONS, MUMPS_ATTEMPTS, SETTINGS, Job, attempt
from support.stress_verdicts import ALLOWANCE, error_bound, judge

VERDICTS = ["right", "wrong", "refused", "both fail", "crashed"]
ROUTES = {"pc": 5, "package": 3, "scipy": 2}
HANG_SECONDS = 300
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
TRANSPOSABLE = ["gmres", "bcgs", "preonly"]


@dataclass
class Case:
    verdict: str
    family: str
    route: str
    text: str


def run(seed, size=1.0, to_mat=to_mat, solve=solve):
    """A finite element problem through the PC, which must not fail even where MUMPS would."""
    problem, rng = random_problems.draw(seed, COMPLEX, size), np.random.default_rng([seed, 1])
    method = rng.choice(ANY_MATRIX + DEFINITE * problem.definite)
    rtol, mat = rng.choice([1e-5, 1e-5, 1e-8]), to_mat(problem.A)
    with as_if_large(compress=rng.random() < 0.7):
        ksp = make_ksp(mat, f"-ksp_type {method} -ksp_rtol {rtol} {SETTINGS}")
        x = solve(ksp, problem.b)
    chosen, reason, iterations = stats(ksp), ksp.getConvergedReason(), ksp.getIterationNumber()
    ksp.destroy()
    with np.errstate(all="ignore"):
        errors = problem.errors(x)
    bound = error_bound(problem, method, rtol)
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
    return Case(verdict, FINITE_ELEMENTS, "pc", text)


def draw_job(seed, problem, ranks):
    """But for SciPy's cases, the choices do not depend on the number of ranks."""
    rng, n = np.random.default_rng([seed, 0, 4]), len(problem.b)
    route, method = weighted(rng, ROUTES), pick(rng, *ANY_MATRIX, "preonly", *DEFINITE * problem.definite)
    route = "package" if route == "scipy" and ranks > 1 else route
    method = method if route == "pc" else "preonly"
    trans = weighted(rng, {"N": 8, "T": 1, "H": 1})
    trans = "N" if method not in TRANSPOSABLE else "T" if trans == "H" and route != "scipy" else trans
    symmetry = symmetry_of(problem.A) if rng.random() < 0.8 and route != "pc" else None
    questions = ["inertia"] * bool(problem.inertia and (route == "scipy" or symmetry))
    questions += ["slogdet", "null_space"] * (route == "scipy" and problem.nullity is not None)
    job = Job(
        A=sp.csr_array(oriented(problem.A, trans)),
        b=problem.b,
        route=route,
        method=method,
        rtol=pick(rng, 1e-5, 1e-5, 1e-8),
        trans=trans,
        symmetry=symmetry,
        upper_only=bool(rng.random() < 0.4),
        defaults=weighted(rng, {"small": 4, "exact": 2, "compressed": 4}),
        questions=tuple(questions),
        row_counts=(n,),
    )
    shares = rng.dirichlet(np.full(ranks, pick(rng, 1, 3, 100)))
    if ranks > 1 and rng.random() < 0.2:
        shares[rng.integers(ranks)] = 0
    return replace(job, row_counts=tuple(rng.multinomial(n, shares / shares.sum()).tolist()))


def broadcast(comm, value):
    """The other ranks sleep while the first one works, since MPI would spin."""
    arrived = comm.Ibarrier()
    while not arrived.Test():
        time.sleep(5e-4)
    return comm.bcast(value)


def run_any(seed, family=None, mumps=False, options=""):
    """A case of any family and route, on all ranks. The first one draws and judges."""
    comm, family = PETSc.COMM_WORLD.tompi4py(), family or family_of(seed)
    problem = draw(seed, family, COMPLEX) if comm.rank == 0 else None
    drawn = problem and (draw_job(seed, problem, comm.size), problem.load, problem.description)
    job, load, description = broadcast(comm, drawn)

    def judged(job, mumps, options):
        outcome = attempt(job, comm, mumps, options)
        return *comm.bcast(problem and judge(problem, job, outcome)), outcome.remarks

    verdict, why, remarks = judged(job, mumps, options)
    lines = [why, description, remarks.replace("\n", " | ")]
    if verdict != "right" and not mumps:
        for settings in MUMPS_ATTEMPTS:
            theirs, their_why, _ = judged(replace(job, questions=()), True, settings)
            if theirs == "right":
                break
        lines.append(f"MUMPS's solve {settings and f'with {settings} '}is {theirs} {their_why}")
        # A load outside the range may fail, so then it is the factorization or a question that was refused.
        if verdict == "failed" and (theirs == "right" or load == "outside"):
            verdict = "refused"
    verdict = "both fail" if verdict == "failed" else verdict
    details = textwrap.indent("\n".join(line.strip() for line in lines if line), "    ")
    return Case(verdict, family, job.route, f"seed {seed} {verdict}: {family}, {job}\n{details}")


def table(cases):
    counts = Counter((group, case.verdict) for case in cases for group in (case.family, case.route, "all"))
    rows = [["", *VERDICTS]]
    rows += [[group, *(counts[group, each] for each in VERDICTS)] for group in [*SHARES, *ROUTES, "all"]]
    return "\n".join(f"{name:22}" + "".join(f"{cell:>10}" for cell in row) for name, *row in rows if any(row))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("first", type=int)
    parser.add_argument("end", type=int, help="the seed after the last")
    parser.add_argument("--family", choices=SHARES, help="draw this family from every seed")
    parser.add_argument("--mumps", action="store_true", help="judge MUMPS in pcstrum's place")
    parser.add_argument(
        "--options", default="", help="more options for PETSc, as in --options='-ksp_monitor'"
    )
    parser.add_argument("--verbose", action="store_true", help="print the right cases too")
    arguments, comm, cases = parser.parse_args(), PETSc.COMM_WORLD.tompi4py(), []
    faulthandler.enable()
    start = time.process_time()
    for seed in range(arguments.first, arguments.end):
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        cases.append(run_any(seed, arguments.family, arguments.mumps, arguments.options))
        if comm.rank == 0 and (arguments.verbose or cases[-1].verdict != "right"):
            print(cases[-1].text, flush=True)
    faulthandler.cancel_dump_traceback_later()
    seconds = comm.allreduce(time.process_time() - start)
    if comm.rank == 0:
        print(
            f"{table(cases)}\n{1000 * seconds / max(1, len(cases)):.0f} ms of CPU time for each case",
            flush=True,
        )
    return any(case.verdict not in ("right", "both fail") for case in cases)


if __name__ == "__main__":
    sys.exit(main())
