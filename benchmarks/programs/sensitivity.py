"""Prints what one solve of a stored system costs with each threshold of the first plan halved and doubled.

The cost is the time against that with the thresholds as they are. It is 1 where the plan stays the same.
"""

from __future__ import annotations

import time
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cache
from unittest import mock

from common import TOLERANCE, arguments, read, report
from peers import fgmres
from threadpoolctl import threadpool_limits

import pcstrum
from pcstrum._policy import choices, thresholds

NAMES = (
    "COMPRESSIBLE_INTENSITY DEAR_INTENSITY SMALL_FLOPS USUAL_SIZE HARMLESS_CONTRAST LEAST_HALF_RTOL "
    "SOFTEST.half SOFTEST.single SOFTEST.mixed KINDS.rtol KINDS.least_rtol KINDS.min_separator"
).split()


def moved(name: str, factor: float) -> AbstractContextManager:
    table, _, key = name.partition(".")
    if table == "SOFTEST":
        return mock.patch.dict(thresholds.SOFTEST, {key: factor * thresholds.SOFTEST[key]})
    if table == "KINDS":
        value = getattr(kind := thresholds.KINDS["blr"], key)
        value = tuple(int(factor * each) for each in value) if key == "min_separator" else factor * value
        return mock.patch.dict(thresholds.KINDS, blr=replace(kind, **{key: value}))
    return mock.patch.object(thresholds, name, factor * getattr(thresholds, name))


def main() -> None:
    a, extras = read(arguments()[0])
    b, task = extras["rhs"].astype(a.dtype), pcstrum.factorize(a)._solver._task
    threadpool_limits(1, "blas")

    def plan() -> tuple[object, ...]:
        first = choices.first_plan(task)
        return first.compression, first.precision, first.rtol, first.min_separator

    def seconds(context: AbstractContextManager) -> float:
        with context:
            start = time.perf_counter()
            fgmres(a, b, pcstrum.factorize(a).solve, TOLERANCE, 300)
            return time.perf_counter() - start

    usual, own, costs = [seconds(nullcontext())], plan(), {}
    timed = cache(lambda _: seconds(nullcontext()))
    for name in NAMES:
        for factor in (0.5, 2):
            with moved(name, factor):
                costs[f"{name} {factor}"] = None if plan() == own else timed(plan())
    usual.append(seconds(nullcontext()))
    report(
        costs={name: 2 * each / sum(usual) if each else 1.0 for name, each in costs.items()}, usual_s=usual
    )


if __name__ == "__main__":
    main()
