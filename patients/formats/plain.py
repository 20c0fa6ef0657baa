"""The plain layout: `patient,measured_at,systolic,diastolic,pulse,weight_kg`, in any order."""

import itertools
import re
from collections.abc import Iterator
from typing import BinaryIO

from patients.formats.cells import parse_row
from patients.formats.delimited import SEPARATORS, records, split
from patients.formats.rows import COLUMNS, MEASURES, Cells, FileRefusedError, Parsed, Refusal
from patients.formats.spreadsheet import unescape_text
from patients.formats.text import UNDECODABLE, detect_encoding, numbered_lines
from patients.formats.times import DateOrder, settle_date_order

_MAX_LINES_ABOVE_HEADER = 50
_STARTS_LIKE_A_DATE = re.compile(r"\s*\d+[-/.]\d+[-/.]\d")


class PlainTable:
    """Opening checks the file as a whole; iterating streams its rows."""

    def __init__(
        self, file: BinaryIO, *, patient: str | None = None, date_order: DateOrder | None = None
    ) -> None:
        self._file = file
        self._patient = patient
        self.encoding = detect_encoding(file)
        self._header_line, self._separator, header = self._find_header()
        self._names = [_column_name(cell) for cell in header]
        self._check_columns()
        self.has_patient_column = "patient" in self._names
        self.ignored_columns = [
            cell.strip()
            for cell, name in zip(header, self._names, strict=True)
            if name and name not in COLUMNS
        ]
        self.date_order = date_order or settle_date_order(
            (record[0], record[1]["measured_at"])
            for record in self._records()
            if not isinstance(record, Refusal)
        )

    def __iter__(self) -> Iterator[Parsed]:
        for record in self._records():
            if isinstance(record, Refusal):
                yield record
                continue
            line, cells = record
            patient = unescape_text(cells.get("patient", "").strip()) or self._patient or ""
            if UNDECODABLE in patient:
                yield Refusal(line, f"the patient's identifier is not valid {self.encoding}")
            else:
                yield parse_row(line, {**cells, "patient": patient}, date_order=self.date_order)

    def _find_header(self) -> tuple[int, str, list[str]]:
        top = itertools.islice(numbered_lines(self._file, self.encoding), _MAX_LINES_ABOVE_HEADER)
        candidates = [
            (number, separator, split(line, separator) or [])
            for number, line in top
            for separator in SEPARATORS
        ]
        if not candidates:
            raise FileRefusedError("the file is empty")
        return max(candidates, key=lambda each: len({*map(_column_name, each[2])} & {*COLUMNS}))

    def _check_columns(self) -> None:
        layout = f"the header should be {','.join(COLUMNS)}"
        if "measured_at" not in self._names:
            raise FileRefusedError(f"no measured_at column gives the date and time; {layout}")
        if not set(MEASURES) & set(self._names):
            raise FileRefusedError(f"no column holds a measure; {layout}")
        if "patient" not in self._names and not self._patient:
            raise FileRefusedError("there is no patient column; name the owner with --patient")
        for name in COLUMNS:
            if self._names.count(name) > 1:
                raise FileRefusedError(f"the column {name} appears more than once")

    def _records(self) -> Iterator[tuple[int, Cells] | Refusal]:
        lines = itertools.islice(numbered_lines(self._file, self.encoding), self._header_line, None)
        # Unnamed columns at the end come from a trailing separator.
        width = max(place for place, name in enumerate(self._names, start=1) if name)
        needed = max(place for place, name in enumerate(self._names, start=1) if name in COLUMNS)
        for record in records(lines, self._separator, is_row=self._has_a_date):
            if isinstance(record, Refusal):
                yield record
                continue
            line, cells = record
            if not "".join(cells).strip() or self._is_header(cells):
                continue
            # Too few cells may be a number cut short, too many an unquoted decimal comma.
            if len(cells) < needed or "".join(cells[width:]).strip():
                yield Refusal(line, f"{len(cells)} cells where the header has {width}")
            else:
                yield line, dict(zip(self._names, cells, strict=False))

    def _has_a_date(self, cells: list[str]) -> bool:
        place = self._names.index("measured_at")
        return place < len(cells) and bool(_STARTS_LIKE_A_DATE.match(cells[place]))

    def _is_header(self, cells: list[str]) -> bool:
        """Files joined end to end repeat their header."""
        return not self._has_a_date(cells) and list(map(_column_name, cells)) == self._names


def _column_name(cell: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", cell.lower()))
