"""Solvers that use the factor package, and PETSc's calls that petsc4py lacks."""

import ctypes

import pytest

import pcstrum
from pcstrum._petsc.commands import petsc_description
from pcstrum._petsc.library import call
from pcstrum._petsc.package import dispatch

from support.host import make_ksp

PACKAGE = "-pc_factor_mat_solver_type pcstrum"
needs_headers = pytest.mark.skipif(not petsc_description(), reason="this PETSc's headers are not installed")


def direct(mat, kind="lu", options=""):
    pcstrum.register()
    return make_ksp(mat, f"-ksp_type preonly -pc_type {kind} {PACKAGE} {options}")


def factor_matrix(ksp):
    """Its Python side."""
    return dispatch._matrices[ksp.getPC().getFactorMatrix().handle]


def stats(ksp):
    matrix = factor_matrix(ksp)
    return matrix._adapter.stats(matrix._options)


def call_with(function, first, *objects):
    call(function, first.handle, *(ctypes.c_void_p(each.handle) for each in objects))
