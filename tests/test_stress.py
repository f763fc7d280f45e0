"""A quick slice of the stress test. support/stress.py runs more."""

import pytest

from support import stress


@pytest.mark.parametrize("seed", range(20, 140))
def test_each_field_is_as_accurate_as_the_tolerance_suggests(seed):
    case = stress.run(seed)
    assert case.verdict == "right", case.text
