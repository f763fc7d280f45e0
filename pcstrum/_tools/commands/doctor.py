"""`pcstrum doctor`: what is installed, whether it works, and how to mend it.

Nothing here imports a compiled library, so that it still runs when they are broken.
"""

from __future__ import annotations

import json
import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Iterator
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pcstrum
from pcstrum._tools.children import last_words, run_module
from pcstrum._tools.commands import probes, resources
from pcstrum._tools.commands.finding import BROKEN, NOTE, OK, Finding
from pcstrum._tools.terminal import say, show_progress

_PROBE_SECONDS = 60
_GET_PETSC = (
    "pip install petsc petsc4py mpi4py; or on Debian, apt-get install python3-petsc4py-real "
    "libpetsc-real-dev python3-mpi4py and use /usr/bin/python3 -m venv --system-site-packages"
)
_OPTIONAL = {
    "matplotlib": ("matplotlib", "--plot"),
    "h5py": ("h5py", "MATLAB 7.3 files"),
    "scikit-fem": ("skfem", "the gallery's M3D and S3D"),
}


class ProbeFailed(Exception):
    pass


def main() -> int:
    broken = 0
    for finding in _findings():
        say(f"{finding.state:<6}  {finding.topic:<10}  {finding.seen}")
        if finding.remedy:
            say(f"{'':<20}-> {finding.remedy}")
        broken += finding.state == BROKEN
    say(f"Found {broken} broken." if broken else "Nothing is broken.")
    return int(broken > 0)


def _findings() -> Iterator[Finding]:
    versions = ", ".join(f"{name} {_version(name)}" for name in ("NumPy", "SciPy"))
    yield Finding(OK, "Python", f"{platform.python_version()} at {sys.executable}, {versions}")
    libraries: list[dict[str, Any]] = []
    yield from _solver(libraries)
    yield from _petsc(libraries)
    yield from _blas(libraries)
    yield from resources.findings()
    for package, (module, use) in _OPTIONAL.items():
        if find_spec(module):
            yield Finding(OK, package, f"{_version(package)}, for {use}")
        else:
            yield Finding(
                NOTE, package, f"not installed; it is needed only for {use}", f"pip install {package}"
            )


def _solver(libraries: list[dict[str, Any]]) -> Iterator[Finding]:
    about = f"{pcstrum.__version__} in {Path(pcstrum.__file__).parent}"
    try:
        facts = _probe("solver")
    except ProbeFailed as error:
        remedy = "in a checkout, run make; otherwise pip install --force-reinstall the package"
        yield Finding(BROKEN, "pcstrum", f"{about} does not run: {error}", remedy)
        return
    libraries += facts["libraries"]
    if not facts["error"] < 1e-10:
        remedy = (
            "suspect the BLAS: pip install --upgrade scipy, or set OPENBLAS_CORETYPE to an older processor"
        )
        yield Finding(BROKEN, "pcstrum", f"{about} gets a test solve wrong by {facts['error']:.0e}", remedy)
    elif facts["threads"] < 2:
        remedy = "install it again with CC naming a compiler that has OpenMP, and unset OMP_THREAD_LIMIT"
        yield Finding(NOTE, "pcstrum", f"{about} works, but on one thread only", remedy)
    else:
        yield Finding(OK, "pcstrum", f"{about}; a test solve on two threads is right")


def _petsc(libraries: list[dict[str, Any]]) -> Iterator[Finding]:
    if not find_spec("petsc4py"):
        if os.environ.get("PETSC_DIR") and not os.path.isdir(os.environ["PETSC_DIR"]):
            yield Finding(
                BROKEN, "PETSc", f"PETSC_DIR is {os.environ['PETSC_DIR']}, which does not exist", "unset it"
            )
        else:
            yield Finding(NOTE, "PETSc", "no petsc4py: solve and tune use SciPy instead", _GET_PETSC)
        yield Finding(NOTE, "MPI", "none without PETSc, so everything runs on one rank")
        return
    try:
        facts = _probe("petsc")
    except ProbeFailed as error:
        yield Finding(BROKEN, "PETSc", f"petsc4py does not work: {error}", _petsc_remedy(str(error)))
        return
    libraries += facts["libraries"]
    seen = "{version}, {scalar}, {index_bits}-bit indices, in {folder}".format(**facts)
    seen += f"; with {', '.join(facts['packages']) or 'no external solvers'}"
    if facts["converged"]:
        yield Finding(OK, "PETSc", seen)
    else:
        remedy = "look for stray options in PETSC_OPTIONS and .petscrc, and run pcstrum solve P3D:8 -ksp_view"
        yield Finding(BROKEN, "PETSc", f"{seen}; a test solve does not converge", remedy)
    yield _mpi(facts["mpi"])


