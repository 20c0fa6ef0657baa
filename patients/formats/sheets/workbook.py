"""This module reads the sheets of an xlsx workbook as records of text."""

import json
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import IO, Any

from patients.formats import ceilings
from patients.formats.archives import is_workbook, open_archive
from patients.formats.rows import FileRefusedError
from patients.formats.sheets.delimited import Record
from patients.refusals import quoted

_MAX_ROWS = 2**20


@dataclass(frozen=True)
class Worksheet:
    """A Worksheet is one sheet, copied to a temporary file with one JSON record a line.

    It is copied because a table is read twice, and damage must show before any row is stored.
    """

    name: str
    copy: IO[str]

    @property
    def layout(self) -> dict[str, str]:
        return {"format": "xlsx workbook"}

    def records(self) -> Iterator[Record]:
        self.copy.seek(0)
        for line in self.copy:
            number, cells = json.loads(line)
            yield number, cells


def read_worksheets(file: IO[bytes], cleanup: ExitStack) -> list[Worksheet]:
    import openpyxl

    _check_sizes(file)
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            return [_copy(sheet, cleanup) for sheet in book.worksheets]
    except FileRefusedError:
        raise
    # openpyxl lets through whatever a damaged part happens to raise.
    except Exception as error:
        raise FileRefusedError(
            f"the workbook cannot be read ({quoted(str(error))}); save it again as xlsx or CSV"
        ) from None


def _check_sizes(file: IO[bytes]) -> None:
    """Refuse a workbook with a part that openpyxl could not hold in memory."""
    with open_archive(file) as archive:
        if not is_workbook(archive):
            raise FileRefusedError("this archive is not an xlsx workbook; unpack it first")
        unpacked = sum(part.file_size for part in archive.infolist())
        ceilings.check_size("the unpacked workbook", unpacked, ceilings.MAX_WORKBOOK_BYTES)
        for part in archive.infolist():
            what, size = quoted(part.filename), part.file_size
            limit = ceilings.MAX_WORKBOOK_PART_BYTES
            if part.filename.startswith("xl/worksheets/"):
                with archive.open(part) as sheet:
                    what, size = f"a row of {what}", _longest_row_bytes(sheet)
            elif part.filename == "xl/sharedStrings.xml":
                limit = ceilings.MAX_WORKBOOK_TEXT_BYTES
            if not part.filename.startswith("xl/media/"):
                ceilings.check_size(what, size, limit)


def _longest_row_bytes(sheet: IO[bytes]) -> int:
    """Return about how many bytes of XML the sheet's longest row has."""
    longest = current = 0
    while block := sheet.read(2**16):
        current = 0 if b"row>" in block or b"row " in block else current + len(block)
        longest = max(longest, current)
    return longest


def _copy(sheet: Any, cleanup: ExitStack) -> Worksheet:
    copy = cleanup.enter_context(tempfile.TemporaryFile("w+", encoding="ascii"))  # noqa: SIM115
    # Some programs declare a smaller sheet than they write.
    sheet.reset_dimensions()
    for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        if number > _MAX_ROWS:
            raise FileRefusedError(f"a sheet has more than {_MAX_ROWS:,} rows")
        cells = [_as_text(value) for value in row[: ceilings.MAX_COLUMNS + 1]]
        while cells and not cells[-1]:
            cells.pop()
        if sum(map(len, cells)) > ceilings.MAX_LINE_CHARACTERS:
            raise FileRefusedError(
                f"line {number} is longer than {ceilings.MAX_LINE_CHARACTERS:,} characters"
            )
        if cells:
            print(json.dumps([number, cells]), file=copy)
    return Worksheet(sheet.title, copy)


def _as_text(value: object) -> str:
    if isinstance(value, datetime):
        # A spreadsheet keeps a date alone as its midnight.
        return (value.date() if value.time() == time() else value).isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else str(value)
