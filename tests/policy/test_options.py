import dataclasses
import runpy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcstrum._policy.options import DECLARATIONS, Options, spell

from support.processes import ROOT

ACCEPTED = [
    ("compression", "scaled", "scaled"),
    ("rtol", 0, 0.0),
    ("rtol", np.float32(0.5), 0.5),
    ("rtol", "auto", None),
    ("atol", 1e-300, 1e-300),
    ("switch_level", np.int64(0), 0),
    ("threads", 64, 64),
    ("grid", "4,5", (4, 5, 1)),
    ("grid", [4, 5, 6], (4, 5, 6)),
    ("grid", np.array([4, 5, 6]), (4, 5, 6)),
    ("max_memory", "8G", 8 << 30),
    ("max_memory", "1.5 kib", 1536),
    ("max_memory", "100B", 100),
    ("max_memory", 8e9, 8 * 10**9),
    ("progress", np.True_, True),
]
REFUSED = {
    "compression": ["hss", None, 1, ["none"]],
    "rtol": [1, -1e-9, float("nan"), "0.1", True, 0.1j, 10**400],
    "atol": [-1, float("inf")],
    "switch_level": [-1, 2.0, True, 2**31],
    "min_separator": [0],
    "leaf_size": [1, 2**31 - 1],
    "seed": [None, -1],
    "threads": [0, 65],
    "grid": ["4", "4,x", "4,5,6,7", (0, 3), (-2, -3), (2.0, 3), (2**16, 2**16), 7, b"ab", np.array(3)],
    "max_memory": ["", "G", "8X", "-1G", "nanG", "infG", 0, 2**63, True],
    "progress": [1, "yes", None],
}


@pytest.mark.parametrize(("name", "value", "stored"), ACCEPTED)
def test_values_are_stored_in_one_form_that_survives_a_command_line(name, value, stored):
    found = getattr(Options(**{name: value}), name)
    assert found == stored and type(found) is type(stored)
    assert DECLARATIONS[name].check(spell(found), from_text=True) == stored


@pytest.mark.parametrize("name", REFUSED)
def test_refusal_names_option_value_and_range(name):
    for value in REFUSED[name]:
        with pytest.raises(ValueError) as refusal:
            Options(**{name: value})
        assert all(part in str(refusal.value) for part in (name, repr(value), str(DECLARATIONS[name].domain)))


@given(st.sampled_from(list(DECLARATIONS)), st.text() | st.text("0123456789,.-eGinfa"))
def test_any_text_is_refused_by_name_or_gives_a_valid_value(name, text):
    try:
        value = DECLARATIONS[name].check(text, "-label", from_text=True)
    except ValueError as refusal:
        assert "option -label is" in str(refusal)
    else:
        assert getattr(Options(**{name: value}), name) == value


def test_unknown_name_gets_the_nearest():
    with pytest.raises(ValueError, match="'leafsize'; the nearest is 'leaf_size'"):
        Options(leafsize=64)


def test_options_are_frozen_and_copies_are_validated():
    options = Options(grid="3,4")
    with pytest.raises(dataclasses.FrozenInstanceError):
        options.rtol = 0.5
    assert dataclasses.replace(options, rtol=0.5) == Options(grid=(3, 4, 1), rtol=0.5)
    with pytest.raises(ValueError, match="rtol"):
        dataclasses.replace(options, rtol=2)


def test_reference_page_is_current(capsys):
    runpy.run_path(str(ROOT / "scripts/options_page.py"), run_name="__main__")
    assert capsys.readouterr().out == (ROOT / "docs/options.md").read_text(), "run `make docs`"
