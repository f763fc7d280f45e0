"""A quick slice of the stress test. support/stress.py runs more."""

import pytest

from support import stress
from support.host import PETSc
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
