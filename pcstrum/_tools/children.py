"""Child processes of Python, on one rank or under an mpiexec of their own, that never outlive the command."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pcstrum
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
_SECONDS_TO_END = 5


def run_module(module: str, *words: str, ranks: int = 1, seconds: float) -> subprocess.CompletedProcess[str]:
    """Run a module of this pcstrum. Raises TimeoutExpired after `seconds`."""
    command = [sys.executable, "-P", "-m", module, *words]
    if ranks > 1:
        command = ["mpiexec", "-n", str(ranks), *command]
    with subprocess.Popen(
        command,
        env=_environment(ranks),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        errors="replace",
        preexec_fn=_unbind if "OMPI_COMM_WORLD_SIZE" in os.environ else None,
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
    home = str(Path(pcstrum.__file__).parents[1])
    if Path(home).name not in ("site-packages", "dist-packages"):  # a checkout
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [home, environment.get("PYTHONPATH")]))
    return environment


def _unbind() -> None:
    """Open MPI has bound this rank to a core. The child may use all of those that the launcher has."""
    with suppress(OSError, AttributeError):
        launcher = int(Path(f"/proc/{os.getppid()}/stat").read_text().rpartition(")")[2].split()[1])
        os.sched_setaffinity(0, os.sched_getaffinity(launcher))


def _end(child: subprocess.Popen[str]) -> None:
    """Gently at first, so that an mpiexec can end its ranks."""
    for how in (signal.SIGTERM, signal.SIGKILL):
        if child.poll() is None:
            os.killpg(child.pid, how)
            with suppress(subprocess.TimeoutExpired):
                child.wait(_SECONDS_TO_END)
