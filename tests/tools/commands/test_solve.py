import os
import pty
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from pcstrum import gallery
from pcstrum._tools import petsc_options
from pcstrum._tools.arguments import UsageError, parse
from pcstrum._tools.solvers.problem import load
from pcstrum._tools.solvers.scipy_solver import ScipySolver
from pcstrum._tools.world import World

from support.command import command_line, complaint, needs_matplotlib, needs_mpi, needs_petsc, report, run
from support.processes import ENVIRONMENT
from support.samples import COMPLEX, REAL, RHS, matrix_market, petsc

COMPRESSED = "-pc_hssmf_compression scaled -pc_hssmf_rtol 0.2 -pc_hssmf_min_separator 32".split()
COMPRESSED += ["-pc_hssmf_leaf_size", "16"]


@needs_petsc
def test_petsc_and_scipy_agree_and_report_the_true_residual():
    A, b = gallery.build("P3D", 14), np.ones(14**3)
    np.savetxt("b.txt", b)
    words = ["solve", "P3D:14", "--rhs", "b.txt", "--output", "x.npy", *COMPRESSED, "-ksp_rtol", "1e-5"]
    iterations = {}
    for library, without in (("PETSc", ()), ("SciPy", ("petsc4py", "matplotlib"))):
        found = report(*words, "-ksp_monitor", "-log_view", without=without)  # which must not spoil the JSON
        assert found["method"].startswith(library) and found["converged"]
        assert (found["rows"], found["nonzeros"]) == (len(b), A.nnz)
        assert found["factor_entries"] < found["exact_entries"] and found["levels"][0]["max_rank"] > 0
        residual = np.linalg.norm(b - A @ np.load("x.npy")) / np.linalg.norm(b)
        assert found["residual"] == pytest.approx(residual) and 1e-8 < residual < 1e-5
        assert len(found["history"]) == found["iterations"] + 1
        iterations[library] = found["iterations"]
    assert iterations["PETSc"] == iterations["SciPy"] > 2


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=needs_mpi)])
def test_complex_file_is_solved_with_its_own_right_hand_side(ranks):
    Path("system").write_bytes(petsc(COMPLEX, RHS, 8, "complex128"))
    result = run("solve", "system", "--output", "x.mtx", ranks=ranks)
    assert result.returncode == 0
    assert [result.stdout.count(text) for text in ("100% of exact", "analysis", "true residual")] == [2, 1, 1]
    assert np.allclose(COMPLEX @ scipy.io.mmread("x.mtx")[:, 0], RHS)


@needs_mpi
def test_several_ranks_solve_several_right_hand_sides():
    b = np.c_[np.arange(1000.0), np.zeros(1000)]
    np.save("b.npy", b)
    assert report("solve", "C3D:10", "--rhs", "b.npy", "-o", "x.npy", ranks=3)["ranks"] == 3
    assert np.allclose(gallery.build("C3D", 10) @ np.load("x.npy"), b, atol=1e-4)


@needs_mpi
def test_an_error_ends_all_ranks_with_one_line():
    result = run("solve", "absent.mtx", ranks=2)
    assert result.returncode == 1 and result.stderr.count("absent.mtx: No such file") == 1


@needs_mpi
def test_an_error_on_one_rank_alone_does_not_hang_the_others():
    Path("sitecustomize.py").write_text(
        "import os, numpy\n"
        "if '1' in (os.environ.get('OMPI_COMM_WORLD_RANK'), os.environ.get('PMI_RANK')):\n"
        "    import pcstrum._tools.solvers.solver, pcstrum._tools.world\n"
        "    pcstrum._tools.world._ERROR_PATIENCE = 0.1\n"
        "    pcstrum._tools.solvers.solver.norm = lambda *_, **__: numpy.empty(2**59)\n"
    )
    path = f"{Path.cwd()}:{ENVIRONMENT['PYTHONPATH']}"
    result = run("solve", "P3D:5", "-pc_type", "none", ranks=2, PYTHONPATH=path)
    assert result.returncode == 1 and "pcstrum: rank 1: Unable to allocate" in result.stderr


