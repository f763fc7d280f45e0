"""What the numerical tests share."""

from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from pcstrum._policy import thresholds
from pcstrum._policy.thresholds import KINDS

DTYPES = [np.float32, np.float64, np.complex64, np.complex128]
every_dtype = pytest.mark.parametrize("dtype", DTYPES)


@contextmanager
def as_if_large(compress=True):
    """Lower the sizes from which the defaults take single precision and compressed fronts. No option does."""
    sizes = {"SMALL_FLOPS": 0} | ({"COMPRESSIBLE_INTENSITY": 0, "DEAR_INTENSITY": 0} if compress else {})
    kinds = {name: replace(KINDS[name], min_separator=(24, 12)) for name in ("blr", "scaled")}
    with mock.patch.multiple(thresholds, **sizes), mock.patch.dict(KINDS, kinds):
        yield


def random(shape, dtype=np.float64, seed=0, order="F"):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.standard_normal(shape)
    return np.array(values, dtype, order=order)


def eps(dtype):
    return float(np.finfo(dtype).eps)


def wide(array):
    return array.astype(np.promote_types(array.dtype, np.float64))


def error(found, expected):
    return np.linalg.norm(wide(found) - expected) / max(float(np.linalg.norm(expected)), 1e-300)


def oriented(A, trans):
    return {"N": A, "T": A.T, "H": A.conj().T}[trans]
