"""A roster's rows as entries. No refusal quotes a name or a telephone number."""

import io
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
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
_DAY_NUMBER = re.compile(r"\d{5}(?:[.,]0+)?", re.ASCII)
_LIMIT = re.compile(r"(\d{1,4}(?:[.,]\d{1,2}0*)?) ?(?:mm ?hg|bpm|kg|°c|%|days?)?", re.ASCII)
_FOOTER = re.compile(
    r"(?:(?:grand )?totals?|sum|count|summe|gesamt|anzahl"
    r"|page|seite|printed|exported|generated|end of)(?:[ :]|$)"
    r"|\d+ (?:patients|patienten|records|rows)\b|[-=_*`]{3}"
)
# "Na" and "Null" are names.
_AS_TYPED = ("patient", *NAME_PARTS)
_PLAIN_DETAILS = ("team", "care_plan", "time_zone")


@dataclass(frozen=True)
class Entry:
    """One patient's row. `details` holds the cells that are filled in, by the patient's field."""

    line: int
    patient: str
    details: dict[str, str | float | date]


@dataclass
class Roster:
    entries: list[Entry] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    layout: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Row:
    line: int
    cells: dict[str, str]
    """By meaning."""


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
    """Return every sheet's rows and headers, and tell `roster` how they were found."""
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
    if missing := meanings.missing_from(cell for each in headers for cell in each.cells):
        raise FileRefusedError(f"--column names {quoted(missing)}, but no column is headed so")
    roster.layout |= sheets[0].layout
    for topic in ("columns", "not read"):
        if found := dict.fromkeys(item for each in headers for item in each.description[topic]):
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
    if (start := _place_of_header(records, meanings)) is None:
        return
    yield (header := _header(records, start, meanings))
    yield from (each for each in read if isinstance(each, Refusal) and each.line > header.line)
    for at, record in enumerate(records[start + 1 :], start + 1):
        line, cells = record
        if not (filled := [cell for cell in map(_text, cells) if cell]):
            continue
        if meanings.is_header(filled) and meanings.score(filled) > min(1, header.width - 1):
            # Printed lists repeat the header on each page, and pasted ones may change it.
            if [cell.strip() for cell in cells] != header.cells:
                yield (header := _header(records, at, meanings))
        elif _is_a_footer(cells, header):
            yield f"Line {line} was taken for a footer."
        elif len(filled) == 1 and header.width > 1 and re.search(r"\w \w", filled[0]):
            yield Refusal(line, "it holds one cell of words, like a heading or a remark")
        else:
            yield _row(record, header, sheet)


def _place_of_header(records: list[Record], meanings: Meanings) -> int | None:
    """A title may be the word "Patient", so a line that names two columns goes before it."""
    top = records[: ceilings.MAX_LINES_ABOVE_HEADER + 1]
    scores = [min(meanings.score(cells), 2) * meanings.is_header(cells) for _, cells in top]
    return scores.index(max(scores)) if any(scores) else None


def _header(records: list[Record], at: int, meanings: Meanings) -> RosterHeader:
    below = (cells for _, cells in records[at + 1 : at + 50] if not meanings.is_header(cells))
    rows = [cells for cells in below if sum(bool(cell.strip()) for cell in cells) > 1]
    return RosterHeader(*records[at], meanings, rows)


def _is_a_footer(cells: list[str], header: RosterHeader) -> bool:
    """The identifier's cell decides where it is filled in, as Page is also a name."""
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
        own = [texts[at] for at in places if meaning in _AS_TYPED or _says(texts[at])]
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
    cell = cell.strip()
    return unescape_text(kept[1] if (kept := _KEPT_AS_TEXT.fullmatch(cell)) else cell).strip()


def _says(text: str) -> bool:
    """Tell a value from a dash or "n/a"."""
    return bool(text.strip("-–—?./ ")) and fold(text) not in roster_words()["blanks"]


def _date_order(
    rows: list[_Row], headers: list[RosterHeader], is_day_first_country: bool
) -> tuple[DateOrder | None, str]:
    survey = DateOrderSurvey()
    for header in headers:
        for place in header.places.get("birth_date", ()):
            survey.see_header(header.line, header.cells[place])
    for row in rows:
        survey.see(row.line, row.cells.get("birth_date", ""))
    return survey.decide(is_day_first_country=lambda: is_day_first_country)


def _entry(row: _Row, order: DateOrder | None, today: date, limits: Collection[str]) -> Entry:
    cells = {meaning: text for meaning, text in row.cells.items() if text}
    for meaning, text in cells.items():
        if UNDECODABLE in text:
            raise RowError(f"{meaning} has bytes that are not text; give --encoding")
        if meaning in ("patient", "phone") and _ROUNDED_BY_A_SPREADSHEET.search(text):
            raise RowError(f"{meaning} was rounded by a spreadsheet; format its column as text")
    check_identifier(patient := normalise_identifier(cells.get("patient", "")))
    details: dict[str, str | float | date] = {
        meaning: cells[meaning] for meaning in _PLAIN_DETAILS if meaning in cells
    }
    if _says(name := _name(cells)):
        details["name"] = " ".join(name.split())
    if "birth_date" in cells:
        details["birth_date"] = _birth_date(row, order, today)
    if "phone" in cells:
        # A column of numbers with gaps comes out of some programs as decimals.
        details["phone"] = re.sub(r"^(\d{6,})[.,]0+$", r"\1", " ".join(cells["phone"].split()))
    details |= {name: _limit(name, cells[name]) for name in limits if name in cells}
    return Entry(row.line, patient, details)


def _name(cells: dict[str, str]) -> str:
    """Join the parts. Beside a given name, "Name" is the family name, and the other way round."""
    whole = cells.get("name", "")
    joined = " ".join(cells[part] for part in NAME_PARTS if part in cells)
    in_whole, in_all = (set(re.findall(r"\w+", text)) for text in (whole, joined))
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
    if not (number := _LIMIT.fullmatch(fold(text))):
        raise RowError(f"{name} {quoted(text)} is not a number")
    return float(number[1].replace(",", "."))
