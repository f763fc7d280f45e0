"""The numbers in a text file."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice

import numpy as np

from pcstrum._tools.files.contents import BadFile

_FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"ee")
_BARE_EXPONENT = re.compile(rb"(\.\d+)([-+]\d{3})\b")  # Fortran drops the letter before three digits
_CHUNK_BYTES = 1 << 20
# By commas, points, apostrophes, underscores, or the spaces and quotes beyond ASCII.
_GROUPED = re.compile(rb"[-+]?\d{1,3}(?:(?:[,.'_]|[\x80-\xff]{1,3})\d{2,3})+(?:[.,]\d*)?")
COMMENT = re.compile(rb"[%#](?!(?<=\d\.#)[A-Z]).*")  # but Windows writes infinity as 1.#INF


def quoted(text: bytes) -> str:
    return repr(text.strip()[:60].decode(errors="replace"))


def line_at(text: bytes, place: int) -> int:
    return text.count(b"\n", 0, place) + 1


def between_thousands(marks: str) -> str:
    return f"seems to have {marks} between thousands: write the numbers without them"


def number(word: bytes) -> float:
    """A number as C or Fortran writes it."""
    try:
        if b"_" not in word:
            return float(_BARE_EXPONENT.sub(rb"\1e\2", word.translate(_FORTRAN_EXPONENTS)))
    except ValueError:
        pass
    cause = f"{quoted(word)} is not a number"
    if re.fullmatch(rb"[-+]?\d*,\d+(?:[eEdD][-+]?\d+)?", word):
        cause += ": write it with a decimal point, and without any comma"
    elif _GROUPED.fullmatch(word):
        cause += f"; it {between_thousands('marks')}"
    raise BadFile(cause)


def _complex_number(word: bytes) -> complex:
    """As Python writes it."""
    with suppress(ValueError):
        if b"_" not in word:
            return complex(word.replace(b"+-", b"-").decode())
    return number(word)


def number_table(
    text: bytes, width: int, first_line: int = 1, is_complex: bool = False, as_written: bytes | None = None
) -> np.ndarray:
    """`width` numbers from each line that is neither blank nor a comment.

    If the text has been respelled, errors quote the lines `as_written`.
    """
    stream, parts, done = io.BytesIO(text), [np.empty((0, width))], 0
    while chunk := stream.read(_CHUNK_BYTES) + stream.readline():
        if (table := _plain_table(chunk, width, is_complex)) is None:
            written = islice(io.BytesIO(as_written), done, None) if as_written else io.BytesIO(chunk)
            table = _checked_table(zip(io.BytesIO(chunk), written), width, first_line + done, is_complex)
        parts.append(table)
        done += chunk.count(b"\n")
    return np.concatenate(parts)


def line_of_row(text: bytes, row: int, first_line: int) -> int:
    """That which gave this row of `number_table`."""
    lines = (
        index for index, line in enumerate(io.BytesIO(text), first_line) if COMMENT.sub(b"", line).strip()
    )
    return next(islice(lines, row, None))


def _plain_table(chunk: bytes, width: int, is_complex: bool) -> np.ndarray | None:
    plain = io.BytesIO(chunk.translate(_FORTRAN_EXPONENTS))
    try:
        table = np.loadtxt(plain, complex if is_complex else float, comments="%", ndmin=2, encoding="latin-1")
    except ValueError:
        return None
    return table if table.shape[1] == width else None


def _checked_table(
    lines: Iterable[tuple[bytes, bytes]], width: int, first_line: int, is_complex: bool
) -> np.ndarray:
    """The slow way, which knows the rarer spellings and names the line at fault."""
    values: list[complex] = []
    for index, (line, written) in enumerate(lines, first_line):
        words = COMMENT.sub(b"", line).split()
        try:
            if words and len(words) != width:
                raise BadFile(f"{quoted(written)} has {len(words)} fields instead of {width}")
            values.extend(map(_complex_number if is_complex else number, words))
        except ValueError as error:
            cut = "" if line.endswith(b"\n") else "; the file may be truncated"
            raise BadFile(f"line {index}: {error}{cut}") from None
    return np.reshape(values, (-1, width))


def as_complex(pairs: np.ndarray) -> np.ndarray:
    """Real and imaginary parts in turn."""
    return np.ascontiguousarray(pairs, np.float64).reshape(-1).view(np.complex128)
