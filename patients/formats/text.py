"""This module decodes a file of unknown encoding into lines, and folds text for comparison."""

import codecs
import contextlib
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator
from typing import IO

from patients.formats.ceilings import MAX_LINE_CHARACTERS
from patients.formats.rows import FileRefusedError
from patients.refusals import quoted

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
_SIGNS_IN_NAMES = "\N{RIGHT SINGLE QUOTATION MARK}\N{ACUTE ACCENT}\N{NO-BREAK SPACE}–°·"
_CODE_PAGES = re.compile(
    r"utf-(8|16-[lb]e)|ascii|cp\d+|iso8859-\d+|koi8-.|mac-.+|shift_jis|euc_..|gb.+|big5.*|tis-620"
)
UNDECODABLE = "\N{REPLACEMENT CHARACTER}"


def marked_encoding(start: bytes) -> str | None:
    """Return the encoding that a file's first bytes show, or None."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # With no byte-order mark, UTF-16 shows by a zero in every second byte.
    if start[1:4:2] == b"\0\0":
        return "utf-16-le"
    return "utf-16-be" if start[:4:2] == b"\0\0" else None


def detect_encoding(file: IO[bytes]) -> str:
    """Return the encoding of the byte-order mark, else UTF-8 if that fits, else Windows-1252.

    Statistical guessers are not used, because they garble names.
    """
    file.seek(0)
    marked = marked_encoding(file.read(4))
    if marked:
        return marked
    # One valid character beyond ASCII proves UTF-8, so that one damaged byte elsewhere does not
    # garble every name.
    damaged = False
    for block in text_blocks(file, "utf-8"):
        if not block.replace(UNDECODABLE, "").isascii():
            return "utf-8"
        damaged = damaged or UNDECODABLE in block
    return "cp1252" if damaged else "utf-8"


def checked_encoding(name: str) -> str:
    """Return Python's name for an encoding that the user gave, or raise FileRefusedError.

    Python also has codecs that unpack or unescape. Those are refused.
    """
    with contextlib.suppress(LookupError, ValueError):
        known = codecs.lookup(name).name
        if _CODE_PAGES.fullmatch(known):
            return known
    raise FileRefusedError(f"{quoted(name)} is not an encoding, as cp1251 and shift_jis are")


def check_legible(line: int, identifier: str) -> None:
    """Refuse the file if an identifier looks like another script read as Windows-1252.

    That gives several accented letters in a row, or odd signs.
    """
    if re.search(r"[^\0-\x7f]{3}", identifier) or not all(
        each.isascii() or each.isalpha() or each in _SIGNS_IN_NAMES + UNDECODABLE
        for each in identifier
    ):
        raise FileRefusedError(
            f"line {line}: a patient's identifier is not legible as Windows-1252; save the file "
            "as UTF-8, or give its encoding as in --encoding cp1251"
        )


def text_blocks(file: IO[bytes], encoding: str) -> Iterator[str]:
    """Yield the file's text in blocks, from its start, with each line end as a line feed."""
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
    """Yield each line with its number. One that is over `longest` is cut short, to bound memory."""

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
    """Return one spelling for comparing words: no case, accents, full-width forms or odd spaces."""
    if not text.isascii():
        bare = _LATIN_ACCENTS.sub("", unicodedata.normalize("NFKD", text))
        # Make every dash (Pd) a hyphen, and drop invisible formatting characters (Cf).
        text = "".join(
            "-" if unicodedata.category(each) == "Pd" or each == "−" else each
            for each in unicodedata.normalize("NFC", bare)
            if unicodedata.category(each) != "Cf"
        )
    return " ".join(text.casefold().split())
