"""This module reads a roster, a clinic's list of patients, into one entry for each patient.

No refusal quotes a name or a telephone number, because refusals are printed and logged.
"""

import io
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import IO

from patients.formats import ceilings
from patients.formats.roster.columns import NAME_PARTS, Meanings, RosterHeader, roster_words
from patients.formats.rows import FileRefusedError, Refusal
from patients.formats.sheets.delimited import Record
from patients.formats.sheets.opening import (
    Sheet,
    TextSheet,
    check_width,
    has_semicolons,
    open_sheets,
    rereadable,
)
from patients.formats.spreadsheet import unescape_text
from patients.formats.tables.customs import Background
from patients.formats.text import UNDECODABLE, check_legible, fold
from patients.formats.times.parsing import DateOrder, DateOrderSurvey, has_a_date, parse_time
from patients.identifiers import check_identifier, normalise_identifier
from patients.refusals import RowError, quoted

# A roster is held in memory.
MAX_ROWS, MAX_BYTES = 200_000, 100 * ceilings.MB

# How exports keep a spreadsheet from dropping leading zeros.
_KEPT_AS_TEXT = re.compile(r'="(.*)"')
_ROUNDED_BY_A_SPREADSHEET = re.compile(r"\d[.,]\d+e\+\d+", re.IGNORECASE)
# A date as a spreadsheet's count of days.
_DAY_NUMBER = re.compile(r"\d{5}(?:[.,]0+)?", re.ASCII)
_LIMIT = re.compile(
    # The second form is a spreadsheet's scientific format, as in 1.40E+02.
    r"(\d{1,4}(?:[.,]\d{1,2}0*)?|\d(?:[.,]\d+)?e[-+]?0*[0-3]) ?(?:mm ?hg|bpm|kg|°c|%|days?)?",
    re.ASCII,
)
# Record systems write such dates for "has not died".
_NO_DEATH = re.compile(r"^[0/. :-]+$|\b(?:9999|2999|1899|1900|1753|0001)\b")
_FOOTER = re.compile(
    r"(?:(?:grand )?totals?|sum|count|summe|gesamt|anzahl"
    r"|page|seite|printed|exported|generated|end of)(?:[ :]|$)"
    r"|\d+ (?:patients|patienten|records|rows)\b|[-=_*`]{3}"
)
# In these columns no word is taken to mean "blank", because "Na" and "Null" are names.
_AS_TYPED = ("patient", *NAME_PARTS)
_PLAIN_DETAILS = ("team", "care_plan", "time_zone")
_DAY_AND_MONTH_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy")


@dataclass(frozen=True)
class Entry:
    """An Entry is one patient's row. `details` holds its filled-in cells, by the field's name."""

    line: int
    patient: str
    details: dict[str, str | float | date]
    died_on: date | None = None
    """The date of death, if the row gives one. `details` then has the monitoring "deceased"."""


@dataclass
class Roster:
    """A Roster is what was read from the file, with the layout and notes for the report."""

    entries: list[Entry] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    layout: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Row:
    """A _Row is one line of the file, with its cells by the field that they stand for."""

    line: int
    cells: dict[str, str]


def read_roster(
    file: IO[bytes],
    *,
    today: date,
    limits: Collection[str],
    date_order: DateOrder | None = None,
    time_zone: str = "UTC",
    columns: Iterable[str] = (),
    encoding: str | None = None,
) -> Roster:
    """Read the whole file, or raise FileRefusedError. `limits` are the names of limits' columns."""
    roster, meanings = Roster(), Meanings(limits, columns)
    with rereadable(file) as copy, open_sheets(copy, meanings.score, encoding) as sheets:
        ceilings.check_size("the roster", copy.seek(0, io.SEEK_END), MAX_BYTES)
        rows, headers = _rows_of_all(sheets, meanings, roster)
    if not date_order:
        is_day_first = has_semicolons(sheets[0]) or Background(time_zone).writes_the_day_first
        date_order, roster.layout["date order"] = _date_order(rows, headers, is_day_first)
    short_years = 0
    for row in rows:
        try:
            entry = _entry(row, date_order, today, limits)
        except RowError as error:
            roster.refusals.append(Refusal(row.line, str(error)))
        else:
            roster.entries.append(entry)
            short_years += "birth_date" in entry.details and _has_a_short_year(row)
    if short_years:
        roster.notes.append(
            f"Birth years of two digits, taken to lie in the last hundred years: {short_years:,}."
        )
    return roster


