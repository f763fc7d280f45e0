"""A quick slice of the stress test. `python tests/stress/stress.py 0 5000` runs more."""

import pytest
import stress


@pytest.mark.parametrize("seed", range(20, 140))
def test_each_field_is_as_accurate_as_the_tolerance_suggests(seed):
    case = stress.run(seed)
    assert case.verdict == "right", case.text
