"""This module finds the beats in the report of a program that analyses heart rate variability.

Most of such a report is statistics and spectra, which are no samples. The beats stand in one place,
with the parts of the recording side by side. Here those parts are put one under the other.

Two programs are known, Kubios and MindWare. "RR interval" and "IBI" (inter-beat interval) are their
names for the time between two beats.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from io import StringIO
from statistics import median

from patients.formats import ceilings
from patients.formats.recordings.names import INTERVAL
from patients.formats.recordings.table import SampleTable
from patients.formats.rows import FileRefusedError, Refusal
from patients.formats.sheets.delimited import Record
from patients.formats.sheets.opening import Sheet, TextSheet
from patients.formats.sheets.workbook import Worksheet
from patients.formats.text import fold, numbered_lines

_TITLE_LINES = 10
_KUBIOS_TITLE = re.compile(r"(?:kubios )?hrv analysis results|kubios hrv.*results")
_KUBIOS_HEADER = re.compile(r"\btime\"? *([,;\t]) *\"?rr interval\b", re.IGNORECASE)
_MINDWARE_SHEETS = ("ibi", "ibi series")
_SEGMENT_NUMBER = re.compile(r"segment ?\d+|\d\d?")
# Two intervals that together are shorter than this many usual ones are the parts of one.
_ONE_INTERVAL = 1.5


@dataclass(frozen=True)
class _Excerpt(Worksheet):
    """An _Excerpt is the part of a report that holds the beats, as a sheet of its own."""

    rows: Sequence[Record] = ()
    original_layout: dict[str, str] = field(default_factory=dict)

    @property
    def layout(self) -> dict[str, str]:
        return self.original_layout

    def records(self) -> Iterator[Record]:
        return iter(self.rows)


def beats_in_report(sheets: Sequence[Sheet]) -> list[SampleTable]:
    """Return the tables of beats if the file is such a report, and otherwise an empty list."""
    tables = (_mindware(sheet) or _kubios(sheet) for sheet in sheets)
    return [table for table in tables if table]


def _kubios(sheet: Sheet) -> SampleTable | None:
    """Read the columns Time and RR interval of each analysed sample, at the end of the report."""
    top = itertools.islice(_records(sheet), _TITLE_LINES)
    if not any(_KUBIOS_TITLE.search(fold(" ".join(cells))) for _, cells in top):
        return None
    records = _records(_with_kubios_separator(sheet))
    for _, header in records:
        pairs = enumerate(itertools.pairwise(map(fold, header)))
        time_places = [place for place, pair in pairs if pair == ("time", "rr interval")]
        if time_places:
            break
    else:
        raise FileRefusedError(
            "this Kubios report holds results, but no RR interval data; export it with the data, "
            "or give the file that was analysed"
        )

    _, units = next(records, (0, []))
    first = time_places[0]
    with_units = itertools.zip_longest(header, units, fillvalue="")
    written = [f"{name} {unit}".strip() for name, unit in with_units][: first + 2]
    # A Kubios "sample" is a stretch of the recording. They may overlap, so each beat is kept once,
    # by its time.
    beats: dict[str, Record] = {}
    for line, cells in records:
        for place in time_places:
            beat = cells[place : place + 2]
            if len(beat) == 2 and beat[0][:1].isdigit():
                beats.setdefault(beat[0], (line, [""] * first + beat))
    return SampleTable(_excerpt(sheet, list(beats.values())), 0, written, device="Kubios report")


def _with_kubios_separator(sheet: Sheet) -> Sheet:
    """Return the sheet with the separator that its header has, however far down that stands."""
    if isinstance(sheet, TextSheet):
        for _, text in numbered_lines(sheet.file, sheet.encoding):
            header = _KUBIOS_HEADER.search(text)
            if header:
                return replace(sheet, separator=header[1])
    return sheet


def _mindware(sheet: Sheet) -> SampleTable | None:
    """Read the sheet IBI, which has a column of intervals under each segment's number."""
    if fold(sheet.name).rpartition(": ")[2] not in _MINDWARE_SHEETS:
        return None
    records = _records(sheet)
    _, header = next(records, (0, []))
    places = [at for at, cell in enumerate(header) if _SEGMENT_NUMBER.fullmatch(fold(cell))]
    # A first column may be headed "Segment Number", with nothing below.
    if not places or places != list(range(places[0], len(header))) or places[0] > 1:
        return None

    segments: dict[int, list[Record]] = {place: [] for place in places}
    for line, cells in records:
        if places[0] and cells[0][:1].isdigit():
            return None
        for place in places:
            if place < len(cells) and cells[place]:
                segments[place].append((line, [cells[place]]))
    rows = _joined_segments(list(segments.values()))
    return SampleTable(_excerpt(sheet, rows), 0, ["IBI"], [INTERVAL], device="MindWare report")


def _joined_segments(segments: list[list[Record]]) -> list[Record]:
    """Join the segments end to end. An interval that a segment's end cut in two is made whole."""
    usual_ms = median([_number(row) for segment in segments for row in segment] or [0])
    rows: list[Record] = []
    for segment in filter(None, segments):
        parts_ms = [_number(rows[-1]), _number(segment[0])] if rows else [0]
        if all(parts_ms) and sum(parts_ms) < _ONE_INTERVAL * usual_ms:
            rows[-1] = (rows[-1][0], [str(sum(parts_ms))])
            rows += segment[1:]
        else:
            rows += segment
    return rows


def _number(row: Record) -> float:
    """Return the number in a row of one cell, or 0. The reader refuses such a row later."""
    _, (cell,) = row
    return float(cell) if re.fullmatch(r"[0-9]{1,6}(\.[0-9]+)?", cell) else 0


def _records(sheet: Sheet) -> Iterator[Record]:
    """Yield the lines that are not blank, with their cells trimmed."""
    cells_read = 0
    for record in sheet.records():
        if isinstance(record, Refusal):
            continue
        line, cells = record
        cells_read += len(cells)
        if cells_read > ceilings.MAX_REPORT_CELLS:
            raise FileRefusedError(
                f"the report has more than {ceilings.MAX_REPORT_CELLS:,} cells; give the file "
                "that was analysed"
            )
        if "".join(cells).strip():
            yield line, [cell.strip() for cell in cells]


def _excerpt(sheet: Sheet, rows: list[Record]) -> _Excerpt:
    return _Excerpt(sheet.name, StringIO(), rows, sheet.layout)