@pytest.mark.parametrize("stop", [["-ksp_max_it", "2"], ["-ksp_type", "preonly"]], ids=lambda stop: stop[0])
def test_an_unconverged_solve_fails_and_spares_the_old_output(stop):
    Path("x.txt").write_text("earlier")
    found = report("solve", "P3D:12", "--output", "x.txt", *COMPRESSED, *stop, exit_code=1)
    assert not found["converged"] and found["residual"] > 1e-6
    assert Path("x.txt").read_text() == "earlier"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["cut.mtx"], "cut.mtx: it is truncated"),
        (["singular.mtx", "-pc_hssmf_singular", "refuse"], "structurally singular"),
        (["cut.mtx", "--output", "./cut.mtx"], "would overwrite"),
        (["P3D:1200"], "P3D:1200: its assembly needs about"),
        (["P3D:4", "-pc_hssmf_rtol", "7"], "rtol is"),
        (["P3D:4", "-ksp_type", "gmress"], "gmress"),
        (["P3D:4", "--plot", "x.png"], "needs matplotlib"),
    ],
)
def test_mistakes_get_one_line(words, cause):
    Path("cut.mtx").write_bytes(matrix_market(REAL)[:200])
    Path("singular.mtx").write_bytes(matrix_market(REAL * (np.arange(7) != 2)))
    assert cause in complaint(run("solve", *words, without=("matplotlib",)))


@needs_matplotlib
def test_plot_and_progress_on_a_terminal():
    name = "$\\frac{a$.mtx"  # not to be taken for TeX
    Path(name).write_bytes(matrix_market(gallery.build("P3D", 12)))
    ours, theirs = pty.openpty()
    words = command_line(["solve", name, "--plot", "plot.svg", *COMPRESSED, "-ksp_rtoll", "1"])
    shown = b""
    with subprocess.Popen(words, env=ENVIRONMENT | {"TERM": "xterm"}, stdout=theirs, stderr=theirs) as child:
        os.close(theirs)
        with suppress(OSError):  # how Linux ends a terminal's output
            while part := os.read(ours, 4096):
                shown += part
    os.close(ours)
    assert child.returncode == 0 and b"iteration 2, residual" in shown
    assert b"did not use -ksp_rtoll\r" in shown
    drawn = Path("plot.svg").read_text()
    assert all(title in drawn for title in (name, "Residual history", "their ranks", "memory per level"))


@pytest.mark.parametrize("method", ["gmres", "cg", "bcgs", "preonly"])
def test_scipy_methods_take_a_complex_right_hand_side(method):
    np.save("b.npy", np.c_[np.arange(512) * (1 + 2j), np.zeros(512)])
    solver = ScipySolver(load("p3d:8", Path("b.npy")), World())
    solver.set_up({"ksp_type": method} | ({} if method == "preonly" else petsc_options.parse(COMPRESSED)[0]))
    assert solver.solve().converged


def test_own_and_petsc_options_may_mix():
    arguments = parse("solve A.mtx -ksp_monitor --json -mat_shift -1e-3 -o x.npy -ksp_view".split())
    assert (arguments.matrix, arguments.json, arguments.output) == ("A.mtx", True, Path("x.npy"))
    assert arguments.petsc_words == ["-ksp_monitor", "-mat_shift", "-1e-3", "-ksp_view"]
    with pytest.raises(UsageError, match="not a positive number"):
        parse("tune A.mtx --for time -o x --budget nan".split())


def test_options_files_are_read_in_order(monkeypatch):
    monkeypatch.setenv("PETSC_OPTIONS", "-a 0 -e 5")
    text = (
        "# it's a comment\r\n-A 1 # another\r\n-prefix_push p_\r\n-b 'x y' -flag\r\n-prefix_pop\r\n-c 3\r\n"
    )
    Path("file").write_bytes(text.encode("utf-16"))
    options, files = petsc_options.parse(["-options_file", "file", "-c", "-4"])
    assert options == {"a": "1", "e": "5", "p_b": "x y", "p_flag": "", "c": "-4"} and files == [Path("file")]
    Path("file").write_text("-options_file file")
    with pytest.raises(ValueError, match="without end"):
        petsc_options.parse(["-options_file", "file"])


@pytest.mark.parametrize("without", [(), ("petsc4py",)], ids=["PETSc", "SciPy"])
def test_the_error_is_bounded_on_request(without, tmp_path):
    words = "solve", "C3D:8", "-pc_hssmf_error_analysis", "-pc_hssmf_precision", "half", "-ksp_rtol", "1e-4"
    A, exact = gallery.build("C3D", 8), np.cos(np.arange(512))
    np.save(tmp_path / "b.npy", A @ exact)
    result = report(*words, "--rhs", tmp_path / "b.npy", "-o", tmp_path / "x.npy", without=without)
    worst = abs(np.load(tmp_path / "x.npy") - exact).max()
    assert worst < result["solution_error_bound"] < 1000 * worst
    assert result["condition"] == pytest.approx(np.linalg.cond(A.toarray(), np.inf), 0.01)
    assert "error bound" in run(*words, without=without).stdout
