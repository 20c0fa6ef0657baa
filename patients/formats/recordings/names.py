"""This module works out what the header of a recording's column means, and parses --column.

A column either has a role, such as the time or the patient, or is a feature: a series of values.

The interval between two beats is stored as `rr_ms`, whether a device calls it RR, IBI or NN.
"""

import re
from collections.abc import Iterable, Mapping
from enum import IntEnum

from patients.formats.headers import meaning_of, vocabulary, words
from patients.formats.rows import FileRefusedError
from patients.formats.text import fold
from patients.measures import TEMPERATURE
from patients.refusals import quoted

INTERVAL, HEART_RATE = "rr_ms", "hr_bpm"
TIME_ROLES = ("seconds", "date", "time")
# Any other name in --column becomes that of a feature.
NAMEABLE = (
    *("patient", "recording", "measured_at", "date", "time", "seconds", "minutes", "hours", "ms"),
    *(TEMPERATURE, "core_temp_f", INTERVAL, "rr_s", HEART_RATE, "ignore"),
)
_MAX_NAME_LENGTH = 64

_RECORDING = {"recording", "recording_id", "recording_name", "session", "trial"}
_TIME_WORD = (
    r"(?:(?:elapsed|relative|rel|running|exercise)_time|time_elapsed|elapsed|time|t"
    r"|zeit|tijd|temps|tiempo|tempo)"
)
_TIME_UNIT = r"(?P<s>s|secs?|seconds?)|(?P<min>mins?|minutes?)|(?P<ms>ms|msec|milliseconds)"
_ELAPSED = re.compile(
    rf"(?:{_TIME_WORD}_(?:in_)?)?(?:{_TIME_UNIT})|{_TIME_WORD}_(?:h|hours)|hours|elapsed|t"
)
_CLOCK_HEADER = re.compile(rf"{_TIME_WORD}(?:_(?:hh?|mm?|min|ss?|sec|ms|[fs]+))*")
_UNIT_AT_THE_END = re.compile(rf"(?:.*_)?(?:{_TIME_UNIT}|(?P<h>h|hours))")
_SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "ms": 0.001}

_TEMP = r"temp(?:erature?|eratura)?"
# Words for a place deep in the body, where the core temperature is measured.
_DEEP = (
    r"(?:core|corebody|bodycore|rectal|gi|gastrointestinal|intestinal|pill|capsule|o?esophageal)"
)
_TEMPERATURE = re.compile(
    rf"(?P<core>{_DEEP}{_TEMP}|(?:t|{_TEMP}){_DEEP}|t(?:c|co|re|rec|rect|o?es)|cbt|core|rectal"
    rf"|(?:korper)?kerntemperatur|深部体温)|(?:body)?{_TEMP}|体温"
)
_DEEP_WORD = re.compile(rf"t?{_DEEP}|trec|tre|cbt")
# Where words run together: at a capital letter, or before the scale in "tempc".
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=temp)(?=[cf]$)")
_SCALE = re.compile(r"(.*?)(?:_(?:deg_?|degrees_|o_?)?(c|f|celsius|fahrenheit))?")
# Words for the temperature of the skin or the surroundings.
_OUTSIDE = re.compile(
    r"skin|\btsk|ambient|\bt?amb\b|\bt?air\b|room|water|globe|bulb|wbgt|environment|haut|device"
)
_COMPUTED = re.compile(r"\b(?:predict|estimat|forecast|delta|change|rise|rate|qualit|sd\b|error)")

# Each stored name, and what devices call it. The number of the group that matches is the header's
# rank: of several synonyms in one file, the lowest gets the name.
_BEAT_TIMES = {
    INTERVAL: r"(rr|rri|rrint|rrintervals?)|(ibi|interbeatintervals?|beatinterval)"
    r"|(pulseinterval|ppi|ppinterval|nn|nni|nninterval|heartperiod)",
    "lvet_ms": r"(lvet|leftventricularejectiontime)",
    "pep_ms": r"(pep|preejectionperiod)",
}
_HEART_RATE = re.compile(r"(?:(hr|heartrate)|(hrecg|hrap|pulse|pulserate))(?:bpm)?")
_PRESSURE = re.compile(r"(?:fi|re)?(?:sys|dia|map)|systolic|diastolic|[sd]bp|meanpressure")
# Counters, clocks and a device's marks. As features they would raise flags that mean nothing.
_BOOKKEEPING = re.compile(
    r"(?:(?:sample|beat|row|record|reading)_?)?(?:no|nr|num|number|index|count|id)|sample|beat"
    r"|unnamed_\d+|sample_rate|since_start|sensor_timestamp.*|markers?|region|label|events?"
    r"|blocker|offline|(?:skin_)?contact.*|error_estimate.*|.*_bool|.*artifact|.*status|battery.*"
    r"|(?:pill|capsule|sensor|device|serial)_(?:id|no|number)|ignore"
)
_ABOUT_A_PERSON = {
    *("name", "identification", "age", "birth", "dob", "sex", "gender", "height", "weight"),
    *("physician", "sport"),
}


