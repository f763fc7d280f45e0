"""What Linux tells in /proc and /sys. A file that is missing or garbled tells nothing."""

from __future__ import annotations

import re
from pathlib import Path


def text_of(file: Path) -> str:
    try:
        return file.read_text(errors="surrogateescape")
    except (OSError, ValueError):
        return ""


def as_number(word: str) -> int | None:
    return int(word) if re.fullmatch(r"\s*\d{1,20}\s*", word, re.ASCII) else None


def numbers_of(file: Path) -> dict[str, int]:
    """From the lines that begin with a name and a number."""
    lines = re.findall(r"^(\w+):?[ \t]+(\d{1,20})\b", text_of(file), re.ASCII | re.MULTILINE)
    return {name: int(digits) for name, digits in lines}


def command_of(process: int) -> list[str]:
    return text_of(Path(f"/proc/{process}/cmdline")).split("\0")
