"""The factor package in other people's programs, given only options."""

import shlex
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from support.host import other_build
from support.processes import ROOT, last_number, mpiexec, python, run_program, succeeded

petsc4py = pytest.importorskip("petsc4py")
from pcstrum._petsc.commands import compile_command, petsc_description, petsc_folder  # noqa: E402

pytestmark = pytest.mark.skipif(not petsc_description(), reason="this PETSc's headers are not installed")
DIRECT = "-ksp_type preonly -pc_type lu -pc_factor_mat_solver_type pcstrum -ksp_view"
OURS = "package used to perform factorization: pcstrum"


@pytest.fixture(scope="module")
def library():
    return succeeded(python("-m", "pcstrum", "library")).strip()


@pytest.fixture(scope="module")
def tutorial(library, tmp_path_factory):
    """Runs one without a word of Python in its environment."""
    folder = tmp_path_factory.mktemp("tutorials")

    def run(name, options, ranks=1):
        sources = [petsc_folder() / each / name for each in ("src", "share/petsc/examples/src")]
        if not (source := next(filter(Path.is_file, sources), None)) or not shutil.which("mpif90"):
            pytest.skip(f"PETSc's tutorial {name} or its compiler is not installed")
        if not (folder / source.stem).exists():
            succeeded(
                run_program("bash", "-c", f"cd {shlex.quote(str(folder))} && {compile_command(source)}")
            )
        variables = {"PYTHONPATH": "", "PATH": "/usr/bin:/bin", "PETSC_OPTIONS": f"-dll_append {library}"}
        command = folder / source.stem, *options.split()
        return mpiexec(ranks, *command, **variables) if ranks > 1 else run_program(*command, **variables)

    return run


@pytest.mark.parametrize(
    ("name", "options", "ranks"),
    [
        ("ex2.c", f"{DIRECT} -fp_trap", 1),
        ("ex2.c", f"{DIRECT} -pc_type cholesky -mat_type sbaij -mat_ignore_lower_triangular", 3),
        ("ex2f.F90", DIRECT, 2),
        ("ex2.c", "-ksp_view -pc_type redundant -redundant_pc_factor_mat_solver_type pcstrum", 2),
    ],
    ids=["C", "three ranks", "Fortran", "redundant"],
)
def test_linear_tutorial(tutorial, name, options, ranks):
    text = succeeded(tutorial(f"ksp/ksp/tutorials/{name}", f"-m 20 -n 20 {options}", ranks))
    assert OURS in text and ("Norm of error < 1.e-12" in text or last_number("Norm of error", text) < 1e-11)


def test_the_default_stays(tutorial):
    text = succeeded(tutorial("ksp/ksp/tutorials/ex2.c", "-ksp_view -pc_type lu"))
    assert "package used to perform factorization: petsc" in text


def test_bddc(tutorial):
    options = "-pde_type Elasticity -dim 2 -cells 12,12 -ksp_view -ksp_converged_reason -pc_type bddc"
    inner = "".join(
        f" -pc_bddc_{each}_pc_factor_mat_solver_type pcstrum" for each in ("dirichlet", "neumann")
    )
    ours, theirs = (
        succeeded(tutorial("ksp/ksp/tutorials/ex71.c", options + more, 2)) for more in (inner, "")
    )
    label = "converged due to CONVERGED_RTOL iterations"
    assert ours.count(OURS) >= 2 and last_number(label, ours) == last_number(label, theirs)


def test_nonlinear_tutorial(tutorial):
    text = succeeded(tutorial("snes/tutorials/ex19.c", f"-da_refine 2 -snes_converged_reason {DIRECT}"))
    assert OURS in text and "Nonlinear solve converged" in text


@pytest.mark.parametrize("ranks", [1, 3])
def test_spectrum_slicing(library, ranks):
    if not find_spec("slepc4py"):
        pytest.skip("slepc4py is not installed")
    text = succeeded(mpiexec(ranks, sys.executable, ROOT / "examples/slepc_slicing.py"))
    assert (
        last_number("found", text) == last_number("expected", text) > 20 and last_number("error", text) < 1e-9
    )


def test_dolfinx_linear_problem(library):
    if not find_spec("dolfinx"):
        pytest.skip("dolfinx is not installed")
    text = succeeded(python(ROOT / "examples/dolfinx_linear_problem.py"))
    assert "pcstrum" in text and last_number("error", text) < 1e-12


@pytest.mark.parametrize("build", ["petsc[0-9].*/*-complex", "petsc64-*/*-real"])
def test_other_builds(build, library):
    folder = other_build(build)
    if not Path(folder, "lib/pkgconfig/PETSc.pc").is_file():
        pytest.skip(f"the headers of {folder} are not installed")
    parts = "", "_triangle", "_failures", "_schur"
    tests = [Path(__file__).with_name(f"test_package{part}.py") for part in parts]
    assert "are not installed" not in succeeded(
        python("-m", "pytest", "-q", "-p", "no:cacheprovider", *tests, PETSC_DIR=folder)
    )
    if Path(folder) != petsc_folder():
        result = python(
            "-c", "from petsc4py import PETSc", PETSC_DIR=folder, PETSC_OPTIONS=f"-dll_append {library}"
        )
        assert result.returncode != 0 and "fits the PETSc in" in result.stdout
