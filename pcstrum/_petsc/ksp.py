"""What the KSP that drives the PC needs of it, and the audit of its solutions."""

from __future__ import annotations

import re
from enum import Enum, auto
from functools import cache

import numpy as np
from petsc4py import PETSc

from pcstrum._runtime.ranks import Ranks
from pcstrum._solver.checks.loads import BALANCED, SOLVED, Finding, Verdict
from pcstrum._solver.checks.operator import Product
from pcstrum._solver.inverse import Inverse, Outside

# The ends of the prefixes that PETSc and SLEPc give to inner solvers that they make preonly.
_PREONLY_BY_DEFAULT = re.compile(
    r"(?:^|_)(?:sub|coarse|redundant|telescope|st|fieldsplit_(?:(?!_ksp_|_mg_|_sub_).)+"
    r"|pc_bddc_(?:dirichlet|neumann|coarse)(?:_l\d+)?)_$"
)
_DEFINITE_TYPES = re.compile(r"(?:gropp|pipe[a-z]*?)?f?c[gr](?:rr|2)?|minres|symmlq|chebyshev")
_DEFAULT_ATOL = 1e-50


class Need(Enum):
    NOTHING = auto()  # beyond a fixed linear operator
    CONTRACTION = auto()
    DEFINITENESS = auto()
    SOLUTION = auto()  # one application is taken for it

    @classmethod
    @cache
    def of(cls, ksp_type: str) -> Need:
        ksp_type = ksp_type.lower()
        if ksp_type in ("preonly", "none"):
            return cls.SOLUTION
        if ksp_type == "richardson":
            return cls.CONTRACTION
        return (
            cls.DEFINITENESS if _DEFINITE_TYPES.fullmatch(ksp_type) and "gcr" not in ksp_type else cls.NOTHING
        )

    @classmethod
    def expected(cls, pc: PETSc.PC, so_far: Need | None) -> Need | None:
        """From the options and the prefix, since a PC has no pointer to its KSP; None if nothing tells."""
        prefix = pc.getOptionsPrefix() or ""
        if ksp_type := PETSc.Options().getString(f"{prefix}ksp_type", ""):
            return cls.of(ksp_type)
        return so_far or (cls.SOLUTION if is_inner_solver(pc) else None)

    def is_met_by(self, inverse: Inverse) -> bool:
        """By one application. Otherwise each must be refined, and the KSP then converges at once."""
        if self == Need.DEFINITENESS:
            return inverse.is_definite or inverse.is_exact
        return inverse.contracts if self == Need.CONTRACTION else self == Need.NOTHING


def is_inner_solver(pc: PETSc.PC) -> bool:
    return _PREONLY_BY_DEFAULT.search(pc.getOptionsPrefix() or "") is not None


def is_block_solver(pc: PETSc.PC) -> bool:
    """Perhaps one of several on this rank that have one prefix. PETSc sets them up in a fixed order."""
    return f"_{pc.getOptionsPrefix() or ''}".endswith("_sub_")


def serves_eigensolver(pc: PETSc.PC) -> bool:
    return f"_{pc.getOptionsPrefix() or ''}".endswith("_st_")


def product_with(mat: PETSc.Mat, ranks: Ranks) -> Product:
    """For single vectors."""

    def product(x: np.ndarray, side: int) -> np.ndarray:
        ranks.any(False)  # no rank has failed, so all will make PETSc's collective calls
        given, result = mat.createVecs()
        given.array[:] = x
        (mat.multTranspose if side else mat.mult)(given, result)
        y = result.array_r.astype(x.dtype)
        given.destroy(), result.destroy()
        return y

    return product


def claims_tolerance(ksp: PETSc.KSP) -> bool:
    """Whether the solve has ended by its relative tolerance, or by a residual that all but vanished."""
    reason, (rtol, atol, *_) = ksp.getConvergedReason(), ksp.getTolerances()
    reasons = ksp.ConvergedReason
    vanished = reason == reasons.CONVERGED_ATOL and atol <= _DEFAULT_ATOL
    return rtol > 0 and (reason in (reasons.CONVERGED_RTOL, reasons.CONVERGED_HAPPY_BREAKDOWN) or vanished)


