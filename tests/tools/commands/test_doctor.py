from pathlib import Path

from pcstrum._tools.commands import resources

from support.command import needs_petsc, report, run
from support.processes import ENVIRONMENT


@needs_petsc
def test_a_sound_installation():
    result = run("doctor")
    assert result.returncode == 0, result.stdout
    topics = [line.split()[1] for line in result.stdout.splitlines() if line.startswith(("ok", "note"))]
    assert {"pcstrum", "PETSc", "MPI", "BLAS", "launcher", "cores", "quota", "threads", "memory"} <= set(
        topics
    )


def test_faults_come_with_their_remedies_and_solve_goes_on():
    Path("petsc4py.py").write_text("raise ValueError('numpy.dtype size changed')")
    broken = {"PYTHONPATH": f"{Path.cwd()}:{ENVIRONMENT['PYTHONPATH']}"}
    result = run("doctor", **broken, OMP_NUM_THREADS="9999")
    assert result.returncode == 1 and result.stdout.count("BROKEN") == 2
    assert 'pip install "numpy<2"' in result.stdout and "share a core" in result.stdout
    assert report("solve", "P2D:5", **broken)["method"].startswith("SciPy")


def test_it_says_what_bounds_the_threads_and_the_memory(monkeypatch):
    job = {"STEP_TASKS_PER_NODE": "8(x3),4", "NODEID": "3", "CPUS_PER_TASK": "1", "MEM_PER_NODE": "4"}
    for name, text in job.items():
        monkeypatch.setenv(f"SLURM_{name}", text)
    monkeypatch.setenv("OMP_NUM_THREADS", "many")
    found = {finding.topic: finding for finding in resources.findings()}
    assert found["launcher"].seen == "Slurm; ranks on this machine: 4, by SLURM_STEP_TASKS_PER_NODE"
    assert found["threads"].state == "BROKEN" and "1 by SLURM_CPUS_PER_TASK" in found["threads"].seen
    assert found["memory"].seen.startswith("0 MiB for each rank") and "0 by the Slurm" in found["memory"].seen
    assert resources._ranges({9, 0, 1, 2, 5, 8}) == "0-2,5,8-9"
