"""Files that are written whole or not at all, and temporary ones that do not pile up when runs are killed.

A draft has no name while it is written, if the file system allows that. Whatever has a name is locked by its
writer, and the system drops that lock however the writer ends. So the next writer can tell what is litter.
"""

from __future__ import annotations

import fcntl
import os
import re
import shutil
import signal
import stat
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import IO

from pcstrum._runtime.system_files import text_of

_TEMPORARY = re.compile(r"\.pcstrum-(.+)-[0-9a-f]+\.part")  # the group is the writer's machine
_SECONDS_TO_GO_STALE = 24 * 3600  # where the lock tells nothing


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """An empty draft, which takes the file's place if the block ends well."""
    target = Path(os.path.realpath(path))
    with _without_size_signal(), draft_in(target.parent) as (stream, named):
        yield stream
        stream.flush()
        os.fsync(stream.fileno())
        draft = named()
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


@contextmanager
def draft_in(folder: Path) -> Iterator[tuple[IO[bytes], Callable[[], Path]]]:
    """An empty file for the time of the block, and a function that returns a name for it."""
    _clear_litter(folder)
    with ExitStack() as stack:
        if (descriptor := _nameless_file(folder)) is None:
            descriptor, path = stack.enter_context(_claimed(folder, _new_file))
            yield stack.enter_context(open(descriptor, "w+b", closefd=False)), lambda: path
        else:
            stream = stack.enter_context(open(descriptor, "w+b"))
            yield stream, lambda: stack.enter_context(_claimed(folder, partial(_link, descriptor)))[1]


@contextmanager
def temporary_folder() -> Iterator[Path]:
    """A private one, which vanishes after the block."""
    parent = Path(tempfile.gettempdir())
    _clear_litter(parent)
    with _claimed(parent, _new_folder) as (_, path):
        yield path


def is_device(path: Path) -> bool:
    """Such as /dev/null or a pipe, which a rename would replace."""
    return path.exists() and not path.is_file()


def is_in_memory(folder: Path, root: Path = Path("/")) -> bool:
    """Whether its files take memory that the system cannot free by writing them out."""
    try:
        device = folder.stat().st_dev
    except OSError:
        return False
    mount = rf"^\d+ \d+ {os.major(device)}:{os.minor(device)} .* - ((dev)?tmpfs|ramfs|\S+ /dev/z?ram\d+) "
    return re.search(mount, text_of(root / "proc/self/mountinfo"), re.MULTILINE) is not None


def _nameless_file(folder: Path) -> int | None:
    """Network file systems have none. Naming it takes /proc."""
    with suppress(OSError, AttributeError):
        if os.path.isdir("/proc/self/fd"):
            return os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666)
    return None


def _new_file(path: Path) -> int:
    return os.open(path, os.O_CREAT | os.O_EXCL | os.O_RDWR, 0o666)


def _new_folder(path: Path) -> int:
    while True:
        path.mkdir(0o700)
        with suppress(FileNotFoundError):  # another writer has taken it for litter
            return os.open(path, os.O_RDONLY)


def _link(descriptor: int, path: Path) -> int:
    _lock(descriptor)  # first, since a file that has lost its name can never get another
    # Python follows the link only if it is given a descriptor, which the absolute path then overrides.
    os.link(f"/proc/self/fd/{descriptor}", path, src_dir_fd=descriptor)
    return os.dup(descriptor)


def _lock(descriptor: int) -> None:
    with suppress(OSError):  # where there are no locks, nobody can find it unlocked either
        fcntl.flock(descriptor, fcntl.LOCK_EX)


@contextmanager
def _claimed(folder: Path, create: Callable[[Path], int]) -> Iterator[tuple[int, Path]]:
    """A new entry of the folder, open and locked. It is removed after the block, unless it was renamed."""
    while True:
        path = folder / f".pcstrum-{_machine()}-{uuid.uuid4().hex}.part"
        with ExitStack() as stack:
            stack.callback(_remove, path)
            descriptor = create(path)
            stack.callback(os.close, descriptor)
            _lock(descriptor)
            if path.exists():  # another writer may have cleared it away before it was locked
                yield descriptor, path
                return


def _clear_litter(folder: Path) -> None:
    with suppress(OSError):
        for name in os.listdir(folder):
            if found := _TEMPORARY.fullmatch(name):
                with suppress(OSError):
                    _remove_if_abandoned(folder / name, is_local=found[1] == _machine())


def _remove_if_abandoned(path: Path, is_local: bool) -> None:
    """A shared file system may keep each machine's locks to itself, so what others wrote must be old too."""
    facts = path.lstat()
    if facts.st_uid != os.geteuid() or not (stat.S_ISREG(facts.st_mode) or stat.S_ISDIR(facts.st_mode)):
        return
    is_stale = time.time() - facts.st_mtime > _SECONDS_TO_GO_STALE
    if not (is_local or is_stale):
        return
    descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        _remove(path)
    except OSError as error:
        if is_stale and not isinstance(error, BlockingIOError):  # the file system has no locks
            _remove(path)
    finally:
        os.close(descriptor)


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()


@cache
def _machine() -> str:
    """The running kernel, which keeps the locks. Host names may be alike, or differ between containers."""
    return text_of(Path("/proc/sys/kernel/random/boot_id")).strip() or uuid.uuid4().hex


@contextmanager
def _without_size_signal() -> Iterator[None]:
    """Beyond `ulimit -f` a write fails, but also sends SIGXFSZ, which would end a C program."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGXFSZ])
    try:
        yield
    finally:
        if signal.SIGXFSZ not in before and signal.SIGXFSZ in signal.sigpending():
            signal.sigwait([signal.SIGXFSZ])
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
