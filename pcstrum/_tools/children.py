"""Child processes of Python, on one rank or under an mpiexec of their own, that never outlive the command."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path

import pcstrum
from pcstrum._runtime.binding import binding
from pcstrum._runtime.launcher import cores_of
from pcstrum._tools.world import launched_ranks

# A child that inherited these would take itself for one of our ranks.
_LAUNCHER_PREFIXES = ("OMPI_", "PMIX_", "PMI_", "PRTE_", "ORTE_", "HYDRA_", "MPI_LOCAL")
# These ranks only sleep meanwhile, and whoever started them was allowed to.
_OPEN_MPI_PERMISSIONS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
# Open MPI would otherwise pick from all of the machine's cores, whatever its own affinity mask.
_UNBOUND = {"OMPI_MCA_hwloc_base_binding_policy": "none", "PRTE_MCA_hwloc_default_binding_policy": "none"}
_SECONDS_TO_END = 5


def run_module(module: str, *words: str, ranks: int = 1, seconds: float) -> subprocess.CompletedProcess[str]:
    """Run a module of this pcstrum. Raises TimeoutExpired after `seconds`."""
    command = [sys.executable, "-P", "-m", module, *words]
    if ranks > 1:
        command = ["mpiexec", "-n", str(ranks), *command]
    cores = binding().cores  # more than this thread's, under OpenMP's binding or Open MPI's default one
    with subprocess.Popen(
        command,
        env=_environment(ranks),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        errors="replace",
        preexec_fn=None if cores == cores_of(0) else partial(_run_on, cores),
        start_new_session=True,
    ) as child:
        try:
            output, errors = child.communicate(timeout=min(seconds, 1e6))
        finally:
            _end(child)
    return subprocess.CompletedProcess(command, child.returncode, output, errors)


def last_words(child: subprocess.CompletedProcess[str]) -> str:
    """The most telling line from a child that failed."""
    lines = [line.strip() for line in child.stderr.splitlines() if any(map(str.isalpha, line))]
    if ours := [line.removeprefix("pcstrum: ") for line in lines if line.startswith("pcstrum: ")]:
        return ours[-1]
    if child.returncode < 0:
        return f"ended by the signal {signal.Signals(-child.returncode).name}"
    return lines[-1] if lines else f"ended with the exit code {child.returncode}"


def _environment(ranks: int) -> dict[str, str]:
    environment = dict(os.environ)
    if launched_ranks() > 1 or "OMPI_COMM_WORLD_SIZE" in environment:
        environment = {
            name: text for name, text in environment.items() if not name.startswith(_LAUNCHER_PREFIXES)
        }
    if ranks > 1:
        environment = {"OPENBLAS_NUM_THREADS": "1"} | _OPEN_MPI_PERMISSIONS | environment
        if len(binding().cores) < (os.cpu_count() or 1):
            environment = _UNBOUND | environment
    home = str(Path(pcstrum.__file__).parents[1])
    if Path(home).name not in ("site-packages", "dist-packages"):  # a checkout
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [home, environment.get("PYTHONPATH")]))
    return environment


def _run_on(cores: frozenset[int]) -> None:
    with suppress(OSError):
        os.sched_setaffinity(0, cores)


def _end(child: subprocess.Popen[str]) -> None:
    """Gently at first, so that an mpiexec can end its ranks."""
    for how in (signal.SIGTERM, signal.SIGKILL):
        if child.poll() is None:
            os.killpg(child.pid, how)
            with suppress(subprocess.TimeoutExpired):
                child.wait(_SECONDS_TO_END)
