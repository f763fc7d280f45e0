"""As the inner solver of PETSc's composite preconditioners, several instances at once."""

import re

import numpy as np
import pytest
import scipy.sparse as sp

from pcstrum import gallery
from pcstrum._solver.solver import Solver

from support.host import SELECT, PETSc, Reason, make_ksp, random_array, residual, solve, stats, to_mat
from support.processes import ROOT

POISSON = gallery.build("P3D", 9)
ELASTICITY = gallery.build("E3D", 5)


def outer_solver(mat, database, options):
    """The options stay, since PETSc makes inner solvers only in the set-up."""
    database.insertString(f"-ksp_rtol 1e-10 {options}")
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    ksp.setOperators(mat)
    ksp.setFromOptions()
    return ksp


def inner(prefix, options=""):
    return re.sub(r"-(?=pc_|ksp_)", f"-{prefix}", f"{SELECT} {options}")


def poisson_on_a_dmda():
    dm = PETSc.DMDA().create([9, 9, 9], stencil_width=1, stencil_type="star", comm=PETSc.COMM_SELF)
    mat = dm.createMat()
    mat.setValuesCSR(*to_mat(POISSON).getValuesCSR())
    mat.assemble()
    return mat


@pytest.mark.parametrize(("name", "instances"), [("bjacobi", 2), ("asm", 2), ("mg", 1), ("fieldsplit", 3)])
def test_options_file_takes_the_iterations_of_lu(name, instances, database, monkeypatch):
    built, original = [], Solver._factor
    monkeypatch.setattr(Solver, "_factor", lambda *a: built.append(a[0]) or original(*a))
    matrix = ELASTICITY if name == "fieldsplit" else POISSON
    mat = to_mat(matrix, 3) if name == "fieldsplit" else poisson_on_a_dmda()
    options = re.sub("#.*", "", (ROOT / f"petsc_options/inside_{name}.opts").read_text())
    counts = []
    for kind in ("python", "lu"):
        database.insertString(" ".join(options.replace("type python", f"type {kind}").split()))
        database.delValue("fieldsplit_ksp_type")  # preonly is the default there
        ksp = outer_solver(mat, database, "-pc_bjacobi_blocks 2 -pc_asm_blocks 2")
        if name == "mg":
            ksp.setDM(mat.getDM())
            uses = [PETSc.KSP.DMActive.ALL] if hasattr(PETSc.KSP, "DMActive") else []  # in newer versions
            ksp.setDMActive(*uses, False)
        assert residual(ksp, matrix) < 1e-8
        counts.append(ksp.its)
    assert abs(counts[0] - counts[1]) <= 1
    assert [each.factors.plan.direct for each in built] == [True] * instances  # each factored once


@pytest.mark.parametrize(
    ("prefix", "expected"),
    [
        *(
            (end, True)
            for end in "a_sub_ fieldsplit_p_ telescope_ pc_bddc_neumann_ pc_bddc_coarse_l1_ st_".split()
        ),
        *((end, False) for end in "flow_ subway_ fieldsplit_0_mg_levels_ telescope_ksp_".split()),
    ],
)
def test_inner_solvers_that_are_preonly_by_default(prefix, expected):
    ksp = make_ksp(to_mat(POISSON), prefix=prefix)
    ksp.setUp()
    assert ("one application is taken" in str(stats(ksp))) == expected


def test_redundant_keeps_the_analysis(database, monkeypatch):
    built, original = [], Solver._factor
    monkeypatch.setattr(Solver, "_factor", lambda *a: built.append(a[0]) or original(*a))
    mat = to_mat(POISSON)
    ksp = outer_solver(mat, database, f"-pc_type redundant {inner('redundant_')}")
    for factor in (2, 4, 8):
        mat.scale(2)
        assert residual(ksp, factor * POISSON) < 1e-12
    assert [each.factors.stats.analyses for each in set(built)] == [1]


def test_subdomains_are_compressed_on_request(database):
    loose = "-pc_hssmf_compression randomized -pc_hssmf_rtol 0.3 -pc_hssmf_switch_level 1"
    loose += " -pc_hssmf_leaf_size 8"
    ksp = outer_solver(to_mat(POISSON), database, f"-pc_type asm -pc_asm_blocks 2 {inner('sub_', loose)}")
    assert residual(ksp, POISSON) < 1e-8
    assert [stats(block).compressed_fronts > 0 for block in ksp.getPC().getASMSubKSP()] == [True, True]


def test_schur_complement_with_an_assembled_approximation(database):
    coupling = sp.csr_matrix(sp.kron(sp.identity(81), np.ones((1, 9))))
    matrix = sp.bmat([[POISSON, coupling.T], [coupling, None]])
    options = (
        "-ksp_type fgmres -pc_type fieldsplit -pc_fieldsplit_type schur -pc_fieldsplit_detect_saddle_point "
        f"-pc_fieldsplit_schur_precondition selfp {inner('fieldsplit_0_', '-ksp_type preonly')} "
        + inner("fieldsplit_1_", "-ksp_rtol 1e-12")
    )
    ksp = outer_solver(to_mat(matrix), database, options)
    assert residual(ksp, matrix) < 1e-9 and ksp.its <= 2


def test_failure_of_one_block_reaches_the_outer_solver(database, capsys):
    spoiled = POISSON.copy()
    spoiled.data[-1] = np.nan
    ksp = outer_solver(to_mat(spoiled), database, f"-pc_type bjacobi -pc_bjacobi_blocks 2 {inner('sub_')}")
    solve(ksp, random_array(729))
    assert ksp.getConvergedReason() == Reason.DIVERGED_PCSETUP_FAILED
    assert "pcstrum (sub_): factorization failed" in capsys.readouterr().err
