"""This module reads the titles above and between tables, which may name a unit or a person."""

import re
from collections.abc import Iterator, Sequence

from patients.formats.headers import meaning_of, words
from patients.formats.rows import FileRefusedError, Refusal
from patients.formats.sheets.opening import Sheet
from patients.formats.text import fold
from patients.formats.units import SIZES
from patients.formats.values import KILOGRAMS_OR_POUNDS
from patients.measures import WEIGHT

_LONGEST = 200
NUMBERED_USER = re.compile(
    r"\b(user|person|patient|profile|benutzer|gebruiker|usuario|utilisateur|utente|ユーザー|用户)"
    r"[ :#]*(\d+|(?<= )[a-d])\b"
)


def title_of(cells: Sequence[str]) -> str:
    """Return the line's text if it has the shape of a title or of a label with its value, or ""."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    if not 0 < len(filled) <= 2 or filled[0][0].isdigit():
        return ""
    return ": ".join(filled)[:_LONGEST]


def weight_unit(title: str) -> str:
    """Return the unit of weight that a title such as "Weight log (pounds)" names, or ""."""
    title_words = words(title)
    # Collect the units that it names, one for each size. Leave out a unit that follows a number, as
    # in "Goal: 150 lb", since it is that number's alone.
    units = {
        SIZES[WEIGHT][word]: word
        for before, word in zip(["", *title_words], title_words, strict=False)
        if word in SIZES[WEIGHT] and len(word) > 1
        if not (before.isdigit() and re.search(rf"\d ?{word}", fold(title)))
    }
    roles = {meaning.role for meaning in map(meaning_of, title_words) if meaning}
    if not units or not (roles & {WEIGHT, "unit"} or "unidades" in title_words or "(" in title):
        return ""
    if len(units) > 1:
        return KILOGRAMS_OR_POUNDS
    (unit,) = units.values()
    # Stone is also a surname, and St a saint, so it must end the title as in "(st)" or "in stone".
    is_a_name = unit in ("st", "stone") and not re.search(rf"(\(|\bin |: ){unit}\)?$", fold(title))
    return "" if is_a_name else unit


def check_one_person(sheets: Sequence[Sheet]) -> None:
    """Refuse a file whose titles name several people, as a shared cuff's export may."""
    seen: dict[str, str] = {}
    for sheet in sheets:
        for where, title in _titles(sheet):
            label, _, name = fold(title).partition(":")
            meaning = meaning_of(label)
            if not (name and meaning and meaning.role in ("person", "patient")):
                numbered = NUMBERED_USER.search(fold(title))
                if not numbered:
                    continue
                label, name = f"numbered {numbered[1]}", numbered[2]
            if seen.setdefault(label, name) != name:
                raise FileRefusedError(
                    f"{where}: the titles name more than one person; split the file, or remove "
                    "the titles if all are one patient"
                )


def _titles(sheet: Sheet) -> Iterator[tuple[str, str]]:
    """Yield each title of the sheet, its name included, with words that say where it is."""
    yield "the sheets' names", sheet.name
    for record in sheet.records():
        if isinstance(record, Refusal):
            continue
        title = title_of(record[1])
        if title:
            yield f"line {record[0]}", title
