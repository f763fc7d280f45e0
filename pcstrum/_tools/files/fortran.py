"""Numbers as a Fortran program reads them under a format such as (1P,3(1X,E24.16))."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

from pcstrum._tools.files.contents import BadFile
from pcstrum._tools.files.text import number, quoted

_ITEM = re.compile(
    rb"(?P<scale>[-+]?\d{1,2})P|(?P<skip>\d{0,3})X|TR(?P<right>\d{1,3})|(?P<repeat>[1-9]\d{0,3})?"
    rb"(?:(?P<open>\()|(?P<letter>[IFDG]|E[SN]?)(?P<width>[1-9]\d{0,2})(?:\.(?P<decimals>\d{1,3})(?:E\d)?)?)"
    rb"|(?P<close>\))|,|BN"
)
_REAL = re.compile(rb"([-+]?)(\d*)(\.\d*)?(?:[EDQ]([-+]?\d+)|([-+]\d+))?", re.IGNORECASE)
_MOST_ITEMS = 20_000


class Field(NamedTuple):
    start: int
    end: int
    decimals: int  # implied, if the number has no point
    scale: int  # the power of ten that divides a number without an exponent

    def value(self, word: bytes) -> float:
        """Blanks count for nothing, so that a blank field is zero."""
        if not (parts := _REAL.fullmatch(word := word.replace(b" ", b""))):
            return number(word)  # such as NaN
        sign, whole, fraction, exponent = parts[1], parts[2], parts[3], parts[4] or parts[5]
        if word and not (whole + (fraction or b"")).strip(b"."):
            raise BadFile(f"{quoted(word)} is not a number")
        power = (int(exponent[:12]) if exponent else -self.scale) - (0 if fraction else self.decimals)
        return float(b"%s0%s%se%d" % (sign, whole, fraction or b"", power))


@dataclass(frozen=True)
class Format:
    first: list[Field]  # of the first line
    later: list[Field]  # of the others, for which Fortran goes back to the last group that is not nested

    def fields(self, line: int) -> list[Field]:
        return self.later if line else self.first

    def lines_for(self, count: int) -> int:
        return min(count, 1) + -(-max(count - len(self.first), 0) // len(self.later))


def formats_in(line: bytes) -> list[Format]:
    text, formats, depth, start = b"".join(line.upper().split()), [], 0, 0
    for place, byte in enumerate(text):
        start = place if byte == ord("(") and depth == 0 else start
        depth = max(depth + (byte == ord("(")) - (byte == ord(")")), 0)
        if byte == ord(")") and depth == 0:
            formats.append(_parsed(text[start : place + 1]))
    return formats


def _parsed(spelled: bytes) -> Format:
    groups: list[tuple[int, list[re.Match[bytes]]]] = [(1, [])]  # those that are open, with their repeats
    place, reversion = 1, 0
    while place < len(spelled) - 1:
        if not (item := _ITEM.match(spelled, place)):
            break
        place, repeat = item.end(), int(item["repeat"] or 1)
        if item["open"]:
            reversion = len(groups[0][1]) if len(groups) == 1 else reversion
            groups.append((repeat, []))
            continue
        repeat, items = groups.pop() if item["close"] else (repeat, [item])
        if len(groups[-1][1]) + repeat * len(items) > _MOST_ITEMS:
            break
        groups[-1][1].extend(items * repeat)
    else:
        first, scale = _fields(groups[0][1], 0)
        if later := _fields(groups[0][1][reversion:], scale)[0]:
            return Format(first, later)
    raise BadFile(f"its Fortran format {quoted(spelled)} is not understood")


def _fields(items: list[re.Match[bytes]], scale: int) -> tuple[list[Field], int]:
    """With the scale factor that holds after them."""
    fields, column = [], 0
    for item in items:
        if item["scale"]:
            scale = int(item["scale"])
        elif item["letter"]:
            end, is_real = column + int(item["width"]), item["letter"] != b"I"
            fields.append(Field(column, end, int(item["decimals"] or 0) * is_real, scale * is_real))
            column = end
        elif item["skip"] is not None or item["right"]:
            column += int(item["skip"] or item["right"] or 1)
    return fields, scale