def _petsc_remedy(error: str) -> str:
    if "numpy" in error.lower():
        return 'it was built for another NumPy: pip install "numpy<2" scipy, or build petsc4py again'
    if "PETSC_DIR" in os.environ or "PETSC_ARCH" in os.environ:
        return "unset PETSC_DIR and PETSC_ARCH, or let them name the PETSc that petsc4py was built for"
    return _GET_PETSC


def _mpi(petsc_mpi: str) -> Finding:
    if petsc_mpi == "none":
        return Finding(NOTE, "MPI", "PETSc was built without MPI", "for several ranks, build it with one")
    rebuild = (
        "pip install --force-reinstall --no-binary mpi4py mpi4py, with MPICC naming the mpicc of PETSc's MPI"
    )
    if not find_spec("mpi4py"):
        return Finding(NOTE, "MPI", f"{petsc_mpi}, but no mpi4py, which several ranks need", rebuild)
    if not (launcher := shutil.which("mpiexec")):
        return Finding(
            NOTE, "MPI", f"{petsc_mpi}, but no mpiexec on PATH", "add that MPI's bin folder to PATH"
        )
    try:
        binding = _probe("mpi4py")
    except ProbeFailed as error:
        return Finding(BROKEN, "MPI", f"mpi4py does not work: {error}", rebuild)
    if binding["mpi"] != petsc_mpi:
        return Finding(BROKEN, "MPI", f"PETSc uses {petsc_mpi}, but mpi4py {binding['mpi']}", rebuild)
    remedy = f"put the mpiexec of {petsc_mpi} first on PATH"
    try:
        if _probe("ranks", ranks=2)["size"] != 2:
            return Finding(BROKEN, "MPI", f"{launcher} starts processes that do not find each other", remedy)
    except ProbeFailed as error:
        return Finding(BROKEN, "MPI", f"{launcher} cannot start two ranks: {error}", remedy)
    seen = f"{petsc_mpi}, mpi4py {binding['version']}; {launcher} starts two ranks"
    if "Open MPI" in petsc_mpi and os.getuid() == 0 and "OMPI_ALLOW_RUN_AS_ROOT" not in os.environ:
        return Finding(NOTE, "MPI", seen, "as root, give mpiexec --allow-run-as-root")
    return Finding(OK, "MPI", seen)


def _blas(libraries: list[dict[str, Any]]) -> Iterator[Finding]:
    found = {each["filepath"]: each for each in libraries if each["user_api"] == "blas"}
    for path, each in found.items():
        kind = " ".join(filter(None, (each["internal_api"], each["version"], each.get("architecture"))))
        yield Finding(OK, "BLAS", f"{kind}, threads {each['num_threads']}, {path}")
    if libraries and not found:
        remedy = "the reference BLAS is many times slower: use SciPy's wheel, or install OpenBLAS"
        yield Finding(NOTE, "BLAS", "none of OpenBLAS, MKL, BLIS and FlexiBLAS is loaded", remedy)


def _probe(name: str, ranks: int = 1) -> dict[str, Any]:
    show_progress(f"trying {name}")
    try:
        child = run_module(probes.__name__, name, ranks=ranks, seconds=_PROBE_SECONDS)
    except subprocess.TimeoutExpired:
        raise ProbeFailed(f"no answer in {_PROBE_SECONDS} s") from None
    answers = [line for line in child.stdout.splitlines() if line.startswith('{"')]
    if child.returncode or not answers:
        raise ProbeFailed(last_words(child))
    return json.loads(answers[-1])


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "(no version found)"
