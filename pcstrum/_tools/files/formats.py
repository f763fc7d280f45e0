"""Tells the formats apart by their content, through any compression or archive around them."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import tarfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any

from pcstrum._tools.files import (
    columns,
    harwell_boeing,
    matlab,
    matrix_market,
    numpy_files,
    petsc_binary,
    text,
)
from pcstrum._tools.files.contents import BadFile, Contents, UnknownFormat
from pcstrum._tools.files.encodings import normalized

Reader = Callable[[bytes], Contents]

_HEAD_BYTES = 1 << 14  # all that is read of a file in no known format
_MOST_WRAPPINGS = 4
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\0": lzma}


def read_stream(stream: IO[bytes], scalar: str | None = None, wrappings: int = 0) -> Contents:
    """The arrays in a file. `scalar` settles the type of those in a PETSc binary file."""
    try:
        head = stream.read(_HEAD_BYTES)
        reader = _reader_for(head, scalar, wrappings)
        with warnings.catch_warnings(action="ignore"):
            return reader(head + stream.read())
    except (BadFile, MemoryError):
        raise
    except EOFError:
        raise BadFile("it is truncated: the compressed data ends early") from None
    except Exception as error:  # the libraries meet damage with errors of any kind
        raise BadFile(f"it is truncated or damaged ({str(error)[:100] or type(error).__name__})") from error


def _reader_for(head: bytes, scalar: str | None, wrappings: int) -> Reader:
    if not head.strip():
        raise UnknownFormat("it is empty")
    if wrappings > _MOST_WRAPPINGS:
        raise BadFile(f"it is packed more than {_MOST_WRAPPINGS} times over")
    unwrap = partial(read_stream, scalar=scalar, wrappings=wrappings + 1)
    for signature, compression in _COMPRESSIONS.items():
        if head.startswith(signature):
            return lambda data: unwrap(compression.open(io.BytesIO(data)))  # noqa: B023
    if head[257:262] == b"ustar":
        return partial(_read_archive, read_member=unwrap)
    if head.startswith(b"PK\3\4"):
        return numpy_files.read_npz
    if head.startswith(b"\x93NUMPY"):
        return numpy_files.read_npy
    if petsc_binary.recognizes(head):
        return partial(petsc_binary.read, scalar=scalar)
    if matlab.recognizes(head):
        return matlab.read
    for recognizes, read in [
        (matrix_market.recognizes, matrix_market.read),
        (harwell_boeing.recognizes, harwell_boeing.read),
        (matrix_market.has_late_banner, matrix_market.refuse_title),
        (columns.recognizes, _read_columns),
    ]:
        if recognizes(normalized(head)):
            return lambda data: read(normalized(data))  # noqa: B023
    raise UnknownFormat(
        "it is no Matrix Market, Harwell-Boeing, Rutherford-Boeing, PETSc binary, NumPy or MATLAB file, "
        f"nor a column of numbers: {_telling_line(normalized(head))}"
    )


def _read_columns(data: bytes) -> Contents:
    """Any text with a line of numbers comes here, so one that fails may be of another kind altogether."""
    try:
        return columns.read(data)
    except BadFile as error:
        raise UnknownFormat(str(error)) from None


def _telling_line(head: bytes) -> str:
    """The first that may have been meant as numbers, below one that may be a heading."""
    lines = [(number, line) for number, line in enumerate(head.split(b"\n"), 1) if line.strip()] or [(1, b"")]
    with_digits = (each for each in lines[1:] if re.search(rb"(?<![A-Za-z])\d", each[1]))
    number, line = lines[0] if b"\0" in head else next(with_digits, lines[0])
    return f"line {number} starts with {text.quoted(line[:30])}"


def _read_archive(data: bytes, read_member: Callable[[IO[bytes]], Contents]) -> Contents:
    """The arrays of the members that have a known format, named after those members."""
    found: dict[str, Contents] = {}
    unread = ""
    with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
        for name, member in _useful_members(archive):
            try:
                contents = read_member(archive.extractfile(member) or io.BytesIO())
            except BadFile as error:
                if isinstance(error, UnknownFormat) and name != "b":
                    unread = unread or f"; {member.name}: {error}"
                    continue
                raise BadFile(f"{member.name}: {error}") from error
            found[member.name if name in found else name] = contents
    if not found:
        raise BadFile(f"it is an archive without a matrix{unread}")
    arrays = {
        name if len(contents.arrays) == 1 else f"{name}.{inner}": array
        for name, contents in found.items()
        for inner, array in contents.arrays.items()
    }
    formats = [each.format for each in found.values() if each.format != columns.FORMAT] or [columns.FORMAT]
    return Contents(found["A"].format if "A" in found else formats[-1], arrays)


def _useful_members(archive: tarfile.TarFile) -> Iterator[tuple[str, tarfile.TarInfo]]:
    """The SuiteSparse collection packs NAME.mtx, its right-hand side NAME_b.mtx, and other NAME_* files."""
    members = [(PurePosixPath(each.name.removesuffix(".gz")).stem, each) for each in archive if each.isfile()]
    stems = {stem for stem, _ in members}
    for stem, member in members:
        if stem.endswith("_b") and stem.removesuffix("_b") in stems:
            yield "b", member
        elif not stem.startswith((".", *(f"{other}_" for other in stems))):
            yield "A" if f"{stem}_b" in stems else stem, member
