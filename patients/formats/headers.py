"""This module works out what a column's header means, from the words in vocabulary.toml.

A header's "role" is what its column holds, such as "systolic" or "date". Its "occasion" tells apart
several readings on one row, such as "morning" or "2".
"""

import itertools
import re
import tomllib
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

from patients.formats.text import fold
from patients.formats.units import PRESSURE_ROLES, SIDE_MEASURES, SIZES, WITH_PULSE, unit_name
from patients.measures import PRESSURES, TABLE, WEIGHT

_BRACKETS = re.compile(r"[(\[](.*)[)\]]")
# The place between two words in camelCase.
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z][a-z])")
# As in com.maker.health.blood_pressure.pulse.
_QUALIFIED = re.compile(r"(?:[a-z_]+\.){3,}[a-z_]+")
# "Max" or "min" in a header.
_EXTREME = re.compile(
    r"^(?:max|min)(?:imum)?\b|[(\[]?\b(?:max|maximum|minimum)\b[)\]]?|\[min\](?= \()"
)
# Chinese and Japanese for morning, noon and evening, at the start or end of a word.
_OCCASION_SIGN = re.compile("(^(?:早上|晚上|上午|下午|[朝昼夜晩早晚])|[朝昼夜晩早晚]$)")
_CLOCK = re.compile(r"\b\d\d?(?::\d\d(?: ?[ap]m)?|[ap]m)\b")
# O2, SpO2 and the like, whose 2 must not be taken for "second reading".
_SUBSCRIPT = re.compile(r"\b((?:s[ap]t?)?o) ?2")
_ORDINALS = ("st", "nd", "rd", "th", "arm")
_TIME_ROLES = ("date", "time")
_TIME_REMARKS = {"utc", "gmt", "unix", "epoch", "ms", "unixms", "iso"}
_LONGEST = 100


@dataclass(frozen=True)
class Meaning:
    """A Meaning is what one header says about its column."""

    role: str
    """A key of the vocabulary's `columns`."""
    unit: str = ""
    """The unit that the header states. For a date or a time, this is its zone."""
    occasion: str = ""
    """Which of a row's several readings it belongs to, such as "morning" or "2"."""
    is_english: bool = True
    is_exact: bool = True
    """False if it was inferred from part of a word, or from the column's cells."""
    is_named: bool = False
    """Whether the user gave this meaning, with --column."""


@cache
def vocabulary() -> dict[str, Any]:
    """Return the contents of vocabulary.toml."""
    return tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text("utf-8"))


def words(text: str) -> list[str]:
    """Return the words and numbers of a text, in lower case and without accents."""
    return re.findall(r"[a-z]+|[^\W\d_a-z]+|\d+", fold(_CAMEL_HUMP.sub(" ", text)))


def meaning_of(header: str) -> Meaning | None:
    """Return what a header means, or None if it is unknown."""
    return _meaning_of(header) if len(header) <= _LONGEST else None


@lru_cache(maxsize=4096)
def _meaning_of(header: str) -> Meaning | None:
    """Try the header as a known phrase, then without its unit or occasion, then by its stems."""
    all_words = words(header)
    if not all_words:
        return None
    if _QUALIFIED.fullmatch(header):
        return meaning_of(header.rpartition(".")[2])
    known = _phrases().get(_key(all_words))
    if known:
        # "Weight measured at" is no weight.
        if known.role in SIZES and all_words[-1] == "at":
            return None
        # A column headed "lb" names its unit too.
        return (
            replace(known, unit=all_words[0])
            if all_words[-1] in SIZES.get(known.role, ())
            else known
        )
    if is_derived(header):
        return None
    if _is_an_extreme(header):
        return Meaning("ignore")
    found = _with_remarks(header) or _among_pressure_words(all_words)
    if found:
        return found
    if _tells_people_apart(set(all_words)):
        return Meaning("person")
    occasion = occasion_of(header)
    rest = _without(occasion, header) if occasion else all_words
    if rest != all_words:
        found = meaning_of(" ".join(rest))
        # "Day 2" is a diary's second day, and no second date.
        # Only a measure, a date or a time can have an occasion.
        if not found or found.role not in (*SIZES, *_TIME_ROLES) or rest == ["day"]:
            return None
        # The number in "Systolic MA7" or "Patient 2 systolic" is not that of a reading.
        if found.is_exact or all(map(_is_of_a_pressure, rest)):
            return replace(found, occasion=occasion)
    return _by_stem(all_words)