def has_broken_down(ksp: PETSc.KSP) -> bool:
    """As BiCGStab does if the factors solve some rows exactly, and the load lies in those."""
    reasons = ksp.ConvergedReason
    return ksp.getConvergedReason() in (reasons.DIVERGED_BREAKDOWN, reasons.DIVERGED_BREAKDOWN_BICG)


def cannot_converge(ksp: PETSc.KSP, inverse: Inverse, b: PETSc.Vec, ranks: Ranks) -> bool:
    """Whether the part of the load outside the range fails a test on the true residual by itself."""
    mat, (rtol, atol, *_) = ksp.getOperators()[0], ksp.getTolerances()
    if mat.getNullSpace() or mat.getTransposeNullSpace():
        return False
    given = b.array_r.astype(inverse.plain.dtype, copy=False)
    passing = max(rtol * inverse.plain.norm(given), atol)
    return inverse.least_residual(product_with(mat, ranks), given) > passing / 2


def audit_solution(
    ksp: PETSc.KSP,
    inverse: Inverse,
    b: PETSc.Vec,
    x: PETSc.Vec,
    sides: list[int],
    ranks: Ranks,
    outside: Outside,
    was_cut_short: bool,
) -> Verdict:
    """Corrects x, and counts those steps as iterations, or raises LinAlgError.

    If the method has broken down, or the load is partly outside the range, a direct solve takes its place.

    `sides` has 0 if the solve applied the factors and 1 if it applied their transpose, in that order.
    """
    mat = ksp.getOperators()[0]
    spaces, product = (mat.getNullSpace(), mat.getTransposeNullSpace()), product_with(mat, ranks)

    def without(space: PETSc.NullSpace, array: np.ndarray) -> np.ndarray:
        if not space:
            return array
        ranks.any(False)
        vector = mat.createVecRight()
        vector.array[:] = array
        space.remove(vector)
        array = vector.array_r.astype(array.dtype)
        vector.destroy()
        return array

    wide = np.promote_types(PETSc.ScalarType, np.float64)
    solution, given = x.array_r.astype(wide), b.array_r.astype(wide, copy=False)
    # PETSc does not tell whether it solved the transposed system, but most methods apply one side only.
    side = sides[0] ^ (ksp.getType() == "cgne") if sides else 0  # the normal equations start with the other
    if len(sides) != 1:
        side = inverse.solved_side(product, given, solution, side)
    given = without(spaces[1 - side], given)
    projection = (lambda array: without(spaces[side], array)) if spaces[side] else None
    # With an attached null space, the range is the host's affair.
    has_converged = ksp.getConvergedReason() > 0 and not was_cut_short
    checks_load = inverse.is_singular and not any(spaces)
    if checks_load and not has_converged:  # a method that watches the true residual cannot get past that part
        solution[:] = 0
    share = BALANCED if has_converged else min(BALANCED, ksp.rtol / 10)
    has_ended = was_cut_short or has_broken_down(ksp)
    if has_ended or checks_load and inverse.may_be_outside(product, given, solution, side, share):
        verdicts: list[Verdict] = []
        direct = inverse.solve(given[:, None], side, verdicts=verdicts, product=product, outside=outside)[
            :, 0
        ]
        if ranks.all(np.isfinite(direct).all()) and (has_converged or verdicts[0].finding <= Finding.NOISE):
            x.array[:] = without(spaces[side], direct)
            ksp.setConvergedReason(
                ksp.getConvergedReason() if has_converged else ksp.ConvergedReason.CONVERGED_RTOL
            )
        return verdicts[0]
    if claims_tolerance(ksp) and (
        steps := inverse.audit(product, given, solution, side, ksp.rtol, projection)
    ):
        x.array[:] = solution
        ksp.setIterationNumber(ksp.getIterationNumber() + steps)
    return SOLVED
