"""Child processes that use the build under test, and can import these helpers."""

import os
import re
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import pcstrum

ROOT = Path(__file__).resolve().parents[2]
_PATH = [Path(pcstrum.__file__).parents[1], ROOT / "tests", os.environ.get("PYTHONPATH")]
_SETTINGS = {
    "PYTHONPATH": os.pathsep.join(map(str, filter(None, _PATH))),
    "OPENBLAS_NUM_THREADS": "1",  # three libraries would each start a pool that spins
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_ess_singleton_isolated": "1",  # this and the next halve the time that Open MPI takes to start
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_mpi_yield_when_idle": "1",  # this and the next two, for fewer cores than ranks
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "MPIEXEC_TIMEOUT": "280",  # mpiexec then ends its ranks, as it cannot once it has been killed
}
ENVIRONMENT = {**os.environ, **_SETTINGS}


def run_program(*command, **variables):
    """Its two streams come back as one. A variable that is None is removed."""
    variables = {**os.environ, **_SETTINGS, **variables}
    return subprocess.run(
        list(map(str, command)),
        env={name: value for name, value in variables.items() if value is not None},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=300,
    )


def succeeded(result):
    assert result.returncode == 0, result.stdout
    return result.stdout


def last_number(label, output):
    return float(re.findall(rf"{label} +([-+.\deE]+)", output)[-1])


def python(*arguments, **variables):
    return run_program(sys.executable, *arguments, **variables)


def mpi_vendor():
    """Of the mpiexec on PATH, without which the test is skipped."""
    if not shutil.which("mpiexec"):
        pytest.skip("no mpiexec")
    return _vendor()


@cache
def _vendor():
    version = run_program("mpiexec", "--version").stdout
    return "Open MPI" if re.search("Open ?(MPI|RTE)", version) else "MPICH" if "HYDRA" in version else "other"


def mpiexec(ranks, *command, **variables):
    mpi_vendor()
    return run_program("mpiexec", "-n", ranks, *command, **variables)


def passes_cases(script, ranks, cases, *launcher_options, **variables):
    """Run functions of a script that ends in `run_cases`."""
    pytest.importorskip("mpi4py")
    output = succeeded(mpiexec(ranks, *launcher_options, sys.executable, script, *cases.split(), **variables))
    assert output.count("passed ") == len(cases.split()), output
