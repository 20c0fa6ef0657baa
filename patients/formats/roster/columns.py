"""This module works out which of a roster's columns holds which detail of a patient.

A "meaning" is the name of a patient's field, or "patient" for the identifier, or "ignore". A
"limit" is a field that holds one of the patient's own thresholds. A column's "place" is its index.
"""

import difflib
import re
import tomllib
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import cache
from importlib.resources import files
from typing import Any

from patients.formats.headers import words
from patients.formats.rows import FileRefusedError
from patients.refusals import quoted

NAME_PARTS = ("given_name", "middle_name", "name", "family_name")
# A list may have a home and a mobile number, or both "Deceased" and "Date of death".
_MAY_HAVE_SEVERAL_COLUMNS = ("phone", "death_date")
_REMARK = re.compile(r"[(\[](.*)[)\]]")
# Limits are read in the units that they are stored in.
_UNITS_OF_LIMITS = {"", "mmhg", "bpm", "kg", "c", "days"}
_LONGEST_HEADER = 100


@cache
def roster_words() -> dict[str, Any]:
    """Return the vocabulary in words.toml: the known headers, and the words for "not known"."""
    return tomllib.loads(files(__package__).joinpath("words.toml").read_text("utf-8"))


class Meanings:
    """Meanings translates a roster's headers into the names of a patient's fields.

    `named` holds the user's own answers, such as "phone=Contact", which outrank the vocabulary.
    """

    def __init__(self, limits: Collection[str], named: Iterable[str] = ()) -> None:
        self._limits = {_key(name): name for name in limits}
        self._known = self._limits | {
            _key(phrase): meaning
            for meaning, phrases in roster_words()["columns"].items()
            for phrase in phrases
        }
        self._ranks = {
            _key(phrase): rank
            for rank, phrases in enumerate(roster_words()["identifiers"])
            for phrase in phrases
        }
        self.named: dict[str, str] = {}
        choices = ["patient", *roster_words()["columns"], "ignore"]
        for text in named:
            meaning, _, header = (part.strip(" '") for part in text.partition("="))
            if not header or meaning not in (*choices, *limits):
                raise FileRefusedError(
                    f"--column {quoted(text)} should be MEANING=HEADER, with a limit's name or one "
                    f"of {', '.join(choices)}"
                )
            self.named[_key(header)] = meaning

    def of(self, header: str) -> str | None:
        """Return the field that a header stands for, or None if the header is unknown."""
        # Rule out most cells quickly: no known header is this long, or begins with a digit.
        if len(header) > _LONGEST_HEADER or (header[:1].isdigit() and not self.named):
            return None
        if _key(header) in self.named:
            return self.named[_key(header)]
        if _key(header) in self._limits:
            return self._limits[_key(header)]
        # A remark is the part in brackets, as in "High systolic (mmHg)".
        remark = _REMARK.search(header)
        bare = _key(_REMARK.sub("", header))
        if bare in self._ranks:
            return "patient"
        if bare in self._limits and remark and _key(remark[1]) not in _UNITS_OF_LIMITS:
            return None
        is_phone = self._known.get(re.sub("(?:number|no)$", "", bare)) == "phone"
        return "phone" if is_phone else self._known.get(bare)

    def score(self, cells: Sequence[str]) -> int:
        """Count the cells that name a column."""
        return sum(self.of(cell) is not None for cell in cells)

    def is_header(self, cells: Sequence[str]) -> bool:
        """Return whether one of these cells heads a column of identifiers."""
        return "patient" in map(self.of, cells)

    def missing_from(self, headers: Iterable[str]) -> str | None:
        """Return a header that the user named and the file lacks."""
        return min(self.named.keys() - set(map(_key, headers)), default=None)

    def rank(self, header: str) -> int:
        """Return a header's rank as the identifier. Of several candidates, the lowest is used."""
        return -1 if _key(header) in self.named else self._ranks[_key(_REMARK.sub("", header))]

    def limit_like(self, header: str) -> str | None:
        """Return the limit that an unknown header is probably meant for."""
        close = difflib.get_close_matches(_key(_REMARK.sub("", header)), self._limits, 1, 0.85)
        return self._limits[close[0]] if close else None


class RosterHeader:
    """A RosterHeader is a roster's header line, with the position of each column that is read.

    `below` holds the first rows under it. They show whether a column has names or identifiers.
    """

    def __init__(
        self, line: int, cells: Sequence[str], meanings: Meanings, below: Sequence[Sequence[str]]
    ) -> None:
        self.line, self.cells = line, [cell.strip() for cell in cells]
        places: dict[str, list[int]] = defaultdict(list)
        for place, cell in enumerate(self.cells):
            meaning = meanings.of(cell)
            if meaning:
                places[meaning].append(place)
                continue
            limit = meanings.limit_like(cell[:_LONGEST_HEADER])
            if limit:
                raise FileRefusedError(
                    f"the column {quoted(cell)} is like {limit}, but differs in spelling or unit; "
                    f"rename it, or give --column ignore={quoted(cell)}"
                )
        candidates = places.pop("patient")
        # Beside a record number, a column headed "Patient" often holds the name.
        if len(candidates) > 1 and places.keys().isdisjoint(NAME_PARTS):
            for place in candidates:
                if _key(self.cells[place]) not in meanings.named and _holds_names(below, place):
                    places["name"] = [candidates.pop(candidates.index(place))]
                    break
        ranks = {place: meanings.rank(self.cells[place]) for place in candidates}
        best = [place for place in candidates if ranks[place] == min(ranks.values())]
        places.pop("ignore", None)
        self.places = {"patient": best, **places}
        self._check_once_each()

    @property
    def width(self) -> int:
        """Return how many columns are read."""
        return sum(map(len, self.places.values()))

    @property
    def description(self) -> dict[str, list[str]]:
        """Return the columns that are read and those that are not, for the import's report."""
        read = {place: meaning for meaning, places in self.places.items() for place in places}
        named = [(place, quoted(cell)) for place, cell in enumerate(self.cells) if cell]
        return {
            "columns": [f"{read[place]} from {cell}" for place, cell in named if place in read],
            "not read": [cell for place, cell in named if place not in read],
        }

    def _check_once_each(self) -> None:
        for meaning, places in self.places.items():
            if len(places) > 1 and meaning not in _MAY_HAVE_SEVERAL_COLUMNS:
                first, second = (quoted(self.cells[place]) for place in places[:2])
                raise FileRefusedError(
                    f"both {first} and {second} could be the column {meaning}; "
                    f"leave one out, as in --column ignore={second}"
                )


def _holds_names(rows: Sequence[Sequence[str]], place: int) -> bool:
    """Return whether most cells of a column look like a person's name of several words."""
    cells = [row[place].strip() for row in rows if row[place:] and row[place].strip()]
    names = [cell for cell in cells if re.fullmatch(r"\D+[ ,]\D+", cell)]
    return 2 * len(names) > len(cells)


def _key(header: str) -> str:
    """Return a header without case, accents, spaces or punctuation."""
    return "".join(words(header))
