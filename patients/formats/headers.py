"""What a column's header means, in any of the languages of vocabulary.toml."""

import re
import tomllib
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

from patients.formats.text import fold
from patients.formats.units import SIZES, unit_name

_BRACKETS = re.compile(r"[(\[](.*)[)\]]")
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z][a-z])")
_TIME_ROLES = ("date", "time")
_TIME_REMARKS = {"utc", "gmt", "unix", "epoch", "ms", "iso"}
_LONGEST = 100


@dataclass(frozen=True)
class Meaning:
    role: str
    """A key of the vocabulary's `columns`."""
    unit: str = ""
    """For a date or time, its zone."""
    occasion: str = ""
    """Which of a row's several readings it belongs to, such as "morning" or "2"."""
    is_english: bool = True
    is_exact: bool = True


@cache
def vocabulary() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text("utf-8"))


def words(text: str) -> list[str]:
    return re.findall(r"[a-z]+|[^\W\d_a-z]+|\d+", fold(_CAMEL_HUMP.sub(" ", text)))


def meaning_of(header: str) -> Meaning | None:
    return _meaning_of(header) if len(header) <= _LONGEST else None


@lru_cache(maxsize=4096)
def _meaning_of(header: str) -> Meaning | None:
    if not (every := words(header)):
        return None
    if known := _phrases().get(_key(every)):
        # A column headed "lb" names its unit too.
        return replace(known, unit=every[0]) if every[-1] in SIZES.get(known.role, ()) else known
    if set(every) & set(vocabulary()["derived"]):
        return None
    if found := _with_remarks(header):
        return found
    if _tells_people_apart(set(every)):
        return Meaning("person")
    occasion = [word for word in every if word.isdigit() or word in vocabulary()["occasions"]]
    if occasion:
        rest = " ".join(word for word in every if word not in occasion)
        found = meaning_of(rest)
        if found and (found.role in SIZES or found.role == "time"):
            return replace(found, occasion=" ".join(occasion))
        return None
    return _by_stem(every)


@lru_cache(maxsize=256)
def entry_of(cell: str, *, section: str = "entry") -> str | None:
    """How a reading was entered, if the cell says so."""
    answers = vocabulary()[section]
    return next((entry for entry in answers if fold(cell) in answers[entry]), None)


def _tells_people_apart(every: set[str]) -> bool:
    people, identifying, registers = (
        every.intersection(vocabulary()[name]) for name in ("people", "identifying", "registers")
    )
    return bool(registers or (people and identifying))


def _key(every: list[str]) -> str:
    return "".join([word for word in every if word not in vocabulary()["filler"]] or every)


@cache
def _phrases() -> dict[str, Meaning]:
    phrases: dict[str, Meaning] = {}
    for language, roles in vocabulary()["columns"].items():
        for role, names in roles.items():
            for name in names:
                meaning = Meaning(role, is_english=language != "other")
                phrases.setdefault(_key(words(name)), meaning)
    return phrases


def _with_remarks(header: str) -> Meaning | None:
    """A known name followed by a unit, or by a remark in brackets."""
    every = words(header)
    for cut in range(1, len(every)):
        known, rest = _phrases().get(_key(every[:cut])), every[cut:]
        if known and known.role in _TIME_ROLES and set(rest) <= _TIME_REMARKS:
            return replace(known, unit="utc" if {"utc", "gmt"} & set(rest) else "")
        if known and _key(rest) in SIZES.get(known.role, ()):
            return replace(known, unit=_key(rest))
    folded = fold(header)
    remark = _BRACKETS.search(folded)
    known = remark and meaning_of(_BRACKETS.sub(" ", folded))
    if not (remark and known and known.is_exact):
        return None
    inner = meaning_of(remark[1])
    if known.role == "pressure" and inner and inner.role in ("systolic", "diastolic"):
        return inner
    if known.role in _TIME_ROLES:
        return replace(known, unit=remark[1] if remark[1].startswith(("utc", "gmt")) else "")
    if set(words(remark[1])) & set(vocabulary()["occasions"]) or remark[1].isdigit():
        return None
    # A weight in a unit that is not known must be refused, not taken for kilograms.
    unit = unit_name(remark[1])
    is_its_unit = unit in SIZES.get(known.role, ()) or known.role in ("weight_kg", "value")
    return replace(known, unit=unit) if unit and is_its_unit else known


def _by_stem(every: list[str]) -> Meaning | None:
    joined = "".join(every)
    roles = [
        role
        for role, stems in vocabulary()["stems"].items()
        if any(stem in joined for stem in stems)
    ]
    if not roles or (len(roles) > 1 and every[0].startswith("dia")):
        return None
    unit = next((name for name in SIZES["pressure"] if joined.endswith(name)), "")
    return Meaning(roles[0] if len(roles) == 1 else "pressure", unit, is_exact=False)
