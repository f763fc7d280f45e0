"""Under the host's resource limits the solver works or raises. It never spins, and never ends the process."""

from pathlib import Path

import pytest

from support.processes import python, succeeded

OUTCOMES = {
    "first_call": "MemoryError solved",
    "several_threads": "MemoryError solved",
    "solve_after_fork": "MemoryError solved",
    "several_callers": "MemoryError solved",
    "metis": "MemoryError solved",
    "save_and_load": "MemoryError solved",
    "no_more_processes": "factorize:1 metis:MemoryError solve:MemoryError",
    "no_more_files": "OSError solved",
    "small_files": "OSError",
}


def outcomes(case, **variables):
    if "asan" in Path("/proc/self/maps").read_text():
        pytest.skip("AddressSanitizer does not bear these limits")
    return succeeded(python(Path(__file__).with_name("limited.py"), case, **variables)).strip()


@pytest.mark.parametrize("case", OUTCOMES)
def test_a_limit_is_met_or_reported(case):
    assert outcomes(case) == OUTCOMES[case]


@pytest.mark.parametrize("case", ["first_call", "no_more_processes"])
def test_with_a_blas_that_has_threads_of_its_own(case):
    assert outcomes(case, OPENBLAS_NUM_THREADS="2") == OUTCOMES[case]


def test_with_large_stacks():
    assert outcomes("solve_after_fork", OMP_STACKSIZE="100M") == "MemoryError"