class Claim(IntEnum):
    """A Claim says how surely a header means the core temperature. The highest in a file counts.

    PLAIN is a bare "temperature", LOOSE has a word like "rectal" among others, and CORE is a known
    name.
    """

    NONE = 0
    PLAIN = 1
    LOOSE = 2
    CORE = 3


def role_of(header: str) -> str | None:
    """Return "patient", "recording" or one of TIME_ROLES, or None if the column is a feature."""
    name = _joined(header)
    if name in _RECORDING:
        return "recording"
    if _ELAPSED.fullmatch(name):
        return "seconds"
    meaning = meaning_of(header)
    if meaning and meaning.role in ("patient", "date", "time"):
        return meaning.role
    if _CLOCK_HEADER.fullmatch(name):
        return "time"
    return "date" if name.endswith("_timestamp") and not is_bookkeeping(header) else None


def stated_seconds(header: str) -> float | None:
    """Return the length in seconds of the unit of time that the header ends in, or None."""
    unit = _UNIT_AT_THE_END.fullmatch(_joined(header))
    return _SECONDS[unit.lastgroup or "s"] if unit else None


def seconds_in_one(header: str) -> float:
    """Return the seconds in one of the header's unit of time, or 1 if it states none."""
    return stated_seconds(header) or 1


def feature_name(header: str) -> str:
    """Return the name under which a column is stored: "SV (ml)" becomes "sv_ml"."""
    return "_".join(re.findall(r"[^\W_]+", fold(header)))[:_MAX_NAME_LENGTH]


def temperature_claim(header: str) -> tuple[Claim, str]:
    """Return the header's Claim, and the scale that it states: "c", "f" or ""."""
    name, scale = _without_scale(header)
    kind = _TEMPERATURE.fullmatch(name.replace("_", ""))
    if kind:
        return Claim.CORE if kind["core"] else Claim.PLAIN, scale
    is_deep = any(map(_DEEP_WORD.fullmatch, name.split("_")))
    is_heat = scale or "temp" in name or "°" in header
    is_loose = is_deep and is_heat and not is_another_temperature(header)
    is_computed = _COMPUTED.search(name.replace("_", " "))
    return Claim.LOOSE if is_loose and not is_computed else Claim.NONE, scale


def speaks_of_temperature(header: str) -> bool:
    name, scale = _without_scale(header)
    is_deep = any(map(_DEEP_WORD.fullmatch, name.split("_")))
    return bool(scale or "temp" in name or "°" in header or is_deep)


def is_another_temperature(header: str) -> bool:
    """Return whether the header speaks of the skin or the surroundings."""
    return bool(_OUTSIDE.search(" ".join(words(header))))


def beat_name(header: str) -> tuple[str, int] | None:
    """Return the stored name of a known feature of a beat and the header's rank, or None.

    Of several synonyms in one file, the one with the lowest rank gets the name.
    """
    header_words = words(header)
    rate = _HEART_RATE.fullmatch("".join(header_words))
    if rate:
        return HEART_RATE, rate.lastindex or 0
    bare = "".join(header_words[:-1] if stated_seconds(header) else header_words)
    for name, pattern in _BEAT_TIMES.items():
        found = re.fullmatch(pattern, bare)
        if found:
            return name, found.lastindex or 0
    return None


def is_a_pressure(header: str) -> bool:
    return bool(_PRESSURE.match("".join(words(header))))


def is_bookkeeping(header: str) -> bool:
    """Return whether the column is a counter, a clock or a device's mark, which is not kept."""
    return bool(_BOOKKEEPING.fullmatch(_joined(header)))


def is_about_a_person(cells: Iterable[str]) -> bool:
    """Return whether two or more headers are personal details, such as name and age."""
    return sum(not _ABOUT_A_PERSON.isdisjoint(words(cell)) for cell in cells) >= 2


def is_a_summary(label: str) -> bool:
    """Return whether a label is like "Mean" or "SD", as in a row below the samples."""
    return not {*vocabulary()["summary"], "sd", "std", "stdev", "sem"}.isdisjoint(words(label)[:2])


def parse_named(named: Mapping[str, str] | Iterable[str]) -> dict[str, str]:
    """Return {header: name}, from {name: header} or from texts like "rr_ms=#1"."""
    texts = [f"{k}={v}" for k, v in named.items()] if isinstance(named, Mapping) else named
    names = {}
    # A form is filled in with a refusal's advice, quotes and all.
    for text in (part for each in texts for part in each.split("--column ") if part.strip()):
        name, _, header = (part.strip().strip("'") for part in text.partition("="))
        if name not in NAMEABLE and header in NAMEABLE:
            name, header = header, name
        if not (header and name and name == feature_name(name)):
            raise FileRefusedError(
                f"--column {quoted(text)} should be NAME=HEADER, with a feature's name like "
                f"pep_ms, or one of {', '.join(NAMEABLE)}"
            )
        names[header] = name
    return names


def _joined(header: str) -> str:
    return "_".join(words(header))


def _without_scale(header: str) -> tuple[str, str]:
    """Split a header into its name and its temperature scale: "c", "f" or ""."""
    named = _SCALE.fullmatch(_joined(_HUMP.sub(" ", header)))
    return (named[1], (named[2] or "")[:1]) if named else ("", "")
