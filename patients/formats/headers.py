"""What a column's header means, in any of the languages of vocabulary.toml."""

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
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z][a-z])")
# As in com.maker.health.blood_pressure.pulse.
_QUALIFIED = re.compile(r"(?:[a-z_]+\.){3,}[a-z_]+")
_EXTREME = re.compile(
    r"^(?:max|min)(?:imum)?\b|[(\[]?\b(?:max|maximum|minimum)\b[)\]]?|\[min\](?= \()"
)
_OCCASION_SIGN = re.compile("(^(?:早上|晚上|上午|下午|[朝昼夜晩早晚])|[朝昼夜晩早晚]$)")
_CLOCK = re.compile(r"\b\d\d?(?::\d\d(?: ?[ap]m)?|[ap]m)\b")
# The 2 of O2 and its compounds numbers no reading.
_SUBSCRIPT = re.compile(r"\b((?:s[ap]t?)?o) ?2")
_ORDINALS = ("st", "nd", "rd", "th", "arm")
_TIME_ROLES = ("date", "time")
_TIME_REMARKS = {"utc", "gmt", "unix", "epoch", "ms", "unixms", "iso"}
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
    is_named: bool = False
    """By --column."""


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
    if _QUALIFIED.fullmatch(header):
        return meaning_of(header.rpartition(".")[2])
    if known := _phrases().get(_key(every)):
        # "Weight measured at" is no weight.
        if known.role in SIZES and every[-1] == "at":
            return None
        # A column headed "lb" names its unit too.
        return replace(known, unit=every[0]) if every[-1] in SIZES.get(known.role, ()) else known
    if is_derived(header):
        return None
    if _is_an_extreme(header):
        return Meaning("ignore")
    if found := _with_remarks(header) or _among_pressure_words(every):
        return found
    if _tells_people_apart(set(every)):
        return Meaning("person")
    if (occasion := occasion_of(header)) and (rest := _without(occasion, header)) != every:
        found = meaning_of(" ".join(rest))
        # "Day 2" is a diary's second day, and no second date.
        if not found or found.role not in (*SIZES, *_TIME_ROLES) or rest == ["day"]:
            return None
        # The number in "Systolic MA7" or "Patient 2 systolic" is not that of a reading.
        if found.is_exact or all(map(_is_of_a_pressure, rest)):
            return replace(found, occasion=occasion)
    return _by_stem(every)


def is_derived(header: str) -> bool:
    """Whether the header names a target, an average or the like, and so no measurement."""
    every = words(header)
    # Chinese and Japanese leave no space between words.
    return any(
        word in every or (not word.isascii() and word in header) for word in vocabulary()["derived"]
    )


def averaged_in(header: str) -> Meaning | None:
    """Return the measure of a header like "Average weight (kg)". A pressure's average would hide
    its urgent readings, and a day's average heart rate is no resting pulse."""
    rest = fold(_CAMEL_HUMP.sub(" ", header))
    for word in vocabulary()["averages"]:
        rest = re.sub(rf"\b{word}\b" if word.isascii() else word, " ", rest)
    found = meaning_of(rest.replace("( )", "").strip()) if words(rest) != words(header) else None
    is_usable = found and found.role in SIDE_MEASURES and not found.occasion
    return found if found and is_usable and found.role != "pulse" else None


def is_another_measure(header: str) -> bool:
    return not set(words(header)).isdisjoint(vocabulary()["other_measures"])


def half_named_in(header: str) -> str | None:
    """Return "systolic" or "diastolic" if a word of the header is that, as in "SBP after walk"."""
    roles = (each.role for each in map(meaning_of, words(header)) if each and each.is_english)
    return next((role for role in roles if role in PRESSURES), None)


def is_remark(header: str) -> bool:
    return not set(words(header)).isdisjoint(vocabulary()["remarks"])


def occasion_of(header: str) -> str:
    """Which of a row's several readings the header speaks of, if any."""
    clocks = [clock.replace(" ", "") for clock in _CLOCK.findall(fold(header))]
    plain = _SUBSCRIPT.sub(r"\1", fold(_CAMEL_HUMP.sub(" ", header)))
    every = _split_occasions(words(_CLOCK.sub(" ", plain)))
    return " ".join(clocks + [w for w in every if w.isdigit() or w in vocabulary()["occasions"]])


def day_part_of(header: str) -> str:
    """A time of day that it names, as a word or by the clock."""
    parts = occasion_of(header).split()
    return next((p for p in parts if _CLOCK.fullmatch(p) or entry_of(p, section="day_parts")), "")


def speaks_of_a_pressure(header: str) -> bool:
    every = words(header)
    pairs = map(" ".join, itertools.pairwise(every))
    return not is_derived(header) and any(
        each in vocabulary()["pressure_words"]
        or ((meaning := meaning_of(each)) and meaning.role == "pressure")
        for each in (*every, *pairs)
    )


def pressure_by_contents(header: str) -> Meaning | None:
    """What a header like "Morning", "Reading 2" or "RR" means above cells like 134/86."""
    occasion = occasion_of(header)
    known = {*vocabulary()["filler"], *vocabulary()["pressure_words"], "mmhg"}
    if words(header) and known.issuperset(_without(occasion, header)):
        return Meaning("pressure", occasion=occasion, is_exact=False)
    return None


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


def _split_occasions(every: list[str]) -> list[str]:
    """Chinese and Japanese write "morning systolic" with no space."""
    return [part for word in every for part in _OCCASION_SIGN.split(word) if part]


def _without(occasion: str, header: str) -> list[str]:
    dropped, every = {*words(occasion), *_ORDINALS}, _split_occasions(words(header))
    return [
        word
        for before, word in itertools.pairwise(["", *every])
        if word not in dropped or _SUBSCRIPT.fullmatch(before + word)
    ]


def _is_of_a_pressure(word: str) -> bool:
    found = meaning_of(word)
    plain = (*vocabulary()["filler"], *vocabulary()["pressure_words"], *SIZES["pressure"])
    return word in plain or bool(found and found.role in PRESSURE_ROLES)


def _is_an_extreme(header: str) -> bool:
    """Whether it is a day's highest or lowest value. Max and min of a pressure are its halves."""
    rest, found = _EXTREME.subn(" ", fold(header), count=1)
    meaning = meaning_of(rest) if found else None
    return bool(meaning and meaning.role in SIDE_MEASURES)


def _among_pressure_words(every: list[str]) -> Meaning | None:
    """Read a header like "RR sys", "Blood pressure dia" or "SYS_Druck"."""
    rest = [word for word in every if word not in vocabulary()["pressure_words"]]
    found = meaning_of(" ".join(rest)) if rest and rest != every else None
    return found if found and found.role in PRESSURE_ROLES else None


def _key(every: list[str]) -> str:
    return "".join([word for word in every if word not in vocabulary()["filler"]] or every)


@cache
def _phrases() -> dict[str, Meaning]:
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
    """A known name followed by a unit, or by a remark in brackets."""
    every = words(header)
    cuts = [(every[:cut], every[cut:]) for cut in range(1, len(every))]
    if len(every) == 1:
        # In capitals, WEIGHTKG shows no place to cut.
        cuts = [([every[0][:cut]], [every[0][cut:]]) for cut in range(3, len(every[0]) - 1)]
    for name, rest in cuts:
        known = _phrases().get(_key(name))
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