def _rows_of_all(
    sheets: Sequence[Sheet], meanings: Meanings, roster: Roster
) -> tuple[list[_Row], list[RosterHeader]]:
    """Return every sheet's rows and headers. Add the refusals, notes and layout to `roster`."""
    rows: list[_Row] = []
    headers: list[RosterHeader] = []
    for sheet in sheets:
        known = len(headers)
        for item in _read_sheet(sheet, meanings):
            if isinstance(item, RosterHeader):
                headers.append(item)
            elif isinstance(item, Refusal):
                roster.refusals.append(item)
            elif isinstance(item, str):
                roster.notes.append(item)
            else:
                rows.append(item)
        if len(headers) == known:
            roster.notes.append(f"The sheet {quoted(sheet.name)} has no roster, and was not read.")
    if not headers:
        raise FileRefusedError(
            "no column is headed 'patient' or as a record number; name the column of identifiers, "
            "as in --column patient=HEADER"
        )
    missing = meanings.missing_from(cell for header in headers for cell in header.cells)
    if missing:
        raise FileRefusedError(f"--column names {quoted(missing)}, but no column is headed so")
    roster.layout |= sheets[0].layout
    for topic in ("columns", "not read"):
        found = dict.fromkeys(item for header in headers for item in header.description[topic])
        if found:
            roster.layout[topic] = ", ".join(found)
    return rows, headers


def _read_sheet(sheet: Sheet, meanings: Meanings) -> Iterator[RosterHeader | _Row | Refusal | str]:
    """Yield a sheet's headers, rows and refusals, and a note for each line that is passed over."""
    read = list(itertools.islice(sheet.records(), MAX_ROWS + 1))
    if len(read) > MAX_ROWS:
        raise FileRefusedError(f"a roster may have {MAX_ROWS:,} rows; split the file")
    records = [each for each in read if not isinstance(each, Refusal)]
    for record in records:
        check_width(record)
    start = _place_of_header(records, meanings)
    if start is None:
        return
    header = _header(records, start, meanings)
    yield header
    yield from (each for each in read if isinstance(each, Refusal) and each.line > header.line)
    for at, record in enumerate(records[start + 1 :], start + 1):
        line, cells = record
        filled = [cell for cell in map(_text, cells) if cell]
        if not filled:
            continue
        # A further header must name two columns, or one if the roster has only one.
        if meanings.is_header(filled) and meanings.score(filled) > min(1, header.width - 1):
            # Printed lists repeat the header on each page, and pasted ones may change it.
            if [cell.strip() for cell in cells] != header.cells:
                header = _header(records, at, meanings)
                yield header
        elif _is_a_footer(cells, header):
            yield f"Line {line} was taken for a footer."
        elif len(filled) == 1 and header.width > 1 and re.search(r"\w \w", filled[0]):
            yield Refusal(line, "it holds one cell of words, like a heading or a remark")
        else:
            yield _row(record, header, sheet)


def _place_of_header(records: list[Record], meanings: Meanings) -> int | None:
    """Return the index of the header among the records, or None if there is none.

    A title may be just the word "Patient", so a line that names two columns is preferred.
    """
    top = records[: ceilings.MAX_LINES_ABOVE_HEADER + 1]
    scores = [min(meanings.score(cells), 2) * meanings.is_header(cells) for _, cells in top]
    return scores.index(max(scores)) if any(scores) else None


def _header(records: list[Record], at: int, meanings: Meanings) -> RosterHeader:
    below = (cells for _, cells in records[at + 1 : at + 50] if not meanings.is_header(cells))
    rows = [cells for cells in below if sum(bool(cell.strip()) for cell in cells) > 1]
    return RosterHeader(*records[at], meanings, rows)


def _is_a_footer(cells: list[str], header: RosterHeader) -> bool:
    """Return whether a line is a total or a page number.

    The identifier's cell decides if it is filled in, because "Page" is also a surname.
    """
    own = cells[header.places["patient"][0] :][:1]
    first = next(cell for cell in (*own, *cells) if cell.strip())
    return bool(_FOOTER.match(fold(first)))


def _row(record: Record, header: RosterHeader, sheet: Sheet) -> _Row | Refusal:
    line, cells = record
    # An unquoted "Surname, Given" would shift every later cell.
    if isinstance(sheet, TextSheet) and "".join(cells[len(header.cells) :]).strip():
        return Refusal(line, f"{len(cells)} cells where the header has {len(header.cells)}")
    texts = [*map(_text, cells), *[""] * len(header.cells)]
    by_meaning = {}
    for meaning, places in header.places.items():
        own = [texts[at] for at in places if meaning in _AS_TYPED or _has_a_value(texts[at])]
        by_meaning[meaning] = ", ".join(dict.fromkeys(own))
    if isinstance(sheet, TextSheet) and sheet.is_encoding_assumed:
        _check_legible(line, " ".join(by_meaning.get(each, "") for each in _AS_TYPED))
    return _Row(line, by_meaning)


def _check_legible(line: int, text: str) -> None:
    try:
        check_legible(line, text)
    except FileRefusedError:
        raise FileRefusedError(
            f"line {line}: a name or identifier is not legible as Windows-1252; save the file as "
            "UTF-8, or give its encoding as in --encoding cp1251"
        ) from None


def _text(cell: str) -> str:
    """Return a cell's text without the quoting that keeps spreadsheets from changing it."""
    cell = cell.strip()
    kept_as_text = _KEPT_AS_TEXT.fullmatch(cell)
    return unescape_text(kept_as_text[1] if kept_as_text else cell).strip()


def _has_a_value(text: str) -> bool:
    """Return whether a cell holds a value, and not a dash or "n/a"."""
    return bool(text.strip("-–—?./ ")) and fold(text) not in roster_words()["blanks"]


