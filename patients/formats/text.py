"""Lines of text from bytes of unknown encoding."""

import codecs
import io
from collections.abc import Iterator
from typing import BinaryIO

from patients.formats.rows import FileRefusedError

MAX_LINE_CHARACTERS = 100_000

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
UNDECODABLE = "\N{REPLACEMENT CHARACTER}"


def detect_encoding(file: BinaryIO) -> str:
    """The byte-order mark, else UTF-8, else Windows-1252. Statistical guessers garble names."""
    file.seek(0)
    start = file.read(4)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if start == b"PK\x03\x04":
        raise FileRefusedError("this is a workbook or a zip archive; save the readings as CSV")
    if start[1::2] == b"\0\0":
        return "utf-16-le"
    if start[::2] == b"\0\0":
        return "utf-16-be"
    # One damaged byte must not respell every name of a file that is otherwise UTF-8.
    damaged = False
    for _, line in numbered_lines(file, "utf-8"):
        if not line.replace(UNDECODABLE, "").isascii():
            return "utf-8"
        damaged = damaged or UNDECODABLE in line
    return "cp1252" if damaged else "utf-8"


def numbered_lines(file: BinaryIO, encoding: str) -> Iterator[tuple[int, str]]:
    """Read from the start. A line over the limit is cut just past it, to bound memory."""
    file.seek(0)
    text = io.TextIOWrapper(file, encoding, errors="replace")
    try:
        number = 0
        while line := text.readline(MAX_LINE_CHARACTERS + 1):
            rest = line
            while rest and not rest.endswith("\n"):
                rest = text.readline(MAX_LINE_CHARACTERS)
            number += 1
            yield number, line.rstrip("\n")
    finally:
        # The file is the caller's to close.
        if not file.closed:
            text.detach()
