"""What stays the host's: its signals, exit and options; and the cache of the library."""

import os
import shlex
import shutil
from pathlib import Path

import pytest

from support.host import SELECT
from support.package import PACKAGE, needs_headers
from support.processes import python, run_program, succeeded

from pcstrum._petsc import commands  # isort: skip
from pcstrum._petsc.package import building  # isort: skip

pytestmark = needs_headers
LU = f"-ksp_type preonly -pc_type lu {PACKAGE}"
SOURCE = Path(__file__).with_name("process_state.c")
HOST = """
from petsc4py import PETSc
from support.host import random_matrix, residual, to_mat
ksp = PETSc.KSP().create()
ksp.setOperators(to_mat(A := random_matrix()))
ksp.setFromOptions()
assert residual(ksp, A) < 1e-13
"""


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    """In the folder of the compiled C host."""
    if not shutil.which("mpicc"):
        pytest.skip("no MPI compiler")
    folder = shlex.quote(str(tmp_path_factory.mktemp("host")))

    def run(command):
        return succeeded(run_program("bash", "-c", f"cd {folder} && {command}", LC_ALL="C.UTF-8"))

    run(commands.compile_command(SOURCE))
    return run


@pytest.mark.parametrize("options", ["", "-round_upward -mat_pcstrum_ordering metis"])
def test_the_package_leaves_the_state_of_a_c_program(shell, options):
    library = shlex.quote(str(building.library_path()))
    assert shell(f"./{SOURCE.stem} -dll_append {library} {LU} {options}") == "norm 3.000000\n"


def test_the_preconditioner_leaves_the_state_of_a_c_program(shell):
    assert shell(commands.run_command(SOURCE)) == "norm 3.000000\n"


def test_a_python_host_keeps_ctrl_c_and_may_end_petsc_first():
    before = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    after = "assert signal.getsignal(signal.SIGINT) is signal.default_int_handler; PETSc._finalize()"
    options = f"-dll_append {building.library_path()} {LU}"
    assert succeeded(python("-c", before + HOST + after, PETSC_OPTIONS=options)) == ""


@pytest.mark.parametrize(
    ("solver", "stem"), [(LU, "-mat_pcstrum_"), (SELECT, "-pc_hssmf_")], ids=["lu", "PC"]
)
def test_options_need_not_be_utf8(solver, stem, tmp_path):
    name = os.fsdecode(b"poutre_\xe9")
    options = f"{solver} -{name} {name} {stem}save {tmp_path / name} {stem}sede 1 -options_left no"
    output = succeeded(python("-c", f"import pcstrum; pcstrum.register(){HOST}", PETSC_OPTIONS=options))
    assert f"the nearest is {stem}seed" in output and (tmp_path / name).is_file()


@pytest.fixture
def builds(monkeypatch, tmp_path):
    """Lists the compilations, of which each makes an empty library in a cache of its own."""
    folders = []

    def compile_nothing(_, folder):
        folders.append(folder)
        (folder / "libpcstrum.so").touch()

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(building, "_compile", compile_nothing)
    return folders


def test_the_scripts_own_folders_need_no_new_library(builds, monkeypatch, tmp_path):
    first = building.library_path()
    monkeypatch.syspath_prepend(tmp_path)
    assert building.library_path() == first and len(builds) == 1


def test_a_new_configuration_of_petsc_needs_a_new_library(builds, monkeypatch, tmp_path):
    fields = commands.petsc_description() | {"Cflags": f"-I{tmp_path}"}
    monkeypatch.setattr(building, "petsc_description", lambda: fields)
    for text in ("", "#define PETSC_USE_DEBUG 1", ""):
        (tmp_path / "petscconf.h").write_text(text)
        building.library_path()
    assert len(builds) == 2


def test_killed_builds_do_not_pile_up(tmp_path):
    def build(before):
        script = f"from pcstrum._petsc.package import building; {before}; print(building.library_path())"
        return python("-c", script, XDG_CACHE_HOME=str(tmp_path), TMPDIR=str(tmp_path))

    def files():
        return list(filter(Path.is_file, tmp_path.rglob("*")))

    for _ in range(2):
        assert build("import os; building._compile = lambda *_: os.kill(os.getpid(), 9)").returncode == -9
        assert len(files()) == 1
    library = Path(succeeded(build("pass")).strip())
    assert files() == [library]
