"""One line of `pcstrum doctor`."""

from typing import NamedTuple

OK, NOTE, BROKEN = "ok", "note", "BROKEN"


class Finding(NamedTuple):
    state: str
    topic: str
    seen: str
    remedy: str = ""
