"""What the stress test asks of a solver's outcome."""

import re

import numpy as np

from support.random_systems import orthonormal, without

ALLOWANCE = 100  # times the tolerance, or times the error of a stable direct solve
DIRECT_TOLERANCE = 1e-12  # that of preonly, which leaves a backward error of up to 1e-13 unrefined
MOST_AMPLIFICATION = 1e4  # over the least-squares solution; pinning an unlucky unknown gives some 1e3
ABOUT_THE_LOAD = re.compile("range|consisten")


def error_bound(problem, method, rtol):
    return ALLOWANCE * max(DIRECT_TOLERANCE if method == "preonly" else rtol, problem.attainable)


def judge(problem, job, outcome):
    """Right, wrong, failed or crashed, and why."""
    if outcome.crash:
        return "crashed", outcome.crash
    with np.errstate(all="ignore"):
        faults = [*([] if outcome.failure else solution_faults(problem, job, outcome))]
        faults += answer_faults(problem, job, outcome.answers)
    if faults:
        return "wrong", "; ".join(faults)
    failures = [f"no {question}: {why}" for question, why in outcome.refusals.items()]
    if outcome.failure and problem.load != "outside":
        failures.insert(0, outcome.failure)
    return ("failed", "; ".join(failures)) if failures else ("right", "")


def solution_faults(problem, job, outcome):
    x = outcome.x
    if not np.isfinite(x).all():
        yield "Inf or NaN without a failure"
    elif problem.load == "outside":
        if not ABOUT_THE_LOAD.search(outcome.messages):
            yield "neither a failure nor a message for a load outside the range"
    else:
        if not (amplification := problem.amplification(x)) <= MOST_AMPLIFICATION:
            yield f"{amplification:.0e} times as large as the least-squares solution"
        if problem.load != "noise":
            errors, bound = np.array(problem.errors(x)), error_bound(problem, job.method, job.rtol)
            if not errors.max() <= bound:
                yield f"error {errors.max():.1e} in field {errors.argmax()}, above {bound:.1e}"


def answer_faults(problem, job, answers):
    """The answers are about the job's matrix, which may be the transpose of the problem's."""
    if "inertia" in answers and tuple(answers["inertia"]) != problem.inertia:
        yield f"inertia {tuple(map(int, answers['inertia']))} for {problem.inertia}"
    if "slogdet" in answers:
        (sign, logarithm), expected = answers["slogdet"], problem.determinant
        sign = np.conj(sign) if job.trans == "H" else sign
        if problem.singular:
            right = sign == 0 and logarithm == -np.inf
        elif expected is None:
            right = abs(sign - (-1) ** problem.inertia[0]) < 1e-6 and np.isfinite(logarithm)
        else:
            bound = ALLOWANCE * max(DIRECT_TOLERANCE, ALLOWANCE * problem.determinant_error)
            right = abs(sign - expected[0]) + abs(logarithm - expected[1]) <= bound
        if not right:
            yield f"slogdet {sign, logarithm} for {expected}"
    if "null_space" in answers:
        yield from null_space_faults(problem, job.trans, answers["null_space"])


def null_space_faults(problem, trans, basis):
    expected = problem.null_space if trans == "N" else problem.left_null_space
    if basis.shape[1] != problem.nullity:
        yield f"{basis.shape[1]} null vectors for {problem.nullity}"
    elif not np.allclose(basis.conj().T @ basis, np.eye(problem.nullity), rtol=0, atol=1e-8):
        yield "the null vectors are not orthonormal"
    elif problem.nullity and problem.null_space_error is not None:
        astray = without(orthonormal(expected.conj() if trans == "T" else expected), basis)
        angle = np.linalg.norm(astray, axis=0).max()
        if not angle <= ALLOWANCE * max(DIRECT_TOLERANCE, ALLOWANCE * problem.null_space_error):
            yield f"a null vector is off by {angle:.0e}"
