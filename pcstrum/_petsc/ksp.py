"""What the KSP that drives the PC needs of it, and what it says of its solves."""

from __future__ import annotations

import re
from functools import cache

from petsc4py import PETSc

from pcstrum._policy.records import Need, Role
from pcstrum._solver.krylov_solve import Method, Report

# The ends of the prefixes that PETSc and SLEPc give to inner solvers that they make preonly.
_PREONLY_BY_DEFAULT = re.compile(
    r"(?:^|_)(?:sub|coarse|redundant|telescope|st|fieldsplit_(?:(?!_ksp_|_mg_|_sub_).)+"
    r"|pc_bddc_(?:dirichlet|neumann|coarse)(?:_l\d+)?)_$"
)
_DEFINITE_TYPES = re.compile(r"(?:gropp|pipe[a-z]*?)?f?c[gr](?:rr|2)?|minres|symmlq|chebyshev")
_DEFAULT_ATOL = 1e-50


@cache
def need_of(ksp_type: str) -> Need:
    ksp_type = ksp_type.lower()
    if ksp_type in ("preonly", "none"):
        return Need.SOLUTION
    if ksp_type == "richardson":
        return Need.CONTRACTION
    return (
        Need.DEFINITENESS if _DEFINITE_TYPES.fullmatch(ksp_type) and "gcr" not in ksp_type else Need.OPERATOR
    )


def expected_need(pc: PETSc.PC, so_far: Need | None) -> Need | None:
    """From the options and the prefix, since a PC has no pointer to its KSP; None if nothing tells."""
    if ksp_type := PETSc.Options().getString(f"{pc.getOptionsPrefix() or ''}ksp_type", ""):
        return need_of(ksp_type)
    return so_far or (None if role_of(pc) == Role.FINAL else Need.SOLUTION)


def role_of(pc: PETSc.PC) -> Role:
    if f"_{(prefix := pc.getOptionsPrefix() or '')}".endswith("_st_"):
        return Role.EIGENSOLVER
    return Role.INNER if _PREONLY_BY_DEFAULT.search(prefix) else Role.FINAL


def is_block_solver(pc: PETSc.PC) -> bool:
    """Perhaps one of several on this rank that have one prefix. PETSc sets them up in a fixed order."""
    return f"_{pc.getOptionsPrefix() or ''}".endswith("_sub_")


def method_of(ksp: PETSc.KSP, is_on_factored: bool) -> Method:
    kind, watches_residual = ksp.getType(), ksp.getNormType() == PETSc.KSP.NormType.UNPRECONDITIONED
    recombines = kind == "gmres" and ksp.getPCSide() == PETSc.PC.Side.RIGHT
    return Method(ksp.rtol, is_on_factored, watches_residual, recombines, kind == "cgne")


def report_of(ksp: PETSc.KSP, was_cut_short: bool) -> Report:
    """BiCGStab breaks down if the factors solve some rows exactly, and the load lies in those."""
    reason, reasons = ksp.getConvergedReason(), ksp.ConvergedReason
    vanished = reason == reasons.CONVERGED_ATOL and ksp.atol <= _DEFAULT_ATOL
    by_rtol = ksp.rtol > 0 and (
        reason in (reasons.CONVERGED_RTOL, reasons.CONVERGED_HAPPY_BREAKDOWN) or vanished
    )
    has_given_up = was_cut_short or reason in (reasons.DIVERGED_BREAKDOWN, reasons.DIVERGED_BREAKDOWN_BICG)
    has_converged, is_judged = reason > 0 and not was_cut_short, reason != reasons.CONVERGED_ITS
    return Report(has_converged, by_rtol, has_given_up, is_judged, ksp.getIterationNumber() > 0)
