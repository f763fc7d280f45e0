"""Whole programs: their output and exit codes, under MPI and on the other builds of PETSc."""

import re
import sys
from pathlib import Path

import pytest

from pcstrum._policy.options import DECLARATIONS

from support.host import COMPLEX, other_build
from support.processes import ROOT, last_number, python, succeeded

HERE = Path(__file__).parent
DEMO = ROOT / "examples/demo.py"


def test_demo_with_help_and_log():
    output = succeeded(python(DEMO, "-k", 16, "-help", "-log_view", "-options_left"))
    assert last_number("relative residual", output) < 1e-6
    assert "Python: pcstrum.HSSMF" in output and "There are no unused options" in output
    assert all(f"  -pc_hssmf_{name} <" in output for name in DECLARATIONS)
    assert "-pc_hssmf_compression <randomized>" in output
    assert re.search(r"^HSSMFSetUp +1 ", output, re.M) and re.search(r"^HSSMFSolve +[1-9]", output, re.M)


def test_factorize_example_needs_no_petsc():
    script = "import runpy, sys; sys.modules['petsc4py'] = None; runpy.run_path(sys.argv[1])"
    output = succeeded(python("-c", script, ROOT / "examples/factorize.py"))
    assert last_number("direct: relative residual", output) < 1e-12
    assert last_number("GMRES: relative residual", output) < 1e-4


@pytest.mark.parametrize(
    ("ending", "code"),
    [
        ("sys.exit(3)", 3),
        ("cycle = [ksp]; cycle.append(cycle); ksp.incRef()", 0),
        ("snes = PETSc.SNES().create(PETSc.COMM_SELF); snes.setKSP(ksp); raise RuntimeError", 1),
        ("PETSc._finalize()", 0),
    ],
)
def test_exit_with_a_live_pc(ending, code):
    start = "import sys; from support.host import *; ksp = make_ksp(to_mat(random_matrix())); ksp.setUp()"
    result = python("-c", f"{start}; print('ready'); {ending}")
    assert result.returncode == code and "ready" in result.stdout, result.stdout
    assert "PETSC ERROR" not in result.stdout and "atexit" not in result.stdout


TRAPS = """
import ctypes
from support.host import *
library = ctypes.CDLL(PETSc.__file__)
matrix = random_matrix()
matrix.data[5] = np.inf
good, bad, b = to_mat(random_matrix()), to_mat(matrix), random_array(24)
first, second = make_ksp(good), make_ksp(bad)
library.PetscSetFPTrap(15)
traps = library.fegetexcept()
solve(first, b)
second.getPC().setUp()
assert first.getConvergedReason() > 0 and library.fegetexcept() == traps
"""


@pytest.mark.skipif(sys.platform != "linux", reason="fegetexcept is Linux's")
def test_floating_point_traps_stay_on_and_do_not_fire():
    assert "factorization failed" in succeeded(python("-c", TRAPS))


PAPER = """
import sys
from support.host import *
from support.processes import ROOT
from pcstrum import gallery
for name in sys.argv[1:]:
    k, dimension = (64, 2) if "2D" in name else (14, 3)
    matrix = gallery.build(name, k)
    file = ROOT / f"petsc_options/paper_{name.lower()}.opts"
    sizes = ",".join([str(k)] * dimension)
    ksp = PETSc.KSP().create()
    ksp.setOperators(to_mat(matrix))
    PETSc.Options().insertString(f'-options_file "{file}" -pc_hssmf_grid {sizes} -pc_hssmf_leaf_size 16')
    ksp.setFromOptions()
    assert residual(ksp, matrix) < 1e-4, name
    assert stats(ksp).compression == "randomized" and stats(ksp).compressed_fronts > 0, name
    assert ksp.getTolerances()[:2] == (1e-6, 1e-10)
"""


@pytest.mark.parametrize("names", ["P2D P3D C2D C3D", "H2D H3D"])
def test_options_files_of_the_paper(names):
    build = {"PETSC_DIR": other_build("petsc[0-9].*/*-complex")} if "H" in names and not COMPLEX else {}
    assert "pcstrum: warning" not in succeeded(python("-c", PAPER, *names.split(), **build))


@pytest.mark.parametrize(
    ("pattern", "types"),
    [("petsc[0-9].*/*-complex", "complex128 int32"), ("petsc64-*/*-real", "float64 int64")],
    ids=["complex", "64-bit indices"],
)
def test_other_builds_of_petsc(pattern, types):
    script = (
        "import sys, numpy, pytest; from petsc4py.PETSc import IntType, ScalarType; "
        "print(numpy.dtype(ScalarType), numpy.dtype(IntType)); sys.exit(pytest.main(sys.argv[1:]))"
    )
    files = [HERE / f"test_pc_{name}.py" for name in ("life", "operators", "null_space", "nested")]
    result = python("-c", script, "-q", "-p", "no:cacheprovider", *files, PETSC_DIR=other_build(pattern))
    assert types in succeeded(result)
