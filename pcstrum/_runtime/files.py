"""Files that are written whole or not at all."""

from __future__ import annotations

import os
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """An empty draft, which takes the file's place if the block ends well."""
    draft = draft_of(path)
    try:
        with draft.open("w+b") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(os.path.realpath(path))
    finally:
        draft.unlink(missing_ok=True)


def draft_of(path: Path) -> Path:
    """Beside the file that a link leads to, so that a rename can put it in place."""
    writer = f"{os.uname().nodename}-{threading.get_native_id()}"
    return Path(os.path.realpath(path)).with_name(f".pcstrum-{writer}.part")


def is_device(path: Path) -> bool:
    """Such as /dev/null or a pipe, which a rename would replace."""
    return path.exists() and not path.is_file()
