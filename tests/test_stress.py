"""A quick slice of the stress test. support/stress.py runs more."""

import pytest

from support import stress, stress_sequences
from support.host import COMPLEX, PETSc
from support.package import needs_headers
from support.random_systems import SHARES


@pytest.mark.parametrize("seed", range(20, 140))
def test_each_field_is_as_accurate_as_the_tolerance_suggests(seed):
    case = stress.run(seed)
    assert case.verdict == "right", case.text


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("family", SHARES)
def test_no_route_is_wrong_or_refuses_what_mumps_solves(family, seed):
    if not PETSc.Sys.hasExternalPackage("mumps"):
        pytest.skip("this PETSc has no MUMPS")
    case = stress.run_any(seed, family)
    assert case.verdict in ("right", "both fail"), case.text


@pytest.mark.skipif(COMPLEX, reason="these seeds then draw other problems")
@pytest.mark.parametrize("seed", [114337, 116376, 201369])
def test_small_fields_of_badly_scaled_systems(seed):
    case = stress.run_any(seed)
    assert case.verdict == "right", case.text


@needs_headers
def test_old_factors_solve_no_worse_than_new_ones():
    counts, faults = zip(*map(stress_sequences.run, range(30, 60)))
    assert sum(counts) > 10 and sum(faults, []) == []
