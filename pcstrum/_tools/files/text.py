"""The numbers in a text file."""

from __future__ import annotations

import io
import re

import numpy as np

from pcstrum._tools.files.contents import BadFile

_FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"ee")
_BARE_EXPONENT = re.compile(rb"(\.\d+)([-+]\d{3})\b")  # Fortran drops the letter before three digits
_CHUNK_BYTES = 1 << 20
COMMENT = re.compile(rb"[%#].*")


def quoted(text: bytes) -> str:
    return repr(text.strip()[:60].decode(errors="replace"))


def number(word: bytes) -> float:
    """A number as C or Fortran writes it."""
    try:
        if b"_" not in word:
            return float(_BARE_EXPONENT.sub(rb"\1e\2", word.translate(_FORTRAN_EXPONENTS)))
    except ValueError:
        pass
    raise BadFile(f"{quoted(word)} is not a number")


def number_table(text: bytes, width: int, first_line: int = 1) -> np.ndarray:
    """`width` numbers from each line that is neither blank nor a comment."""
    stream, parts = io.BytesIO(text), [np.empty((0, width))]
    while chunk := stream.read(_CHUNK_BYTES) + stream.readline():
        table = _plain_table(chunk, width)
        parts.append(_checked_table(chunk, width, first_line) if table is None else table)
        first_line += chunk.count(b"\n")
    return np.concatenate(parts)


def _plain_table(chunk: bytes, width: int) -> np.ndarray | None:
    plain = io.BytesIO(chunk.translate(_FORTRAN_EXPONENTS))
    try:
        table = np.loadtxt(plain, comments="%", ndmin=2, encoding="latin-1")
    except ValueError:
        return None
    return table if table.shape[1] == width else None


def _checked_table(chunk: bytes, width: int, first_line: int) -> np.ndarray:
    """The slow way, which knows the rarer spellings and names the line at fault."""
    values: list[float] = []
    for index, line in enumerate(io.BytesIO(chunk), first_line):
        words = COMMENT.sub(b"", line).split()
        try:
            if words and len(words) != width:
                raise BadFile(f"{quoted(line)} has {len(words)} fields instead of {width}")
            values.extend(map(number, words))
        except ValueError as error:
            cut = "" if line.endswith(b"\n") else "; the file may be truncated"
            raise BadFile(f"line {index}: {error}{cut}") from None
    return np.reshape(values, (-1, width))


def as_complex(pairs: np.ndarray) -> np.ndarray:
    """Real and imaginary parts in turn."""
    return np.ascontiguousarray(pairs, np.float64).reshape(-1).view(np.complex128)
