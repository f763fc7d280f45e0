"""Text as people save it."""

import codecs
import re

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # first, since it starts like the mark of UTF-16
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def normalized(data: bytes) -> bytes:
    """UTF-8, or whichever 8-bit code it was, without a byte-order mark and with Unix line ends."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and re.match(rb"\0?(?:[\t-~]\0){2}", data):
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if encoding:
        data = data.decode(encoding, errors="replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")  # DOS ends a file so
    return re.sub(rb"\r+\n", b"\n", data).replace(b"\r", b"\n") if b"\r" in data else data
