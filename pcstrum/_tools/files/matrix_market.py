"""The Matrix Market format.

SciPy's reader does not serve here: it takes "1,5" for 1, trusts the header with its allocations, and
crashes the process on some truncated files.
"""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pcstrum._tools.files.contents import (
    MIRRORS,
    BadEntry,
    BadFile,
    Contents,
    UnknownFormat,
    from_triplets,
    mirrored,
    require_shape,
)
from pcstrum._tools.files.text import as_complex, line_at, line_of_row, number_table, quoted
from pcstrum._tools.terminal import warn

_BANNER = re.compile(rb"\s*%+[ \t]*MatrixMarket(.*)", re.IGNORECASE)
_NUMBERS_PER_VALUE = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_QUALIFIERS = {
    "object": ["matrix", "vector"],
    "format": ["coordinate", "array"],
    "field": list(_NUMBERS_PER_VALUE),
    "symmetry": ["general", *MIRRORS],
}


def recognizes(text: bytes) -> bool:
    return _BANNER.match(text) is not None


def has_late_banner(text: bytes) -> bool:
    return re.search(rb"(?im)^[^#%\n]*%%MatrixMarket[ \t]", text) is not None


def refuse_title(text: bytes) -> Contents:
    start = len(text) - len(text.lstrip())
    title = quoted(text[start:].partition(b"\n")[0])
    raise UnknownFormat(
        f"line {line_at(text, start)}: {title} stands before Matrix Market's banner: remove it"
    )


def read(text: bytes) -> Contents:
    lines = io.BytesIO(text)
    with _in_the_last_line(text, lines):
        kind, layout, field, symmetry = _qualifiers(next(line for line in lines if line.strip()))
    sides = 2 if kind == "matrix" else 1
    indices = sides if layout == "coordinate" else 0
    with _in_the_last_line(text, lines):
        sizes = _sizes(lines, sides + bool(indices))
        shape = (sizes[0], sizes[1] if kind == "matrix" else 1)
        require_shape(*shape)
    diagonal = int(symmetry == "skew-symmetric")  # the first one that an array stores
    if indices:
        count = sizes[-1]
    elif symmetry == "general":
        count = shape[0] * shape[1]
    else:
        count = (shape[0] - diagonal) * (shape[0] - diagonal + 1) // 2

    first_line, body = line_at(text, lines.tell()), lines.read()
    table = _entries(body, count, indices + _NUMBERS_PER_VALUE[field], first_line)
    if field == "pattern":
        values = np.ones(count)
    else:
        values = as_complex(table[:, indices:]) if field == "complex" else table[:, indices].copy()
    if "integer" in field and (broken := values % 1 > 0).any():  # 1.500 may be meant as 1500
        line, value = line_of_row(body, int(broken.argmax()), first_line), values[broken.argmax()]
        warn(f"the banner promises integers, but line {line} is read as {value:.15g}")

    if indices:
        try:
            half = from_triplets(shape, table[:, 0], table[:, 1] if sides == 2 else np.ones(count), values, 1)
        except BadEntry as error:
            raise BadFile(f"line {line_of_row(body, error.entry, first_line)}: {error}") from None
    elif symmetry == "general":
        return Contents("Matrix Market", {"A": values.reshape(shape, order="F")})
    else:
        columns, rows = np.triu_indices(shape[0], diagonal)
        half = from_triplets(shape, rows, columns, values, 0)
    return Contents("Matrix Market", {"A": mirrored(half, symmetry)})


@contextmanager
def _in_the_last_line(text: bytes, lines: io.BytesIO) -> Iterator[None]:
    """Errors name the line that was read last."""
    try:
        yield
    except BadFile as error:
        raise BadFile(f"line {line_at(text, lines.tell() - 1)}: {error}") from None


def _qualifiers(banner: bytes) -> list[str]:
    words = _BANNER.sub(rb"\1", banner).decode("latin-1").lower().split()
    if len(words) != len(_QUALIFIERS):
        raise BadFile(f"its banner {quoted(banner)} must give an object, a format, a field and a symmetry")
    for word, (name, known) in zip(words, _QUALIFIERS.items()):
        if word not in known:
            raise BadFile(f"its banner has the {name} {word[:20]!r}, which is none of {', '.join(known)}")
    if words[1:3] == ["array", "pattern"]:
        raise BadFile("its banner calls it an array and a pattern, which leaves nothing to store")
    return words


def _sizes(lines: io.BytesIO, count: int) -> list[int]:
    for line in lines:
        if words := line.partition(b"%")[0].split():
            if len(words) != count or not all(word.isdigit() and len(word) < 40 for word in words):
                raise BadFile(f"its line of sizes is {quoted(line)}, but must be {count} whole numbers")
            return [int(word) for word in words]
    raise BadFile("it is truncated: the line of sizes is missing")


def _entries(body: bytes, count: int, width: int, first_line: int) -> np.ndarray:
    table = number_table(body, width, first_line)
    if len(table) == count:
        return table
    cause = f"its header promises {count} entries, but it holds {len(table)}"
    if len(table) > count:
        raise BadFile(f"line {line_of_row(body, count, first_line)} is one too many: {cause}")
    last = first_line + body.rstrip().count(b"\n") - (not body.strip())
    raise BadFile(f"it is truncated after line {last}: {cause}")