def _date_order(
    rows: list[_Row], headers: list[RosterHeader], is_day_first_country: bool
) -> tuple[DateOrder | None, str]:
    """Return whether birth dates put the day or the month first, and how that was decided."""
    survey = DateOrderSurvey()
    for header in headers:
        for place in header.places.get("birth_date", ()):
            survey.see_header(header.line, header.cells[place])
    for row in rows:
        survey.see(row.line, row.cells.get("birth_date", ""))
    return survey.decide(is_day_first_country=lambda: is_day_first_country)


def _entry(row: _Row, order: DateOrder | None, today: date, limits: Collection[str]) -> Entry:
    """Return a row's checked and converted details, or raise RowError."""
    cells = {meaning: text for meaning, text in row.cells.items() if text}
    for meaning, text in cells.items():
        if UNDECODABLE in text:
            raise RowError(f"{meaning} has bytes that are not text; give --encoding")
        if meaning in ("patient", "phone") and _ROUNDED_BY_A_SPREADSHEET.search(text):
            raise RowError(f"{meaning} was rounded by a spreadsheet; format its column as text")
    patient = normalise_identifier(cells.get("patient", ""))
    check_identifier(patient)
    details: dict[str, str | float | date] = {
        meaning: cells[meaning] for meaning in _PLAIN_DETAILS if meaning in cells
    }
    name = _name(cells)
    if _has_a_value(name):
        details["name"] = " ".join(name.split())
    if "birth_date" in cells:
        details["birth_date"] = _birth_date(row, order, today)
    if "phone" in cells:
        # A column of numbers with gaps comes out of some programs as decimals.
        details["phone"] = re.sub(r"^(\d{6,})[.,]0+$", r"\1", " ".join(cells["phone"].split()))
    details |= {name: _limit(name, cells[name]) for name in limits if name in cells}
    has_died, died_on = _death(cells.get("death_date", ""), order, today)
    if has_died:
        details["monitoring"] = "deceased"
    return Entry(row.line, patient, details, died_on)


def _death(text: str, order: DateOrder | None, today: date) -> tuple[bool, date | None]:
    """Return whether the cells about death say that the patient has died, and on which day.

    Nothing is flagged for a deceased patient, so whatever is doubtful raises RowError.
    """
    answers: set[bool] = set()
    died_on = None
    # The cells of several columns were joined with commas, but "March 4, 2026" is one date.
    for cell in re.split(r", (?!\d{4}(?![-/.\d]))", fold(text)):
        if not cell or _NO_DEATH.search(cell):
            continue
        if cell in roster_words()["alive"]:
            answers.add(False)
            continue
        answers.add(True)
        if cell not in roster_words()["dead"]:
            died_on = _death_date(cell, order, today)
    if len(answers) > 1:
        raise RowError("one column says that the patient has died, and another that they have not")
    return True in answers, died_on


def _death_date(text: str, order: DateOrder | None, today: date) -> date:
    """Return the day of death, or raise RowError.

    If the order of day and month is unknown, return the later of the possible days: the day is not
    stored, and only serves to notice readings after it.
    """
    days = []
    if has_a_date(text) or _DAY_NUMBER.fullmatch(text):
        for possible_order in [order] if order else _DAY_AND_MONTH_ORDERS:
            with suppress(ValueError):
                days.append(parse_time(text, possible_order).date())
    if not days:
        raise RowError("death_date is not a date; write it as in 2026-03-04")
    # Allow one day more, for time zones in which it is already tomorrow.
    past_days = [day for day in days if day <= today + timedelta(1)]
    if not past_days:
        raise RowError("death_date is in the future")
    return max(past_days)


def _name(cells: dict[str, str]) -> str:
    """Return the whole name from its parts.

    Beside a column of given names, "Name" holds the family name, and the other way round.
    """
    whole = cells.get("name", "")
    joined = " ".join(cells[part] for part in NAME_PARTS if part in cells)
    in_whole, in_all = (set(re.findall(r"\w+", text)) for text in (whole, joined))
    # If "Name" already holds every word of the other parts, use it alone.
    return whole if len(in_whole) > 1 and in_whole == in_all else joined


def _birth_date(row: _Row, order: DateOrder | None, today: date) -> date:
    text = row.cells["birth_date"]
    try:
        # Any other bare number would be read as Unix time.
        if not (has_a_date(text) or _DAY_NUMBER.fullmatch(text)):
            raise RowError
        day = parse_time(text, order).date()
        return day.replace(year=day.year - 100) if day > today and _has_a_short_year(row) else day
    except ValueError:
        raise RowError("birth_date is not a date; write it as in 1952-03-04") from None


def _has_a_short_year(row: _Row) -> bool:
    return not re.search(r"\d{4}", row.cells["birth_date"])


def _limit(name: str, text: str) -> float:
    number = _LIMIT.fullmatch(fold(text))
    if not number:
        raise RowError(f"{name} {quoted(text)} is not a number")
    return float(number[1].replace(",", "."))