def is_derived(header: str) -> bool:
    """Return whether the header names a target, an average or the like, and so no measurement."""
    all_words = words(header)
    # Chinese and Japanese leave no space between words.
    return any(
        word in all_words or (not word.isascii() and word in header)
        for word in vocabulary()["derived"]
    )


def averaged_in(header: str) -> Meaning | None:
    """Return the measure of a header like "Average weight (kg)", if that average can be used.

    A pressure's average would hide its urgent readings, and a day's average heart rate is no
    resting pulse.
    """
    rest = fold(_CAMEL_HUMP.sub(" ", header))
    for word in vocabulary()["averages"]:
        rest = re.sub(rf"\b{word}\b" if word.isascii() else word, " ", rest)
    found = meaning_of(rest.replace("( )", "").strip()) if words(rest) != words(header) else None
    is_usable = found and found.role in SIDE_MEASURES and not found.occasion
    return found if found and is_usable and found.role != "pulse" else None


def is_another_measure(header: str) -> bool:
    """Return whether the header names something that is measured but not kept, such as steps."""
    return not set(words(header)).isdisjoint(vocabulary()["other_measures"])


def half_named_in(header: str) -> str | None:
    """Return "systolic" or "diastolic" if a word of the header is that, as in "SBP after walk"."""
    roles = (each.role for each in map(meaning_of, words(header)) if each and each.is_english)
    return next((role for role in roles if role in PRESSURES), None)


def is_remark(header: str) -> bool:
    """Return whether the header is that of notes or comments."""
    return not set(words(header)).isdisjoint(vocabulary()["remarks"])


def occasion_of(header: str) -> str:
    """Return which of a row's several readings the header speaks of, or "" if none."""
    clocks = [clock.replace(" ", "") for clock in _CLOCK.findall(fold(header))]
    plain = _SUBSCRIPT.sub(r"\1", fold(_CAMEL_HUMP.sub(" ", header)))
    all_words = _split_occasions(words(_CLOCK.sub(" ", plain)))
    return " ".join(
        clocks + [w for w in all_words if w.isdigit() or w in vocabulary()["occasions"]]
    )


def day_part_of(header: str) -> str:
    """Return the time of day that a header names, as a word or by the clock, or ""."""
    parts = occasion_of(header).split()
    return next((p for p in parts if _CLOCK.fullmatch(p) or entry_of(p, section="day_parts")), "")


def speaks_of_a_pressure(header: str) -> bool:
    """Return whether any word of the header, or pair of words, means blood pressure."""
    all_words = words(header)
    pairs = map(" ".join, itertools.pairwise(all_words))
    if is_derived(header):
        return False
    for phrase in (*all_words, *pairs):
        meaning = meaning_of(phrase)
        if phrase in vocabulary()["pressure_words"] or (meaning and meaning.role == "pressure"):
            return True
    return False


def pressure_by_contents(header: str) -> Meaning | None:
    """Return the meaning that a vague header has above cells like 134/86.

    Such headers are "Morning", "Reading 2" and "RR".
    """
    occasion = occasion_of(header)
    known = {*vocabulary()["filler"], *vocabulary()["pressure_words"], "mmhg"}
    if words(header) and known.issuperset(_without(occasion, header)):
        return Meaning("pressure", occasion=occasion, is_exact=False)
    return None


@lru_cache(maxsize=256)
def entry_of(cell: str, *, section: str = "entry") -> str | None:
    """Return the key of a vocabulary section that lists this cell, or None.

    By default the section is that of how a reading was entered, and the key "device" or "typed".
    """
    answers = vocabulary()[section]
    return next((entry for entry in answers if fold(cell) in answers[entry]), None)


def _tells_people_apart(all_words: set[str]) -> bool:
    """Return whether these words head a column of people's names or numbers."""
    people, identifying, registers = (
        all_words.intersection(vocabulary()[name])
        for name in ("people", "identifying", "registers")
    )
    return bool(registers or (people and identifying))


def _split_occasions(all_words: list[str]) -> list[str]:
    """Split words such as "morning" off others. Chinese and Japanese write no space between."""
    return [part for word in all_words for part in _OCCASION_SIGN.split(word) if part]


def _without(occasion: str, header: str) -> list[str]:
    """Return the header's words, without those of its occasion."""
    dropped, all_words = {*words(occasion), *_ORDINALS}, _split_occasions(words(header))
    return [
        word
        for before, word in itertools.pairwise(["", *all_words])
        if word not in dropped or _SUBSCRIPT.fullmatch(before + word)
    ]


