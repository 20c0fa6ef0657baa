"""Lines of text from bytes of unknown encoding."""

import codecs
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator
from typing import IO

from patients.formats.limits import MAX_LINE_CHARACTERS

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BLOCK = 2**16
_LATIN_ACCENTS = re.compile("[\u0300-\u036f]")
UNDECODABLE = "\N{REPLACEMENT CHARACTER}"


def marked_encoding(start: bytes) -> str | None:
    """What a file's first bytes say of its encoding."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if start[1:4:2] == b"\0\0":
        return "utf-16-le"
    return "utf-16-be" if start[:4:2] == b"\0\0" else None


def detect_encoding(file: IO[bytes]) -> str:
    """The byte-order mark, else UTF-8, else Windows-1252. Statistical guessers garble names."""
    file.seek(0)
    if marked := marked_encoding(file.read(4)):
        return marked
    # One damaged byte must not respell every name of a file that is otherwise UTF-8.
    damaged = False
    for block in text_blocks(file, "utf-8"):
        if not block.replace(UNDECODABLE, "").isascii():
            return "utf-8"
        damaged = damaged or UNDECODABLE in block
    return "cp1252" if damaged else "utf-8"


def text_blocks(file: IO[bytes], encoding: str) -> Iterator[str]:
    """Read from the start, with every kind of line end as a line feed."""
    file.seek(0)
    decoder = io.IncrementalNewlineDecoder(
        codecs.getincrementaldecoder(encoding)("replace"), translate=True
    )
    while block := file.read(_BLOCK):
        yield decoder.decode(block)
    yield decoder.decode(b"", final=True)


def numbered_lines(
    file: IO[bytes], encoding: str, longest: int = MAX_LINE_CHARACTERS
) -> Iterator[tuple[int, str]]:
    """A line over the limit is handed on cut short, to bound memory and time."""

    def lines_by_block() -> Iterator[list[str]]:
        unfinished, was_cut = "", False
        for block in text_blocks(file, encoding):
            if was_cut:
                _, ended, block = block.partition("\n")
                was_cut = not ended
            lines = block.split("\n")
            lines[0] = unfinished + lines[0]
            if len(lines[-1]) > longest:
                unfinished, was_cut = "", True
            else:
                unfinished = lines.pop()
            yield lines
        if unfinished:
            yield [unfinished]

    return enumerate(itertools.chain.from_iterable(lines_by_block()), start=1)


def fold(text: str) -> str:
    """One spelling for comparing words: no case, accents, full-width forms or odd spaces."""
    if not text.isascii():
        bare = _LATIN_ACCENTS.sub("", unicodedata.normalize("NFKD", text))
        text = "".join(
            "-" if unicodedata.category(each) == "Pd" or each == "−" else each
            for each in unicodedata.normalize("NFC", bare)
            if unicodedata.category(each) != "Cf"
        )
    return " ".join(text.casefold().split())
