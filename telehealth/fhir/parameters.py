"""The kinds of FHIR search parameter, each turning its value into a filter."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import reduce
from operator import or_

from django.db.models import Q
from django.utils import timezone

from patients.identifiers import normalise_identifier
from patients.models import Patient, search
from patients.refusals import quoted
from telehealth.fhir.resources import has_patient_id, identifier_system

NOTHING, EVERYTHING = Q(pk=None), Q(pk__isnull=False)
# SQLite refuses an expression of a thousand terms.
MOST_VALUES = 200

# From before R4. fhirclient still writes them.
_OLD_PREFIXES = {">": "gt", "<": "lt", ">=": "ge", "<=": "le"}
_DATE = re.compile(
    r"(?P<prefix>eq|ne|gt|lt|ge|le|sa|eb|[<>]=?)?"
    r"(?P<year>\d{4})(?:-(?P<month>\d\d)(?:-(?P<day>\d\d)"
    r"(?:T(?P<clock>\d\d:\d\d(?P<second>:\d\d(?:\.(?P<fraction>\d+))?)?(?:Z|[-+ ]\d\d:\d\d)?))?"
    r")?)?",
    re.ASCII,
)


@dataclass(frozen=True)
class Parameter:
    type: str
    """As a CapabilityStatement calls it."""
    match: Callable[[str], Q]
    """The rows that have one value. Raises ValueError, with the cause, if it cannot be read."""

    def filter(self, text: str) -> Q:
        """A comma means "or", unless a backslash escapes it."""
        return any_of(map(self.match, alternatives(text)))


def alternatives(text: str) -> list[str]:
    return re.findall(r"(?:\\.?|[^,\\])+", text)


def any_of(filters: Iterable[Q]) -> Q:
    # Begun from NOTHING, the "or" would keep the database from using an index.
    return reduce(or_, list(filters) or [NOTHING])


def is_key(text: str) -> bool:
    return bool(re.fullmatch("[1-9][0-9]{0,17}", text))


def coded(system: str, meanings: Mapping[str, Q]) -> Parameter:
    """A token that is one of some codes: `code`, `system|code`, or `system|` for any of them."""

    def match(text: str) -> Q:
        named, code = _token(text)
        if named not in (None, system):
            return NOTHING
        return meanings.get(code, NOTHING) if code else any_of(meanings.values())

    return Parameter("token", match)


def of_patient(parameter: Parameter, type: str | None = None) -> Parameter:
    """A parameter of Patient, for the resources that have a patient."""

    def match(text: str) -> Q:
        keys = Patient.objects.filter(parameter.match(text)).values_list("pk", flat=True)
        # From a second subquery, SQLite would go through the readings of the caller's whole team.
        few = keys[:2]
        return Q(patient=few[0]) if len(few) == 1 else Q(patient__in=keys)

    return Parameter(type or parameter.type, match)


def words(field: str) -> Parameter:
    """Return a parameter that matches the starts of words, whatever their case and accents."""
    return Parameter(
        "string", lambda text: search.has_words(field, _unescaped(text), at_word_start=True)
    )


def exactly(field: str) -> Parameter:
    """Return a token parameter whose code must equal the field."""
    return Parameter("token", lambda text: Q(**{field: _token(text)[1]}))


def dated(start: str, end: str | None = None, *, in_days: bool = False) -> Parameter:
    """Of a time, or of a period whose `end` is null while it lasts."""

    def match(text: str) -> Q:
        found = _DATE.fullmatch(text)
        if not found:
            raise ValueError(f"{quoted(text)} is not a date such as ge2026-03-04")
        first, beyond = _days(found) if in_days else _instants(found)
        starts_in, starts_after = (Q(**{f"{start}__gte": each}) for each in (first, beyond))
        ends_before, ends_in = (Q(**{f"{end or start}__lt": each}) for each in (first, beyond))
        return (
            Q(**{f"{start}__isnull": False})
            & {
                "eq": starts_in & ends_in,
                "ne": ~(starts_in & ends_in),
                "gt": ~ends_in,
                "ge": ~ends_before,
                "lt": ~starts_in,
                "le": ~starts_after,
                "sa": starts_after,
                "eb": ends_before,
            }[_OLD_PREFIXES.get(found["prefix"], found["prefix"] or "eq")]
        )

    return Parameter("date", match)


def _has_identifier(text: str) -> Q:
    system, value = _token(text)
    if system not in (None, identifier_system()):
        return NOTHING
    return Q(pk__in=Patient.objects.named(normalise_identifier(value))) if value else EVERYTHING


def _has_phone(text: str) -> Q:
    _, number = _token(text)
    return exactly("phone").match(text) | search.phone_has(number, whole=True)


NAME = words("name")
PHONE = Parameter("token", _has_phone)
KEY = Parameter("token", lambda text: Q(pk=text) if is_key(text) else NOTHING)
PATIENT_ID = Parameter("token", has_patient_id)
IDENTIFIER = Parameter("token", _has_identifier)
PATIENT_REFERENCE = Parameter("token", lambda text: has_patient_id(text.removeprefix("Patient/")))


def _token(text: str) -> tuple[str | None, str]:
    """Its system, if it names one, and its code."""
    found = re.fullmatch(r"((?:\\.|[^|\\])*)\|(.*)", text)
    return (_unescaped(found[1]), _unescaped(found[2])) if found else (None, _unescaped(text))


def _unescaped(text: str) -> str:
    return re.sub(r"\\([\\,|$])", r"\1", text)


def _days(found: re.Match[str]) -> tuple[date, date]:
    """A value stands for all of its year, month or day: the first day, and the one beyond."""
    year, month, day = (int(found[name] or 1) for name in ("year", "month", "day"))
    first = date(year, month, day)
    if found["day"]:
        return first, first + timedelta(1)
    years, month = divmod(month if found["month"] else 12, 12)
    return first, date(year + years, month + 1, 1)


def _instants(found: re.Match[str]) -> tuple[datetime, datetime]:
    """The same down to the last digit of a time. With no offset, it is in the site's zone."""
    first, beyond = (datetime.combine(day, time()) for day in _days(found))
    if found["clock"]:
        # A plus that was not percent-encoded arrives as a space.
        first = datetime.combine(first, time.fromisoformat(found["clock"].replace(" ", "+")))
        seconds = 10 ** -min(len(found["fraction"] or ""), 6) if found["second"] else 60
        beyond = first + timedelta(seconds=seconds)
    zone = first.tzinfo or timezone.get_default_timezone()
    return first.replace(tzinfo=zone).astimezone(UTC), beyond.replace(tzinfo=zone).astimezone(UTC)
