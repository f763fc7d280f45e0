"""Ranks on hosts that have only TCP between them: network namespaces, with their own names and /tmp."""

import re
import shutil
import sys
from pathlib import Path

import pytest

import pcstrum

from support.placement import NO_OTHER_BOUNDS
from support.processes import ROOT, mpi_vendor, run_program, succeeded

SCRIPT = Path(__file__).resolve().with_name("hosts_apart.sh")
CASES = (
    "nothing_in_common without_variables compressed_factors sub_communicators failures "
    "files_on_each_host traffic"
).split()
LOGIN = {
    "OMPI_MCA_plm_rsh_agent": f"sh {SCRIPT}",
    "OMPI_MCA_plm_rsh_no_tree_spawn": "1",
    "PRTE_MCA_plm_ssh_agent": f"sh {SCRIPT}",
    "PRTE_MCA_plm_ssh_no_tree_spawn": "1",
    "HYDRA_LAUNCHER": "rsh",
    "HYDRA_LAUNCHER_EXEC": str(SCRIPT),
}
TCP = {"OMPI_MCA_btl": "tcp,self", "UCX_TLS": "tcp,self", "FI_PROVIDER": "tcp"}


def mpich_network():
    """Over UCX's TCP, MPICH 5.0 hangs in PETSc's own assembly of a matrix."""
    has_libfabric = shutil.which("mpichversion") and re.search(
        "Device:.*ofi", run_program("mpichversion").stdout
    )
    return {"MPIR_CVAR_CH4_NETMOD": "ofi"} if has_libfabric else {}


def needed_from_tmp():
    paths = ROOT, pcstrum.__file__, sys.prefix, sys.base_prefix, shutil.which("mpiexec")
    parts = [Path(path).resolve().parts for path in paths]
    return " ".join({each[2] for each in parts if each[1:2] == ("tmp",)})


def test_four_ranks_on_three_hosts():
    pytest.importorskip("mpi4py")
    if mpi_vendor() == "other":
        pytest.skip("an mpiexec of neither Open MPI nor MPICH")
    launch = "mpiexec", "-host", "host1:2,host2:1,host3:1", "-n", 4, "--bind-to", "none"
    program = sys.executable, SCRIPT.with_name("placement_cases.py"), *CASES
    variables = LOGIN | TCP | mpich_network() | NO_OTHER_BOUNDS | {"KEEP": needed_from_tmp()}
    result = run_program("sh", SCRIPT, "cluster", 3, *launch, *program, **variables)
    if result.returncode == 77:
        pytest.skip(f"network namespaces need root, unshare and iproute2: {result.stdout.strip()}")
    assert succeeded(result).count("passed ") == len(CASES), result.stdout
