"""Vectors as `numpy.savetxt` or a spreadsheet writes them: a column each, perhaps under a row of names."""

from __future__ import annotations

import io
import re

import numpy as np

from pcstrum._tools.files.contents import BadFile, Contents
from pcstrum._tools.files.text import COMMENT, number_table
from pcstrum._tools.terminal import warn

_NUMBER_FIRST = re.compile(rb'(?i)[\s("]*[-+]?([.,]?\d|nan\b|inf\b)')
_NUMBERS_ONLY = re.compile(rb'(?i)(?:[-+\d\s.,;"()edj]|nan|inf)*')


def recognizes(text: bytes) -> bool:
    header, rows = _split(text)
    if not _NUMBER_FIRST.match(rows):
        return False
    return not header or _NUMBERS_ONLY.fullmatch(rows.rpartition(b"\n")[0]) is not None


def read(text: bytes) -> Contents:
    header, rows = _split(text)
    rows = rows.replace(b",", b"." if _has_decimal_commas(header, rows) else b";")
    _require_even_gaps(rows)
    rows = rows.replace(b'"."', b" ").translate(bytes.maketrans(b';"', b"  "))
    if b"j" in rows:
        table = np.loadtxt(io.BytesIO(rows), complex, ndmin=2)
    else:
        table = number_table(rows, len(rows.lstrip().partition(b"\n")[0].split()), 1 + bool(header))
    numbers_rows = re.match(rb'("")?[,;\t]', header) and table.shape[1] > 1  # as pandas and R write it
    return Contents("plain text", {"b": table[:, 1:] if numbers_rows else table})


def _split(text: bytes) -> tuple[bytes, bytes]:
    """The row of names, if there is one, and the rest."""
    text = COMMENT.sub(b"", text)
    header, _, rows = text.lstrip(b"\n").partition(b"\n")
    return (b"", text) if _NUMBER_FIRST.match(text) and not header.startswith(b",") else (header, rows)


def _require_even_gaps(rows: bytes) -> None:
    """An empty cell would let the numbers after it slip into another column."""
    if not re.search(rb"(?m)(?:^|;) *;", rows):
        return
    lines = (line for line in rows.splitlines() if line.strip(b"; "))
    if len({tuple(not cell.strip() for cell in line.rstrip(b"; ").split(b";")) for line in lines}) > 1:
        raise BadFile("some of its cells are empty: write 0 where that is meant")


def _has_decimal_commas(header: bytes, rows: bytes) -> bool:
    """Otherwise commas part the columns."""
    if b"," not in rows:
        return False
    if b"." in rows:
        if b";" in rows and re.search(rb"\d\.\d{3},\d+(?![\d.])", rows):
            raise BadFile("it seems to have points between thousands: write its numbers without them")
        if re.search(rb'"[-+]?\d+,\d{3}[\d,.]*"', rows):
            raise BadFile("it seems to have commas between thousands: write its numbers without them")
        if b";" in rows and re.search(rb"\d,\d", rows):
            raise BadFile("its numbers have both points and commas: use one decimal mark, and no other")
        return False
    if re.search(rb'[;\t]|"[-+]?\d*,\d|\d,\d+(?:[eE][-+]?\d+)? +[-+]?\d', rows):
        return True
    if re.search(rb",[^\d]|,.*,", rows) or b"," in header:
        return False
    lines = rows.split()
    if not header and rows.count(b",") == len(lines) and not re.search(rb",0\d|-0,|,\d+[eE]", rows):
        warn("the commas of the right-hand side are taken for decimal commas, not to part two columns")
    return True
