"""Vectors as `numpy.savetxt` or a spreadsheet writes them: a column each, perhaps under some headings."""

from __future__ import annotations

import io
import re

from pcstrum._tools.files.contents import BadFile, Contents
from pcstrum._tools.files.marks import Rows
from pcstrum._tools.files.text import COMMENT, line_at, number_table, quoted
from pcstrum._tools.terminal import warn

FORMAT = "plain text"

_NUMBER_FIRST = re.compile(rb'(?i)[\s(";,]*[-+]?(\.?\d|nan\b|inf\b)')
# Nothing but numbers, or a first cell that is one.
_ROW_OF_NUMBERS = re.compile(rb"""(?im)^(?=.*\d)(?:[-+\d .,"'()edj\x80-\xff]|nan|inf)+(?:$|[;\t]|,\S)""")
_UNNAMED_FIRST = re.compile(rb'(?:"")?[,;\t]')
_SEPARATORS = b'\t\n ,;"'
# A percentage, or a spreadsheet's error, which would pass for the start of a comment.
_NO_COMMENT = re.compile(rb'(?:(?<=\d)|(?<=\d ))%(?![^,;"\t\n])|(?<![^,;\t\n"])#(?:N/?[AV]\b|[A-Z/0]+[!?])')


def recognizes(text: bytes) -> bool:
    headings, rows = _split(text)
    if not rows.strip() or b"\0" in rows:
        return False
    return not headings or _ROW_OF_NUMBERS.search(rows) is not None


def read(text: bytes) -> Contents:
    headings, rows = _split(text)
    names = [*headings.values()]
    first = line_at(rows, len(rows) - len(rows.lstrip(_SEPARATORS)))
    _require_true_comments(text, max(headings, default=0))
    marked = Rows(rows, names[-1] if names else b"")
    plain = marked.plain()
    _require_even_gaps(plain)
    numbers = plain.translate(bytes.maketrans(b';"', b"  "))
    width = len(numbers.lstrip().partition(b"\n")[0].split())
    table = number_table(numbers, width, is_complex=b"j" in numbers, as_written=rows)
    marked.check_names(width)
    if len(headings) > 1:
        listed = ", ".join(f"line {line} ({quoted(name)})" for line, name in [*headings.items()][:4])
        warn(f"the right-hand side starts in line {first}; left out as headings are {listed}")
    if marked.doubt:
        warn(f"the right-hand side is ambiguous: {marked.doubt}")
    if width > 1 and _numbers_its_rows(names, plain):
        table = table[:, 1:]
    last = line_at(rows, len(rows.rstrip(_SEPARATORS)))
    return Contents(FORMAT, {"b": table}, f"its numbers run from line {first} to line {last}")


def _split(text: bytes) -> tuple[dict[int, bytes], bytes]:
    """The titles, names and units by their lines, and the rest, in which those lines are empty."""
    stream = io.BytesIO(COMMENT.sub(b"", text).replace("\N{MINUS SIGN}".encode(), b"-"))
    headings: dict[int, bytes] = {}
    for number, line in enumerate(stream, 1):
        if not line.strip(_SEPARATORS):
            continue
        if _NUMBER_FIRST.match(line):
            rest = stream.read()
            # pandas numbers the columns that have no names, and leaves a gap above the rows' numbers.
            if headings or not line.startswith((b",", b";")) or rest.lstrip(b"\n").startswith(line[:1]):
                return headings, b"\n" * (number - 1) + line + rest
            return {number: line}, b"\n" * number + rest
        headings[number] = line
    return headings, b""


def _numbers_its_rows(headings: list[bytes], rows: bytes) -> bool:
    """As pandas and R do, in a first column without a name. A title has nothing beyond that column."""
    names = [line for line in headings if re.search(rb'[,;\t]"?[^\s,;"]', line)]
    is_filled = not re.match(rb"[;\t]", rows.lstrip(b"\n"))
    return is_filled and bool(names) and all(map(_UNNAMED_FIRST.match, names))


def _require_true_comments(text: bytes, last_heading: int) -> None:
    for comment in COMMENT.finditer(text):
        if (
            _NO_COMMENT.match(text, start := comment.start())
            and (line := line_at(text, start)) > last_heading
        ):
            written = text[text.rfind(b"\n", 0, start) + 1 : comment.end()]
            raise BadFile(f"line {line}: {quoted(written)} has a cell that is not a plain number")


def _require_even_gaps(rows: bytes) -> None:
    """An empty cell would let the numbers after it slip into another column."""
    separator = b";" if b";" in rows else b"\t"
    if separator not in rows or not re.search(rb"[\n%s] *%s" % (separator, separator), b"\n" + rows):
        return
    lines = {number: line for number, line in enumerate(rows.split(b"\n"), 1) if line.strip(b"; \t")}
    if separator == b"\t" and len({line.count(b"\t") for line in lines.values()}) > 1:
        return  # the tabs only align the columns
    gaps = {
        number: [not cell.strip() for cell in line.rstrip(b"; \t").split(separator)]
        for number, line in lines.items()
    }
    fullest = min(gaps.values(), key=lambda empty: -empty.count(False), default=None)
    for number, empty in gaps.items():
        if empty != fullest:
            raise BadFile(f"line {number}: some of its cells are empty: write 0 where that is meant")
