from pathlib import Path

from support.command import needs_petsc, report, run
from support.processes import ENVIRONMENT


@needs_petsc
def test_a_sound_installation():
    result = run("doctor")
    assert result.returncode == 0, result.stdout
    topics = [line.split()[1] for line in result.stdout.splitlines() if line.startswith(("ok", "note"))]
    assert {"pcstrum", "PETSc", "MPI", "BLAS", "threads"} <= set(topics)


def test_faults_come_with_their_remedies_and_solve_goes_on():
    Path("petsc4py.py").write_text("raise ValueError('numpy.dtype size changed')")
    broken = {"PYTHONPATH": f"{Path.cwd()}:{ENVIRONMENT['PYTHONPATH']}"}
    result = run("doctor", **broken, OMP_NUM_THREADS="9999")
    assert result.returncode == 1 and result.stdout.count("BROKEN") == 2
    assert 'pip install "numpy<2"' in result.stdout and "share a core" in result.stdout
    assert report("solve", "P2D:5", **broken)["method"].startswith("SciPy")
