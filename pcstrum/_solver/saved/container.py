"""Named arrays and a JSON description in one checksummed run of bytes."""

from __future__ import annotations

import json
import math
import mmap
import os
import struct
import sys
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pcstrum._runtime.cores import default_threads
from pcstrum._runtime.files import is_device, replacing
from pcstrum._runtime.limits import ulimit_rooms

MAGIC, VERSION = b"\x89pcstrum", 2
_PREAMBLE = struct.Struct("<8sIIQQ")  # those two; the checksum, the start and the length of the description
_ALIGNMENT = 64
_CHUNK = 1 << 23  # bytes that have one checksum
_DTYPES = {"|u1", "|b1", "<i4", "<u4", "<i8", "<f4", "<f8", "<c8", "<c16"}


class Generated(NamedTuple):
    """Bytes that `fill` writes straight into their place, which is full of zeros."""

    nbytes: int
    fill: Callable[[np.ndarray], object]


Sections = dict[str, np.ndarray | Generated]


def write_file(path: Path, facts: dict[str, Any], sections: Sections) -> None:
    if is_device(path):
        raise ValueError(f"{path}: the factors can be saved to a regular file only")
    try:
        with replacing(path) as stream:

            def mapped(size: int) -> np.ndarray:
                os.posix_fallocate(stream.fileno(), 0, size)  # or a full disk would show as SIGBUS
                return np.frombuffer(mmap.mmap(stream.fileno(), size), np.uint8)

            description = _write(mapped, facts, sections)[1]
            stream.seek(0, os.SEEK_END)
            stream.write(description)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None  # not the name of the draft


def as_bytes(facts: dict[str, Any], sections: Sections) -> bytes:
    return b"".join(map(memoryview, _write(lambda size: np.zeros(size, np.uint8), facts, sections)))


def _write(allocate: Callable[[int], np.ndarray], facts: dict[str, Any], sections: Sections) -> Any:
    """The preamble with the arrays, and the description that must follow them."""
    _require_little_endian()
    table: dict[str, Any] = {}
    end = _PREAMBLE.size
    for name, section in sections.items():
        start = -(-end // _ALIGNMENT) * _ALIGNMENT
        form = (
            ("|u1", [section.nbytes])
            if isinstance(section, Generated)
            else (section.dtype.str, section.shape)
        )
        table[name], end = [start, *form], start + section.nbytes
    body = allocate(end)
    for name, section in sections.items():
        if isinstance(section, Generated):
            section.fill(_array(body, *table[name]))
        else:
            _array(body, *table[name])[...] = section
    description = json.dumps({"facts": facts, "arrays": table, "checksums": _checksums(body)}).encode()
    _PREAMBLE.pack_into(body.data, 0, MAGIC, VERSION, zlib.crc32(description), end, len(description))
    return body, description


def map_file(path: Path) -> np.ndarray:
    if is_device(path):
        raise ValueError("it is not a regular file")
    with path.open("rb") as stream:
        is_empty = os.fstat(stream.fileno()).st_size == 0
        return np.frombuffer(
            b"" if is_empty else mmap.mmap(stream.fileno(), 0, prot=mmap.PROT_READ), np.uint8
        )


def read(data: np.ndarray) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The facts, and views of the arrays. Every byte is checked first."""
    _require_little_endian()
    if not len(data) or not MAGIC.startswith(data[: len(MAGIC)].tobytes()):
        raise ValueError("it does not hold factors that pcstrum has saved")
    if len(data) < _PREAMBLE.size:
        raise ValueError("it is truncated")
    _, version, checksum, start, length = _PREAMBLE.unpack_from(data.data)
    if not 1 <= version <= VERSION:
        raise ValueError(
            f"it is damaged or from a newer pcstrum: its format is {version}, not 1 to {VERSION}"
        )
    if len(data) != start + length:
        raise ValueError(f"it is truncated or damaged: it has {len(data)} bytes, not {start + length}")
    if zlib.crc32(data[start:].data) != checksum:
        raise ValueError("it is damaged: its description has the wrong checksum")
    try:
        description, body = json.loads(data[start:].tobytes()), data[:start]
    except (ValueError, RecursionError):
        raise ValueError("it is damaged: its description is not JSON") from None
    if _checksums(body) != description["checksums"]:
        raise ValueError("it is damaged: its arrays have the wrong checksum")
    return description["facts"], {name: _array(body, *entry) for name, entry in description["arrays"].items()}


def _array(body: np.ndarray, start: int, dtype: str, shape: list[int]) -> np.ndarray:
    if dtype not in _DTYPES:
        raise ValueError(f"it is damaged: an array has the unknown type {dtype!r}")
    if not all(type(number) is int and 0 <= number < 2**48 for number in (start, *shape)) or len(shape) > 2:
        raise ValueError("it is damaged: an array has an impossible start or shape")
    end = start + math.prod(shape) * np.dtype(dtype).itemsize
    if start % _ALIGNMENT or end > len(body):
        raise ValueError("it is damaged: an array is out of place")
    return body[start:end].view(dtype).reshape(shape)


def _checksums(body: np.ndarray) -> list[int]:
    chunks = [body[start : start + _CHUNK].data for start in range(_PREAMBLE.size, len(body), _CHUNK)]
    if len(chunks) < 2 or ulimit_rooms():  # a thread that cannot start would leave the pool waiting
        return list(map(zlib.crc32, chunks))
    with ThreadPoolExecutor(default_threads()) as pool:
        return list(pool.map(zlib.crc32, chunks))


def _require_little_endian() -> None:
    if sys.byteorder != "little":
        raise ValueError("saved factors need a little-endian machine")
