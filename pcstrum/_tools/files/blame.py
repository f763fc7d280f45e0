"""Errors that name the file they are about."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def blaming(path: Path | str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or error}") from error
    except MemoryError as error:
        raise ValueError(f"{path}: it does not fit in memory") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