def _is_of_a_pressure(word: str) -> bool:
    found = meaning_of(word)
    plain = (*vocabulary()["filler"], *vocabulary()["pressure_words"], *SIZES["pressure"])
    return word in plain or bool(found and found.role in PRESSURE_ROLES)


def _is_an_extreme(header: str) -> bool:
    """Return whether the header is that of a day's highest or lowest value.

    This is never so for a pressure, whose "max" and "min" are its systolic and diastolic.
    """
    rest, found = _EXTREME.subn(" ", fold(header), count=1)
    meaning = meaning_of(rest) if found else None
    return bool(meaning and meaning.role in SIDE_MEASURES)


def _among_pressure_words(all_words: list[str]) -> Meaning | None:
    """Read a header like "Blood pressure dia", "SYS_Druck" or "RR sys" (RR is Riva-Rocci)."""
    rest = [word for word in all_words if word not in vocabulary()["pressure_words"]]
    found = meaning_of(" ".join(rest)) if rest and rest != all_words else None
    return found if found and found.role in PRESSURE_ROLES else None


def _key(all_words: list[str]) -> str:
    """Return the words as a key of `_phrases`: joined, and without filler such as "of"."""
    return "".join([word for word in all_words if word not in vocabulary()["filler"]] or all_words)


@cache
def _phrases() -> dict[str, Meaning]:
    """Return the meaning of every known phrase and standard code."""
    phrases: dict[str, Meaning] = {}
    for name in vocabulary()["pressure_with_pulse"]:
        phrases[_key(words(name))] = Meaning("pressure", WITH_PULSE)
    for language, roles in vocabulary()["columns"].items():
        for role, names in roles.items():
            for name in names:
                meaning = Meaning(role, is_english=language != "other")
                phrases.setdefault(_key(words(name)), meaning)
    for role, measure in TABLE.items():
        codes = measure.codes
        for code in (*codes.loinc.split(), f"HKQuantityTypeIdentifier{codes.apple_health}"):
            phrases[_key(words(code))] = Meaning(role)
    return phrases


def _with_remarks(header: str) -> Meaning | None:
    """Return the meaning of a known name that is followed by a unit, or by a remark in brackets."""
    all_words = words(header)
    # Try each way of cutting the header into a name and what follows it.
    cuts = [(all_words[:cut], all_words[cut:]) for cut in range(1, len(all_words))]
    if len(all_words) == 1:
        # In capitals, WEIGHTKG shows no place to cut.
        cuts = [
            ([all_words[0][:cut]], [all_words[0][cut:]]) for cut in range(3, len(all_words[0]) - 1)
        ]
    for name, rest in cuts:
        known = _phrases().get(_key(name))
        if known and known.role in _TIME_ROLES and set(rest) <= _TIME_REMARKS:
            return replace(known, unit="utc" if {"utc", "gmt"} & set(rest) else "")
        if known and _key(rest) in SIZES.get(known.role, ()):
            return replace(known, unit=_key(rest))
    # Otherwise, look for a known name with a remark in brackets.
    folded = fold(header)
    remark = _BRACKETS.search(folded)
    known = remark and meaning_of(_BRACKETS.sub(" ", folded))
    if not (remark and known and known.is_exact):
        return None
    inner = meaning_of(remark[1])
    if known.role == "pressure" and inner and inner.role in PRESSURES:
        return inner
    if known.role in _TIME_ROLES and remark[1] not in vocabulary()["occasions"]:
        return replace(known, unit=remark[1] if remark[1].startswith(("utc", "gmt")) else "")
    if set(words(remark[1])) & set(vocabulary()["occasions"]) or remark[1].isdigit():
        return None
    # A weight in a unit that is not known must be refused, not taken for kilograms.
    unit = unit_name(remark[1])
    is_its_unit = unit in SIZES.get(known.role, ()) or known.role in (WEIGHT, "value")
    return replace(known, unit=unit) if unit and is_its_unit else known


def _by_stem(all_words: list[str]) -> Meaning | None:
    """Return the pressure that a header means by part of a word, as in "Systolischer Wert"."""
    joined = "".join(all_words)
    roles = [
        role
        for role, stems in vocabulary()["stems"].items()
        if any(stem in joined for stem in stems)
    ]
    if not roles or (len(roles) > 1 and all_words[0].startswith("dia")):
        return None
    unit = next((name for name in SIZES["pressure"] if joined.endswith(name)), "")
    return Meaning(roles[0] if len(roles) == 1 else "pressure", unit, is_exact=False)
