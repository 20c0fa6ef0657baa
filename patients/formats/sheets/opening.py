"""This module opens a file as sheets of records, whether it is delimited text or a workbook.

A record is a line's number and its cells. For text, the encoding and the separator are chosen by
trying each, and taking those that make some line look most like a header.
"""

import io
import itertools
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import IO

from patients.formats import ceilings
from patients.formats.archives import is_archive
from patients.formats.rows import FileRefusedError, Refusal
from patients.formats.sheets.delimited import SEPARATORS, DelimitedRecords, Record, split
from patients.formats.sheets.workbook import Worksheet, read_worksheets
from patients.formats.text import checked_encoding, detect_encoding, marked_encoding, numbered_lines
from patients.formats.values import is_like_a_pressure

# A file cannot say that it has one of these, so one is taken only if it makes more headers known.
_LEGACY_ENCODINGS = ("cp1252", "cp932", "gb18030", "cp950", "mac_roman", "cp850")
_NOT_TABLES = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected workbook; save it as plain xlsx or CSV",
    b"%PDF": "a PDF; export the readings as CSV",
    b"\x1f\x8b": "packed with gzip; unpack it first",
    b"\x89PNG": "a picture; export the readings as CSV",
    b"\xff\xd8\xff": "a picture; export the readings as CSV",
}
# The start of an HL7 v2 message, batch or file, perhaps after the marker that frames it on a
# network.
_HL7_V2 = re.compile(r"\s*(?:<VT>)?(?:MSH|BHS|FHS)\|\^")
_RUN_OF_SPACES = re.compile(" {2,}")
_HEADER_SEARCH_BYTES = 4 * ceilings.MB


@dataclass(frozen=True)
class TextSheet:
    """A TextSheet is a file of delimited text whose encoding and separator have been chosen."""

    file: IO[bytes]
    encoding: str
    separator: str
    is_encoding_assumed: bool = False
    name: str = ""

    @property
    def layout(self) -> dict[str, str]:
        return {
            "format": f"text separated by {SEPARATORS[self.separator]}",
            "encoding": self.encoding,
        }

    def records(self) -> DelimitedRecords:
        lines = numbered_lines(self.file, self.encoding)
        if self.separator == "\t":
            lines = ((number, _with_tabs(line)) for number, line in lines)
        return DelimitedRecords(lines, self.separator)


Sheet = TextSheet | Worksheet
# How many of a line's cells name a column that the caller knows.
HeaderScore = Callable[[list[str]], int]


@contextmanager
def rereadable(file: IO[bytes]) -> Iterator[IO[bytes]]:
    """Yield the file in a form that can be read more than once. A pipe is copied to disk."""
    if file.seekable():
        yield file
        return
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(file, copy)
        yield copy


def check_file(file: IO[bytes]) -> None:
    """Refuse a file that is empty, too large, or of a known kind that is not read."""
    size = file.seek(0, io.SEEK_END)
    ceilings.check_size("the file", size, ceilings.MAX_FILE_BYTES)
    file.seek(0)
    start = file.read(1024)
    first_text = start.decode(marked_encoding(start) or "ascii", "replace")
    if size == len(start) and not first_text.strip():
        raise FileRefusedError("the file is empty")
    if _HL7_V2.match(first_text):
        raise FileRefusedError(
            "this is an HL7 v2 message, which is not read; have the sender or an integration "
            "engine convert it to FHIR R4 or CSV"
        )
    for mark, kind in _NOT_TABLES.items():
        if start.startswith(mark):
            raise FileRefusedError(f"this is {kind}")


@contextmanager
def open_sheets(
    file: IO[bytes], score: HeaderScore, encoding: str | None = None
) -> Iterator[Sequence[Sheet]]:
    """Yield the file's sheets: one for text, and each worksheet of a workbook.

    `score` chooses the separator of text. `encoding` is for text that has no byte-order mark.
    """
    check_file(file)
    if not is_archive(file):
        yield [_text_sheet(file, score, encoding)]
        return
    with ExitStack() as cleanup:
        yield read_worksheets(file, cleanup)


def fitted(record: Record, *, needed: int, width: int, sheet: Sheet) -> Record | Refusal:
    """Return the record with one cell for each of the header's `width` columns, or a Refusal.

    `needed` is how many of the first columns are read.
    """
    line, cells = record
    if isinstance(sheet, TextSheet):
        # Too few cells may be a number cut short, too many an unquoted decimal comma.
        # Words that run on from a last column of notes shift nothing.
        overflows = "".join(cells[width:]).strip() and not (
            needed < width and any(map(str.isalpha, cells[needed]))
        )
        if len(cells) < needed or overflows:
            return Refusal(line, f"{len(cells)} cells where the header has {width}")
    elif any(map(is_like_a_pressure, cells[width:])):
        return Refusal(line, "a pressure stands in a column with no header")
    return line, cells[:width] + [""] * (width - len(cells))


def has_semicolons(sheet: Sheet) -> bool:
    """Return whether semicolons separate the cells, as in countries that write the day first."""
    return isinstance(sheet, TextSheet) and sheet.separator == ";"


def _text_sheet(file: IO[bytes], score: HeaderScore, given: str | None) -> TextSheet:
    """Return the text as a sheet, with the encoding and separator that fit it best."""
    file.seek(0)
    top = io.BytesIO(file.read(_HEADER_SEARCH_BYTES))
    stated = marked_encoding(top.getvalue()) or (given and checked_encoding(given))
    encodings = [stated or detect_encoding(file)]
    if not (stated or _starts_as_utf8(top.getvalue())):
        encodings += _LEGACY_ENCODINGS
    # The encoding and separator that make the best header of some line are taken.
    scores = {}
    for encoding in dict.fromkeys(encodings):
        lines = [_with_tabs(line) for line in _top_lines(top, encoding)]
        for separator in SEPARATORS:
            headers = (split(line, separator) or [] for line in lines if separator in line)
            scores[encoding, separator] = max(map(score, headers), default=0)
    encoding, separator = max(scores, key=scores.__getitem__)
    return TextSheet(file, encoding, separator, not stated and encoding == "cp1252")


def _with_tabs(line: str) -> str:
    """Return a row with its tabs put back, if an editor has turned them into runs of spaces."""
    if "\t" in line or not line[:1].isdigit():
        return line
    return _RUN_OF_SPACES.sub("\t", line.rstrip())


def _starts_as_utf8(top: bytes) -> bool:
    try:
        top.decode()
    except UnicodeDecodeError as error:
        # An error at the very end is only a character that was cut in two.
        return error.end == len(top)
    return True


def _top_lines(top: IO[bytes], encoding: str) -> list[str]:
    lines = itertools.islice(numbered_lines(top, encoding), ceilings.MAX_LINES_ABOVE_HEADER + 1)
    return [line for _, line in lines if len(line) <= ceilings.MAX_LINE_CHARACTERS]


def check_width(record: Record) -> None:
    if len(record[1]) > ceilings.MAX_COLUMNS:
        raise FileRefusedError(f"line {record[0]} has more than {ceilings.MAX_COLUMNS:,} columns")
