"""Files whose checksums are right, but whose contents do not fit together."""

import copy
import warnings
from collections import Counter
from functools import cache

import numpy as np
import pytest

import pcstrum
from pcstrum._solver.saved.container import as_bytes, read

from support.numerics import random
from support.saved_samples import SAMPLES
from support.systems import diffusion

CASES = {**SAMPLES, "floating": (lambda: diffusion(5, fixed=False), {"compression": "none"})}
every_case = pytest.mark.parametrize("name", CASES)


@cache
def contents(name):
    make, options = CASES[name]
    return read(np.frombuffer(pcstrum.factorize(make(), **options).__reduce__()[1][0], np.uint8))


def is_refused(facts, arrays):
    """If it loads, it must bear being used, whatever the numbers."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            factors = pcstrum._unpickle(as_bytes(facts, arrays))
        except ValueError as error:
            assert str(error).startswith("a pickle: ")
            return True
        for trans, columns in [("N", 1), ("T", 1), ("H", 3)]:
            factors.solve(random((factors.stats.rows, columns)), trans)
    return False


def changed(array, place, rng):
    array, old = array.copy(), int(array.flat[place])
    values = [old - 1, old + 1, 0, 2 * old + 2, -1, 1000, 2**31 - 1, -(2**31)]
    array.flat[place] = np.array(rng.choice([value for value in values if value != old])).astype(array.dtype)
    return array


@every_case
def test_changed_numbers_in_the_fronts(name):
    (facts, arrays), rng = contents(name), np.random.default_rng(0)
    words = arrays["fronts"][: len(arrays["fronts"]) // 4 * 4].view(np.int32)
    is_small = (0 < words) & (words < 1000)  # counts, shapes and indices, and the flags beside them
    places = np.flatnonzero(is_small | np.roll(is_small, -1))
    tail, outcomes = arrays["fronts"][4 * len(words) :], Counter()
    for place in rng.choice(places, 400):
        fronts = np.append(changed(words, place, rng).view(np.uint8), tail)
        outcomes[is_refused(facts, arrays | {"fronts": fronts})] += 1
    assert outcomes[True] > 100  # the others hit numbers that any value suits


@every_case
def test_changed_indices(name):
    (facts, arrays), rng = contents(name), np.random.default_rng(0)
    for key, array in arrays.items():
        for place in rng.integers(array.size, size=15) if array.dtype.kind == "i" and array.size else ():
            refused = is_refused(facts, arrays | {key: changed(array, place, rng)})
            assert refused or key not in ("order", "column_order", "pivot_start", "update_start"), key


@every_case
def test_arrays_of_another_shape_or_type_or_missing(name):
    facts, arrays = contents(name)
    for key in arrays.keys() - {"ritz_values"}:
        array = arrays[key]
        other = array.real.astype(np.int32 if array.dtype != np.int32 else np.int64)
        for wrong in (
            np.resize(array, (len(array) + 1, *array.shape[1:])),
            array.reshape(1, array.size),
            other,
        ):
            assert is_refused(facts, arrays | {key: wrong}), key
        refused = is_refused(facts, {each: arrays[each] for each in arrays if each != key})
        assert refused or key in ("column_order", "right"), key


@pytest.mark.parametrize(("name", "other"), [("blr", "scaled"), ("scaled", "randomized")])
def test_the_fronts_of_another_file(name, other):
    facts, arrays = contents(name)
    assert is_refused(facts, arrays | {"fronts": contents(other)[1]["fronts"]})


def test_real_fronts_under_a_complex_matrix():
    facts, arrays = contents("matched")
    fronts = arrays["fronts"].copy()
    fronts[0] += 2
    widened = {key: arrays[key].astype(complex) for key in ("data", "fingerprint")}
    assert is_refused(facts, arrays | widened) and is_refused(facts, arrays | widened | {"fronts": fronts})


@pytest.mark.parametrize("name", ["delayed", "floating"])
def test_changed_facts(name):
    facts, arrays = contents(name)
    paths = [(group, key) for group in facts if isinstance(facts[group], dict) for key in facts[group]]
    for *group, key in [*paths, *((key,) for key in facts)]:
        for value in (None, -1, 10**30, "hermitian", [], {"a": 1}, True):
            garbled = copy.deepcopy(facts)
            (garbled[group[0]] if group else garbled)[key] = value
            refused = is_refused(garbled, arrays)
            assert refused or (*group, key) not in [("stats", "rows"), ("plan", "compression")], value
