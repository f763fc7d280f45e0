"""Other people's programs, given only options. `make hosts` installs those that are skipped."""

import re
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from support.processes import ROOT, last_number, python, run_program, succeeded

petsc4py = pytest.importorskip("petsc4py")

EXAMPLES = ROOT / "examples"
COMPRESSED = "-pc_hssmf_compression randomized -pc_hssmf_rtol 0.01 -pc_hssmf_switch_level 2"
PETSC_DIR = Path(petsc4py.get_config()["PETSC_DIR"])


def tutorial(name, options, **variables):
    if not any((PETSC_DIR / folder / name).is_file() for folder in ("src", "share/petsc/examples/src")):
        pytest.skip(f"PETSc's tutorial {name} is not installed")
    if not shutil.which("mpicc" if name.endswith(".c") else "mpif90"):
        pytest.skip("no MPI compiler")
    return run_program(
        "bash", EXAMPLES / "tutorial.sh", name, *options.split(), PYTHON=sys.executable, **variables
    )


def example(name, needs, *options):
    if not find_spec(needs):
        pytest.skip(f"{needs} is not installed")
    return succeeded(python(EXAMPLES / name, *options))


@pytest.mark.parametrize(
    ("name", "options", "measure"),
    [
        ("ex2.c", "-m 40 -n 40 -pc_hssmf_ordering metis", "Norm of error"),
        ("ex45.c", f"-da_refine 1 -pc_hssmf_ordering geometric {COMPRESSED}", "Residual norm"),
        ("ex56.c", "-ne 7 -ksp_type cg -two_solves -ksp_monitor_true_residual", r"r\(i\)\|\|/\|\|b\|\|"),
        ("ex2f.F90", "-m 20 -n 20", "Norm of error"),
    ],
    ids=["METIS beside PETSc's", "DMDA", "elasticity", "Fortran"],
)
def test_linear_tutorial(name, options, measure):
    options += " -ksp_rtol 1e-11 -ksp_view -ksp_converged_reason"
    text = succeeded(tutorial(f"ksp/ksp/tutorials/{name}", options))
    assert "Python: pcstrum.HSSMF" in text and "Linear solve converged" in text and "DIVERGED" not in text
    assert "Norm of error < 1.e-12" in text or last_number(measure, text) < 1e-7


def test_tutorial_on_three_ranks():
    options = f"-da_refine 1 -pc_hssmf_ordering geometric {COMPRESSED} -ksp_rtol 1e-11 -ksp_view"
    text = succeeded(tutorial("ksp/ksp/tutorials/ex45.c", options, RANKS="3"))
    assert "ranks 3" in text and last_number("Residual norm", text) < 1e-7


def test_nonlinear_tutorial():
    options = "-da_refine 3 -lidvelocity 50 -grashof 100 -snes_converged_reason -snes_view"
    output = succeeded(tutorial("snes/tutorials/ex19.c", options))
    assert "Nonlinear solve converged" in output and "Python: pcstrum.HSSMF" in output
    assert 2 < last_number("Number of SNES iterations =", output) < 10


def test_c_program_is_told_the_cause_of_an_error():
    result = tutorial("ksp/ksp/tutorials/ex2.c", "-pc_hssmf_rtol 5")
    assert result.returncode != 0 and "pcstrum: ValueError: option -pc_hssmf_rtol is '5'" in result.stdout


def test_flags_refuses_other_files():
    result = python("-m", "pcstrum", "flags", "notes.txt")
    assert result.returncode == 1 and result.stdout.startswith("pcstrum: notes.txt is no C")


def test_scikit_fem():
    output = example("scikit_fem_elasticity.py", "skfem")
    assert last_number("relative residual", output) < 1e-6
    assert last_number("deflection", output) == pytest.approx(1.5 * 4**4 / 1e3, rel=0.1)  # beam theory


def test_slepc():
    assert last_number("error", example("slepc_shift_invert.py", "slepc4py")) < 1e-9


def test_dolfinx():
    output = example("dolfinx_problems.py", "dolfinx")
    for name in ("elasticity", "Stokes"):
        assert last_number(f"{name}: relative residual", output) < 1e-7


def test_a_thousand_refactorizations_leak_nothing():
    options = f"{COMPRESSED} -pc_hssmf_leaf_size 8 -pc_hssmf_samples 16"
    output = example("time_stepping.py", "petsc4py", "-ts_max_steps", 520, *options.split())
    assert last_number("factorizations", output) >= 1000 and last_number("analyses", output) == 1
    assert float(re.search(r"first tenth (\S+)%", output)[1]) < 2
