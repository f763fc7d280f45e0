"""What the commas, points and blanks in columns of numbers mean.

Marks between thousands are never read. Where a number can only have them it is refused, and where it may
have them it is read without, and pointed out.
"""

from __future__ import annotations

import re

from pcstrum._tools.files.contents import BadFile
from pcstrum._tools.files.text import between_thousands, line_at, quoted

_WHOLE = rb"[-+]?[1-9]\d{0,2}"
_BY_COMMAS = _WHOLE + rb"(?:,\d\d)*(?:,\d{3})+"  # pairs, as in India
_BY_POINTS = _WHOLE + rb"(?:\.\d{3})+"
_BY_BLANKS = _WHOLE + rb"(?: \d{3}(?!\d))++(?:[.,]\d++)?"
_QUOTED = re.compile(rb'("[^"\n]*")')
_DECIMAL_COMMA = rb"[-+]?\d*,\d+(?:[eE][-+]?\d+)?"


def _alone(number: bytes) -> bytes:
    return rb"(?<![\w.,+-])(?:" + number + rb")(?![\w.,])"


# For rows in which commas do not part the columns; and for quoted cells, where they never do.
_GROUPED = {
    "commas": _BY_COMMAS + rb"\.\d*|" + _WHOLE + rb"(?:,\d{2,3})+,\d{3}",
    "points": _BY_POINTS + rb",\d+|" + _BY_POINTS + rb"\.\d{3}",
}
# Rows that may be one number each, though they read as several.
_ONE_NUMBER = {
    "commas": _BY_COMMAS + rb"(?:\.\d+)?",
    "points": rb"(?:" + _BY_POINTS + rb"|[-+]?\d{1,3}),\d+",
}


class Rows:
    """The rows of a file, with an empty line for each line above them, and the heading just above."""

    def __init__(self, text: bytes, heading: bytes) -> None:
        self.text, self._heading = text, _QUOTED.sub(b"name", heading).strip()
        self.doubt = ""  # about the reading that `plain` chose

    def plain(self) -> bytes:
        """With decimal points, and with semicolons or blanks between the columns."""
        text = self.text
        has_other_separator = b";" in text or bool(re.search(rb'[ \t](?<=[\d"].)[ \t]*["+\-.\d]', text))
        self._check_blanks()
        for mark, number in _GROUPED.items() if re.search(rb"[.,]\d{2,3}[.,]", text) else ():
            if b'"' in text:
                self._refuse(rb'" *(?:' + number + rb') *"', between_thousands(mark))
            if has_other_separator and b"," in text:
                self._refuse(_alone(number), between_thousands(mark))
        if b"," in text and b"." not in text and self._has_decimal_commas(has_other_separator):
            if re.search(rb'",|,"', text):  # the commas outside the quotes part the columns
                parts = _QUOTED.split(text)
                parts[::2] = [between.replace(b",", b";") for between in parts[::2]]
                self.text = b"".join(parts)
            self._doubt_decimal_mark(b",", "comma")
            return self.text.replace(b",", b".")
        if b"," in text:
            self._check_commas_between_columns(has_other_separator)
        if b"." in text and (b"," not in text or b'"' in text):
            self._doubt_decimal_mark(b".", "point")
        return text.replace(b",", b";")

    def check_names(self, columns: int) -> None:
        """A comma within the numbers makes more columns than the heading has names for."""
        names = len(self._heading.split(b","))
        if 1 < names < columns and b";" not in self._heading and not self.doubt:
            self._doubt(rb"\S.*,.*", f"is read as {columns} columns, but its heading names {names}")

    def _has_decimal_commas(self, has_other_separator: bool) -> bool:
        """Of rows without any point. Otherwise commas part the columns."""
        text = self.text
        if has_other_separator and re.search(rb",\d", text) or re.search(rb'"[-+]?\d*,\d', text):
            return True
        if re.search(rb",\D|,.*,", text):
            return False
        if b"," in self._heading:
            if b", " in self._heading:  # as in "force, kN"
                self._doubt(rb".*,.*", "is read as two columns, but its comma may be a decimal comma")
            return False
        in_each_row = text.count(b",") == len(text.split())
        if not self._heading and in_each_row and not re.search(rb",0\d|-0,|,\d+[eE]", text):
            self._doubt(rb".*,.*", "and the others are read with decimal commas, not as two columns")
        return True

    def _check_commas_between_columns(self, has_other_separator: bool) -> None:
        mixed = "has a comma, so the numbers have both points and commas: use one decimal mark, and no other"
        self._refuse(rb'"' + _BY_COMMAS + rb'"', between_thousands("commas"))
        self._refuse(rb'"' + _DECIMAL_COMMA + rb'"', mixed)
        if has_other_separator:
            self._refuse(_alone(_BY_COMMAS), between_thousands("commas"))
            self._refuse(_alone(_DECIMAL_COMMA), mixed)
        elif re.search(rb",(?<=\d,) +[-+\d]", self.text):
            self._doubt(
                rb"(?<![\d.])[\d.]+,\d[\d.]*", "is read as two numbers, though others have a blank between"
            )
        elif b"," not in self._heading:
            self._doubt(rb",0\d[\d.]*", "is read as a new column, but may be the rest of a number")
            for mark, number in _ONE_NUMBER.items():
                if self._is_every_row(rb" *" + number + rb" *"):
                    self._doubt_columns(mark, is_one_column=bool(self._heading))

    def _check_blanks(self) -> None:
        if not re.search(rb" (?<=\d )\d{3}", self.text):
            return
        cause = between_thousands("blanks")
        self._refuse(rb'" *' + _BY_BLANKS + rb' *"', cause)
        commas_part_cells = b"," in self.text and b"\t" not in self.text and re.search(rb"\.|,\D", self.text)
        if b";" in self.text or commas_part_cells:
            self._refuse(rb"(?<![^;,\n]) *" + _BY_BLANKS + rb" *(?![^;,\n])", cause)
        if self._is_every_row(rb"(?:.*\t)?(?: *" + _BY_BLANKS + rb")+ *(?:\t.*)?"):
            self._doubt_columns("blanks", is_one_column=len(self._heading.split()) == 1)

    def _doubt_columns(self, mark: str, is_one_column: bool) -> None:
        if is_one_column:
            self._refuse(rb"\S.*", between_thousands(mark))
        self._doubt(rb"\S.*", f"is read as several columns, but may have {mark} between thousands")

    def _doubt_decimal_mark(self, mark: bytes, name: str) -> None:
        """One number that cannot be in thousands settles it for all."""
        either = _WHOLE + re.escape(mark) + rb"\d{3}"
        for number in re.finditer(rb"[-+]?\d*%s\d[\w+-]*" % re.escape(mark), self.text):
            if not re.fullmatch(either, number[0]):
                return
        if not re.search(rb"\d{4}", self.text):
            remedy = f"if its {name} parts thousands, write the numbers without it"
            self._doubt(either, f"is read with a decimal {name}; {remedy}")

    def _is_every_row(self, pattern: bytes) -> bool:
        return re.search(rb"(?m)^(?!" + pattern + rb"$).*\S", self.text) is None

    def _refuse(self, pattern: bytes, cause: str) -> None:
        if found := re.search(pattern, self.text):
            raise BadFile(self._about(found, cause))

    def _doubt(self, pattern: bytes, remark: str) -> None:
        if found := re.search(pattern, self.text):
            self.doubt = self._about(found, remark)

    def _about(self, found: re.Match[bytes], remark: str) -> str:
        number = quoted(found[0].strip(b' "'))
        return f"line {line_at(self.text, found.start())}: {number} {remark}"
