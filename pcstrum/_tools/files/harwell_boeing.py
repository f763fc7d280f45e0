"""The Harwell-Boeing and Rutherford-Boeing formats. SciPy reads only real, unsymmetric files of the first."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, cycle, islice

import numpy as np
import scipy.sparse as sp

from pcstrum._tools.files.contents import (
    BadFile,
    Contents,
    expand_pointers,
    from_triplets,
    mirrored,
    require_shape,
)
from pcstrum._tools.files.fortran import Format, formats_in
from pcstrum._tools.files.text import as_complex, quoted

# After the title: the line that counts the lines, and the one with the type and the sizes.
_HEADER = re.compile(
    rb"^[ \t]*\d+(?:[ \t]+\d+){3}(?:[ \t]+(?P<rhs_lines>\d+))?[ \t]*\n\s*"
    rb"(?P<type>[RCIPQ][SUHZR][AE])[ \t]+(?P<rows>\d+)[ \t]+(?P<columns>\d+)[ \t]+(?P<entries>\d+).*",
    re.IGNORECASE | re.MULTILINE,
)
_SYMMETRIES = {"S": "symmetric", "H": "hermitian", "Z": "skew-symmetric", "U": "general", "R": "general"}


def recognizes(text: bytes) -> bool:
    return _HEADER.search(text) is not None


def read(text: bytes) -> Contents:
    header = _HEADER.search(text)
    assert header
    field, symmetry, assembly = map(chr, header["type"].upper())
    if assembly == "E":
        raise BadFile("it holds element matrices: assemble them first")
    if field == "Q":
        raise BadFile("it holds a pattern whose values are in another file")
    shape = int(header["rows"]), int(header["columns"])
    require_shape(*shape)
    lines = (line for line in text[header.end() :].splitlines(keepends=True) if line.strip())
    formats = formats_in(next(lines, b""))
    rhs_header = next(lines, b"").upper().split() if int(header["rhs_lines"] or 0) else []
    if len(formats) < (4 if rhs_header and field != "P" else 2 if field == "P" else 3):
        raise BadFile("its header is truncated, or lacks a Fortran format")

    def values(count: int, form: Format, name: str) -> np.ndarray:
        if field == "C":
            return as_complex(_section(lines, 2 * count, form, name))
        return _section(lines, count, form, name)

    def sparse(shape: tuple[int, int], entries: int, form: Format | None) -> sp.coo_array:
        pointers = _section(lines, shape[1] + 1, formats[0], "column pointers")
        rows = _section(lines, entries, formats[1], "row indices")
        data = values(entries, form, "values") if form else np.ones(entries)
        return from_triplets(shape, rows, expand_pointers(pointers, entries, 1), data, 1)

    half = sparse(shape, int(header["entries"]), None if field == "P" else formats[2])
    arrays = {"A": mirrored(half, _SYMMETRIES[symmetry])}
    if rhs_header:
        counts = [int(word) for word in rhs_header[1:] if word.isdigit()]
        if rhs_header[0].startswith(b"F") and counts:
            stacked = values(shape[0] * counts[0], formats[-1], "right-hand sides")
            arrays["b"] = stacked.reshape((shape[0], counts[0]), order="F")
        elif rhs_header[0].startswith(b"M") and len(counts) == 2:
            arrays["b"] = sparse((shape[0], counts[0]), counts[1], formats[-1])
        else:
            raise BadFile(f"its right-hand sides are described as {quoted(b' '.join(rhs_header))}")
    return Contents("Harwell-Boeing" if header["rhs_lines"] else "Rutherford-Boeing", arrays)


def _section(lines: Iterator[bytes], count: int, form: Format, name: str) -> np.ndarray:
    """The next `count` numbers. They may touch or be blank, so that only the format tells them apart."""
    block = list(islice(lines, min(form.lines_for(count), 2**62)))
    words = (text := b"".join(block)).split()
    if len(words) != count:
        cards = (line.rstrip(b"\r\n") for line in block)
        words = [
            card[field.start : field.end]
            for line, card in enumerate(cards)
            for field in form.fields(line)
            if field.end <= len(card) or card[field.start :].strip()
        ][:count]
    if len(words) < count or _ends_within_a_field(block, form):
        raise BadFile(f"it is truncated: its header promises {count} {name}, and not all are there")
    fields = form.first + form.later
    has_points = text.count(b".") == count or not any(field.decimals for field in fields)
    has_exponents = text.upper().count(b"E") == count or not any(field.scale for field in fields)
    if has_points and has_exponents and b"_" not in text:  # then Fortran reads them as C does
        with suppress(ValueError):
            return np.array(words, np.float64)
    return np.array([field.value(word) for field, word in zip(chain(form.first, cycle(form.later)), words)])


def _ends_within_a_field(block: list[bytes], form: Format) -> bool:
    if not block or block[-1].endswith(b"\n"):
        return False
    keeps_to_the_format = len(block) > 1 and len(block[0].rstrip()) == form.first[-1].end
    return keeps_to_the_format and len(block[-1].rstrip()) not in [field.end for field in form.later]
