"""Runs the `pcstrum` command as a user does."""

import json
import shutil
import subprocess
import sys
from importlib.util import find_spec

import pytest

from support.processes import ENVIRONMENT

needs_petsc = pytest.mark.skipif(not find_spec("petsc4py"), reason="no petsc4py")
needs_mpi = pytest.mark.skipif(not (find_spec("petsc4py") and shutil.which("mpiexec")), reason="no MPI")
needs_matplotlib = pytest.mark.skipif(not find_spec("matplotlib"), reason="no matplotlib")


def command_line(words, ranks=1, without=()):
    """`without` names modules that are to seem absent."""
    start = ["-m", "pcstrum"]
    if without:
        hide = f"import sys; sys.modules.update(dict.fromkeys({without!r}))"
        start = ["-c", f"{hide}; import runpy; runpy.run_module('pcstrum', run_name='__main__')"]
    return [*(["mpiexec", "-n", str(ranks)] if ranks > 1 else []), sys.executable, *start, *map(str, words)]


def run(*words, ranks=1, without=(), **variables):
    return subprocess.run(
        command_line(words, ranks, without),
        env=ENVIRONMENT | variables,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=300,
    )


def report(*words, exit_code=0, **keywords):
    result = run(*words, "--json", **keywords)
    assert result.returncode == exit_code, result.stderr
    return json.loads(result.stdout)


def complaint(result):
    """The one line of a command that failed."""
    assert result.returncode > 0
    (line,) = result.stderr.splitlines()
    return line


def as_petsc_reads(options_file):
    script = "import json, sys, petsc4py; petsc4py.init(['x', *sys.argv[1:]]); from petsc4py import PETSc\n"
    script += "print(json.dumps({name: value or '' for name, value in PETSc.Options().getAll().items()}))"
    words = [sys.executable, "-c", script, "-options_file", options_file]
    output = subprocess.run(words, env=ENVIRONMENT, capture_output=True, check=True).stdout
    return json.loads(output.splitlines()[0])  # newer versions go on to list the unused options
