"""A progress bar on standard error, for set-ups that turn out to be long."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_WIDTH = 30
_PATIENCE = 1.0  # seconds before anything is shown


@contextmanager
def progress_bar(fraction_done: Callable[[], float]) -> Iterator[Callable[[], None]]:
    """Yields the function to call now and then."""
    start, shown = time.monotonic(), -1

    def draw(percent: int) -> None:
        bar = "#" * (percent * _WIDTH // 100)
        print(f"\rpcstrum: factoring [{bar:<{_WIDTH}}] {percent:3}%", end="", file=sys.stderr, flush=True)

    def update() -> None:
        nonlocal shown
        if time.monotonic() - start >= _PATIENCE and (percent := int(100 * fraction_done())) > shown:
            shown = percent
            draw(percent)

    try:
        yield update
        if shown >= 0:
            draw(100)
    finally:
        if shown >= 0:
            print(file=sys.stderr)
