"""The Harwell-Boeing and Rutherford-Boeing formats. SciPy reads only real, unsymmetric files of the first."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain, cycle, islice

import numpy as np
import scipy.sparse as sp

from pcstrum._tools.files.contents import (
    BadEntry,
    BadFile,
    Contents,
    expand_pointers,
    from_triplets,
    mirrored,
    require_shape,
)
from pcstrum._tools.files.fortran import Format, formats_in
from pcstrum._tools.files.text import as_complex, line_at, quoted
from pcstrum._tools.terminal import warn

# After the title: the line that counts the lines, and the one with the type and the sizes.
_HEADER = re.compile(
    rb"^[ \t]*\d+(?:[ \t]+\d+){3}(?:[ \t]+(?P<rhs_lines>\d+))?[ \t]*\n\s*"
    rb"(?P<type>[RCIPQ][SUHZR][AE])[ \t]+(?P<rows>\d+)[ \t]+(?P<columns>\d+)[ \t]+(?P<entries>\d+).*",
    re.IGNORECASE | re.MULTILINE,
)
_SYMMETRIES = {"S": "symmetric", "H": "hermitian", "Z": "skew-symmetric", "U": "general", "R": "general"}


class _Cards(Iterator[bytes]):
    """The lines that are not blank, from a place in the text on."""

    def __init__(self, text: bytes, start: int) -> None:
        self._lines = enumerate(text[start:].splitlines(keepends=True), line_at(text, start))
        self.numbers = [line_at(text, start)]  # of the line before them, and of those that were taken

    def __next__(self) -> bytes:
        for number, line in self._lines:
            if line.strip():
                self.numbers.append(number)
                return line
        raise StopIteration

    @contextmanager
    def blaming(self, form: Format | None = None, first: int | None = None) -> Iterator[None]:
        """Errors name the last line, or that of their entry in a section that begins now or at `first`."""
        first = first or len(self.numbers)
        try:
            yield
        except BadFile as error:
            card = len(self.numbers) - 1
            if form and isinstance(error, BadEntry):
                card = min(card, first + form.lines_for(error.entry + 1) - 1)
            raise BadFile(f"line {self.numbers[card]}: {error}") from None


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
    lines, has_rhs = _Cards(text, header.end()), int(header["rhs_lines"] or 0) > 0
    with lines.blaming():
        require_shape(*shape)
        formats = formats_in(next(lines, b""))
        needed = 2 if field == "P" else 3
        rhs_header = next(lines, b"").upper().split() if has_rhs and len(formats) >= needed else []
        if len(formats) < needed + bool(rhs_header and field != "P"):
            raise BadFile("its header is truncated, or lacks a Fortran format")
    rhs_line = lines.numbers[-1]

    def values(count: int, form: Format, name: str) -> np.ndarray:
        with lines.blaming(form):
            if field == "C":
                return as_complex(_section(lines, 2 * count, form, name))
            return _section(lines, count, form, name)

    def sparse(shape: tuple[int, int], entries: int, form: Format | None) -> sp.coo_array:
        start = len(lines.numbers)
        with lines.blaming(formats[0]):
            pointers = _section(lines, shape[1] + 1, formats[0], "column pointers")
        rows_start = len(lines.numbers)
        with lines.blaming(formats[1]):
            rows = _section(lines, entries, formats[1], "row indices")
        data = values(entries, form, "values") if form else np.ones(entries)
        with lines.blaming(formats[0], start):
            columns = expand_pointers(pointers, entries, 1)
        with lines.blaming(formats[1], rows_start):
            return from_triplets(shape, rows, columns, data, 1)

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
            described = quoted(b" ".join(rhs_header))
            raise BadFile(f"line {rhs_line}: its right-hand sides are described as {described}")
    has_more = rhs_header and rhs_header[0][1:3].strip(b"N")  # guesses or solutions
    if not has_more and (extra := next(lines, None)):
        warn(
            f"line {lines.numbers[-1]} ({quoted(extra)}) is beyond what the header promises, and is left out"
        )
    return Contents("Harwell-Boeing" if header["rhs_lines"] else "Rutherford-Boeing", arrays)


def _section(lines: Iterator[bytes], count: int, form: Format, name: str) -> np.ndarray:
    """The next `count` numbers. They may touch or be blank, so that only the format tells them apart."""
    block = list(islice(lines, min(form.lines_for(count), 2**62)))
    words = (text := b"".join(block)).split()
    if len(words) != count:
        words, is_whole = [], len(block) == form.lines_for(count)
        for line, card in enumerate(each.rstrip(b"\r\n") for each in block):
            present = [
                each for each in form.fields(line) if each.end <= len(card) or card[each.start :].strip()
            ]
            if len(present) < len(form.fields(line)) and line < len(block) - 1 and is_whole:
                cause = f"{quoted(card)} has {len(present)} {name} instead of {len(form.fields(line))}"
                raise BadEntry(cause, len(words))
            words += [card[each.start : each.end] for each in present]
        del words[count:]
    if len(words) < count or _ends_within_a_field(block, form):
        raise BadFile(f"it is truncated: its header promises {count} {name}, and not all are there")
    fields = form.first + form.later
    has_points = text.count(b".") == count or not any(field.decimals for field in fields)
    has_exponents = text.upper().count(b"E") == count or not any(field.scale for field in fields)
    if has_points and has_exponents and b"_" not in text:  # then Fortran reads them as C does
        with suppress(ValueError):
            return np.array(words, np.float64)
    values: list[float] = []
    try:
        for field, word in zip(chain(form.first, cycle(form.later)), words):
            values.append(field.value(word))
    except BadFile as error:
        raise BadEntry(str(error), len(values)) from None
    return np.array(values)


def _ends_within_a_field(block: list[bytes], form: Format) -> bool:
    if not block or block[-1].endswith(b"\n"):
        return False
    keeps_to_the_format = len(block) > 1 and len(block[0].rstrip()) == form.first[-1].end
    return keeps_to_the_format and len(block[-1].rstrip()) not in [field.end for field in form.later]
