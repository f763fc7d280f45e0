"""What the commands say: warnings, a line of progress, quantities and tables."""

from __future__ import annotations

import json
import math
import os
import sys
from collections.abc import Sequence
from typing import Any

_CLEAR_LINE = "\r\x1b[K"


def printable(text: object) -> str:
    """One line without control characters, whatever a file or its name holds."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(text))


def is_interactive() -> bool:
    return sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def show_progress(text: str = "") -> None:
    """Replace the line of progress on a terminal; no text erases it."""
    if is_interactive():
        room = (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1
        print(f"{_CLEAR_LINE}{printable(text)[:room]}\r", end="", file=sys.stderr, flush=True)


def complain(message: object) -> None:
    show_progress()
    print(f"pcstrum: {printable(message)}", file=sys.stderr, flush=True)


def warn(message: str) -> None:
    complain(f"warning: {message}")


def say(*lines: str) -> None:
    show_progress()
    print(*map(printable, lines), sep="\n", flush=True)


def reserve_stdout() -> int:
    """Send all that is printed from now on, by PETSc too, to standard error. Returns the former output."""
    reserved = os.dup(1)
    os.dup2(2, 1)
    return reserved


def print_json(value: Any, descriptor: int) -> None:
    show_progress()
    with open(descriptor, "w") as stream:
        print(json.dumps(_plain(value), indent=2), file=stream)


def _plain(value: Any) -> Any:
    """Named tuples become objects, and NaN and Inf, which JSON lacks, become null."""
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def in_seconds(seconds: float) -> str:
    return f"{seconds:.{3 if seconds < 1 else 2 if seconds < 100 else 0}f} s"


def in_bytes(size: float) -> str:
    power = min(int(math.log(max(size, 1), 1024)), 4)
    return f"{size / 1024**power:.1f} {('B', 'KiB', 'MiB', 'GiB', 'TiB')[power]}"


def table(rows: Sequence[Sequence[str]], alignment: str) -> list[str]:
    """Lines with aligned columns; `alignment` has a < or > for each."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    return [
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, alignment, widths)).rstrip()
        for row in rows
    ]
