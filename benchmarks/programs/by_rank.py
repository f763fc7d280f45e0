"""What each rank spends on pcstrum's set-up, in terms that hold even if the ranks share cores."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

from common import resident_gb
from petsc4py import PETSc

import pcstrum._petsc.pc  # noqa: F401  (so that importing does not count)
from pcstrum._distributed import ranks, trees  # noqa: F401
from pcstrum._distributed.analysis import driver  # noqa: F401
from pcstrum._distributed.traffic import Traffic
from pcstrum._solver.builder import Builder


def counted_set_up(ksp: PETSc.KSP, baseline: float) -> dict[str, Any]:
    """The analysis is all of the set-up but the numeric factorization and the trial.

    Its work is CPU time, less that spent waiting for the other ranks to reach a collective call.
    """
    spent, agree, timing = Counter[str](), ranks.MpiRanks.agree, Builder.timing
    sent, traffic = Counter[str](), Traffic()

    def work() -> float:
        return time.process_time() - spent["waiting"]

    def timed_agree(*arguments: Any) -> None:
        start = time.process_time()
        agree(*arguments)
        spent["waiting"] += time.process_time() - start

    @contextmanager
    def timed_phase(builder: Builder, phase: str) -> Iterator[None]:
        start, before = work(), traffic.sent
        with timing(builder, phase):
            yield
        sent[phase] += traffic.sent - before
        spent[phase] += work() - start

    start = work()
    with (
        mock.patch.object(ranks.MpiRanks, "agree", timed_agree),
        mock.patch.object(Builder, "timing", timed_phase),
        mock.patch.object(ranks, "Traffic", lambda: traffic),
    ):
        ksp.setUp()
    context = ksp.pc.getPythonContext()
    own = {
        "analysis_work_s": work() - start - spent["factor"] - spent["trial"],
        "peak_mb": 1024 * (resident_gb("VmHWM") - baseline),
        "factor_mb": context.stats.local_factor_bytes / 2**20,
        "analysis_sent_mb": (traffic.sent - sent["factor"] - sent["trial"]) / 2**20,
        "factor_sent_mb": sent["factor"] / 2**20,
        "received_mb": traffic.received / 2**20,
    }
    comm = ksp.comm.tompi4py()
    return {name: comm.allgather(value) for name, value in own.items()}
