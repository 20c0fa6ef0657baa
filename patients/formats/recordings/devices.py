"""This module reads the files of Empatica and Polar devices, which are more than a plain table.

Their first lines say what the columns are, how often a sample comes, or when the recording began.
IBI (inter-beat interval) and RR both mean the time between two beats, and HRM is Polar's older file
format. `top` is a sheet's first records, each a line number and its cells.
"""

import contextlib
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime

from patients.formats.headers import words
from patients.formats.recordings.names import HEART_RATE, INTERVAL
from patients.formats.recordings.table import SampleTable
from patients.formats.rows import FileRefusedError
from patients.formats.sheets.delimited import Record
from patients.formats.sheets.opening import Sheet, TextSheet
from patients.formats.text import fold, numbered_lines
from patients.formats.times.parsing import DateOrder, gives_no_time, parse_time
from patients.refusals import RowError

_EMPATICA_START = r"(\d{10}(?:[.,]\d+)?|\d{4}-\d\d-\d\d[ t][\d:.]+)"
_EMPATICA_RATE = re.compile(r"(1|4|32|64)(?:[.,]0+)?")
# An HRM file's Interval is the seconds between samples. This value means one row for each beat.
_HRM_BEAT_BY_BEAT = "238"
_HRM_LINES_ABOVE = 5000
_TITLE_LINES = 8
_START_KEYS = ("measurementstart", "starttime", "start", "started", "startdatetime")
_EITHER_ORDER: list[DateOrder] = ["dmy", "mdy"]
_DAY_KEYS = ("startdate", "date")


def recognise(sheet: Sheet, top: Sequence[Record]) -> SampleTable | None:
    """Return the table of the device whose file begins like this, after any title, or None."""
    starts = range(min(_TITLE_LINES + 1, len(top)))
    found = (layout(sheet, top[start:]) for start in starts for layout in _LAYOUTS)
    return next(filter(None, found), None)


def read_preamble(table: SampleTable, above: Sequence[Record], order: DateOrder | None) -> None:
    """Set the table's start from the lines above its header, and recognise a Polar Flow session.

    Nothing else in those lines is kept.
    """
    if [fold(name) for name in table.written[:2]] == ["sample rate", "time"]:
        # Ignore all but the first three columns: the temperature is the watch's own, and speed and
        # altitude are no features of a beat.
        table.device, order = "Polar Flow session", order or "dmy"
        table.names[3:] = ["ignore"] * len(table.names[3:])
    stated = {"".join(words(key)): value for key, value in _pairs(above) if value[:1].isdigit()}
    start = next((stated[key] for key in _START_KEYS if key in stated), "")
    day = next((stated[key] for key in _DAY_KEYS if key in stated), "")
    if start and not gives_no_time(start):
        table.start = _time(start, order) or _time(f"{day} {start}", order)


def _empatica_intervals(sheet: Sheet, top: Sequence[Record]) -> SampleTable | None:
    """Read IBI.csv: the start and the word IBI, then rows of elapsed seconds and an interval."""
    line, cells = top[0]
    found = re.fullmatch(rf"{_EMPATICA_START} ?([,;\t]) ?ibi", fold(";".join(cells)))
    if not found:
        return None
    if isinstance(sheet, TextSheet) and len(cells) == 1:
        sheet = replace(sheet, separator="\t" if "\t" in cells[0] else found[2])
    names, start = ["seconds", "rr_s"], _in_utc(found[1])
    return SampleTable(sheet, line, ["", "IBI"], names, device="Empatica E4", start=start)


def _empatica_signal(sheet: Sheet, top: Sequence[Record]) -> SampleTable | None:
    """Read a file with the start, the samples a second, and then values.

    It does not say what it holds, but only the heart rate comes once a second.
    """
    if len(top) < 2 or not re.fullmatch(_EMPATICA_START, fold(top[0][1][0])):
        return None
    rate = _EMPATICA_RATE.fullmatch(top[1][1][0])
    if not rate:
        return None
    table = SampleTable(sheet, top[1][0], [""] * len(top[0][1]), device="Empatica E4")
    table.start, table.step_seconds = _in_utc(top[0][1][0]), 1 / int(rate[1])
    table.names[0] = HEART_RATE if table.step_seconds == 1 else ""
    return table


def _polar_hrm(sheet: Sheet, top: Sequence[Record]) -> SampleTable | None:
    """Read an HRM file: settings, then [HRData], whose rows begin with an interval or a rate."""
    if not isinstance(sheet, TextSheet) or fold(top[0][1][0]) != "[params]":
        return None
    settings: dict[str, str] = {}
    for line, text in itertools.islice(
        numbered_lines(sheet.file, sheet.encoding), _HRM_LINES_ABOVE
    ):
        key, _, value = fold(text).partition("=")
        settings.setdefault(key, value)
        pace = settings.get("interval", "")
        if key == "[hrdata]" and re.fullmatch(r"[1-9][0-9]{0,2}", pace):
            table = SampleTable(replace(sheet, separator="\t"), line, [""], device="Polar HRM")
            table.written = [""] * max(map(len, table.top), default=1)
            table.names = [
                INTERVAL if pace == _HRM_BEAT_BY_BEAT else HEART_RATE,
                *table.written[1:],
            ]
            table.step_seconds = None if pace == _HRM_BEAT_BY_BEAT else int(pace)
            table.start = _time(f"{settings.get('date')} {settings.get('starttime')}")
            return table
    raise FileRefusedError("this Polar HRM file has no [HRData], or no Interval above it")


def _polar_flow_intervals(sheet: Sheet, top: Sequence[Record]) -> SampleTable | None:
    """Read Polar Flow's table of intervals, with its mark for those in which the sensor was off."""
    line, cells = top[0]
    found = re.fullmatch("duration([,;])offline", fold(";".join(cells)))
    if not found:
        return None
    if isinstance(sheet, TextSheet) and len(cells) == 1:
        sheet = replace(sheet, separator=found[1])
    written, names = ["duration", "offline"], [INTERVAL, "offline"]
    return SampleTable(sheet, line, written, names, device="Polar Flow intervals")


_LAYOUTS: tuple[Callable[[Sheet, Sequence[Record]], SampleTable | None], ...] = (
    _empatica_intervals,
    _empatica_signal,
    _polar_hrm,
    _polar_flow_intervals,
)


def _pairs(above: Sequence[Record]) -> Iterator[tuple[str, str]]:
    """Yield each label above the header, with the value below it, beside it, or after its colon."""
    for (_, names), (_, values) in itertools.pairwise(above):
        if not any(name[:1].isdigit() for name in names):
            yield from zip(names, values, strict=False)
    for _, cells in above:
        key, _, value = cells[0].partition(":")
        yield key, value.strip() or "".join(cells[1:2])


def _time(text: str, order: DateOrder | None = None) -> datetime | None:
    """Return the moment in the text, or None unless it can be read in exactly one way."""
    readings = set()
    for each in [order] if order else _EITHER_ORDER:
        with contextlib.suppress(RowError):
            readings.add(parse_time(text, each))
    return readings.pop() if len(readings) == 1 else None


def _in_utc(text: str) -> datetime | None:
    return _time(text if "-" not in text else f"{text}Z")
