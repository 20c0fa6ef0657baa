"""This module has the kinds of FHIR search parameter. Each turns its value into a Django filter."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import partial, reduce
from operator import or_

from django.db.models import Q
from django.utils import timezone

from patients.formats.senders import storable
from patients.identifiers import normalise_identifier
from patients.models import Patient, ReadingVersion, search
from patients.refusals import quoted
from telehealth.fhir.resources import has_patient_id, identifier_system

NOTHING, EVERYTHING = Q(pk=None), Q(pk__isnull=False)
# SQLite refuses an expression of a thousand terms.
MOST_VALUES = 200

# These date prefixes are from before FHIR R4. The library fhirclient still writes them.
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
    """A Parameter is one thing that a resource can be searched by."""

    type: str
    """Its type in the CapabilityStatement, such as "token" or "date"."""
    match: Callable[[str], Q]
    """It returns the filter for one value, or raises ValueError if that cannot be read."""

    def filter(self, text: str) -> Q:
        """Return the filter for a value in a query, in which a comma means "or" unless it is
        escaped."""
        return any_of(map(self.match, alternatives(text)))


def alternatives(text: str) -> list[str]:
    """Split a value at the commas that no backslash escapes."""
    return re.findall(r"(?:\\.?|[^,\\])+", text)


def any_of(filters: Iterable[Q]) -> Q:
    # NOTHING is used only for an empty list. As a term of the "or", it would keep the database
    # from using an index.
    return reduce(or_, list(filters) or [NOTHING])


def is_key(text: str) -> bool:
    """Return whether the text could be a row's primary key."""
    return bool(re.fullmatch("[1-9][0-9]{0,17}", text))


def coded(system: str, meanings: Mapping[str, Q]) -> Parameter:
    """Return a token parameter with a filter for each code.

    It is given as `code`, as `system|code`, or as `system|` for any of the codes.
    """

    def match(text: str) -> Q:
        named, code = _token(text)
        if named not in (None, system):
            return NOTHING
        return meanings.get(code, NOTHING) if code else any_of(meanings.values())

    return Parameter("token", match)


def either(*tokens: Parameter) -> Parameter:
    """Return a token parameter that matches what any of these does, such as one for each system."""
    return Parameter("token", lambda text: any_of(token.match(text) for token in tokens))


def of_patient(parameter: Parameter, type: str | None = None) -> Parameter:
    """Return a parameter of Patient as one of the resources that have a patient."""

    def match(text: str) -> Q:
        keys = Patient.objects.filter(parameter.match(text)).values_list("pk", flat=True)
        # If just one patient matches, filter by their key. Given a second subquery instead, SQLite
        # would go through the readings of the caller's whole team.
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
    """Return a date parameter for the field `start`, or for a period whose `end` is null while it
    lasts. `in_days` is for fields that hold dates. Otherwise the rows must have a patient, and a
    value with no time means that patient's own day.
    """

    def match(text: str) -> Q:
        found = _DATE.fullmatch(text)
        if not found:
            raise ValueError(f"{quoted(text)} is not a date such as ge2026-03-04")
        in_period = partial(_in_period, start, end, found["prefix"] or "eq")
        if in_days:
            matching = in_period(*_days(found))
        elif found["clock"]:
            matching = in_period(*_instants(found))
        else:
            spans = _patients_days(_days(found))
            matching = any_of(theirs & in_period(*span) for span, theirs in spans.items())
        return Q(**{f"{start}__isnull": False}) & matching

    return Parameter("date", match)


def _in_period(start: str, end: str | None, prefix: str, first: date, beyond: date) -> Q:
    """Return the filter for a date's prefix, where the date spans from `first` up to `beyond`."""
    starts_from_first = Q(**{f"{start}__gte": first})
    starts_after = Q(**{f"{start}__gte": beyond})
    ends_before = Q(**{f"{end or start}__lt": first})
    ends_before_beyond = Q(**{f"{end or start}__lt": beyond})
    by_prefix = {
        "eq": starts_from_first & ends_before_beyond,
        "ne": ~(starts_from_first & ends_before_beyond),
        "gt": ~ends_before_beyond,
        "ge": ~ends_before,
        "lt": ~starts_from_first,
        "le": ~starts_after,
        "sa": starts_after,
        "eb": ends_before,
    }
    return by_prefix[_OLD_PREFIXES.get(prefix, prefix)]


def _patients_days(days: tuple[date, date]) -> dict[tuple[datetime, ...], Q]:
    """Return the instants at which two days begin for some patients, each pair with a filter for
    the rows of those patients."""

    def instants(patient: Patient) -> tuple[datetime, ...]:
        return tuple(patient.start_of(day).astimezone(UTC) for day in days)

    zones, moved = defaultdict(list), defaultdict(list)
    for zone in Patient.objects.values_list("time_zone", flat=True).distinct():
        zones[instants(Patient(time_zone=zone))].append(zone)
    # A patient who has moved may have spent those days in another zone.
    for patient in Patient.objects.exclude(earlier_zones=[]).only("time_zone", "earlier_zones"):
        if instants(patient) != instants(Patient(time_zone=patient.time_zone)):
            moved[instants(patient)].append(patient.pk)
    if len(zones) == 1 and not moved:
        return dict.fromkeys(zones, Q())
    has_moved = Q(patient__in=[key for keys in moved.values() for key in keys])
    return {
        span: (Q(patient__time_zone__in=zones[span]) & ~has_moved) | Q(patient__in=moved[span])
        for span in {*zones, *moved}
    }


def _was_sent_as(text: str) -> Q:
    """Return the filter for the readings that their sender gave this business identifier."""
    system, value = _token(text)
    if not value:
        raise ValueError("give the identifier's value, as in system|value")
    if system is None:
        names = Q(name__endswith=f"|{value}")
    else:
        names = Q(name=storable(f"{system}|{value}"))
    return Q(pk__in=ReadingVersion.objects.filter(names, reading__isnull=False).values("reading"))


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
SENDERS_IDENTIFIER = Parameter("token", _was_sent_as)
PATIENT_REFERENCE = Parameter("token", lambda text: has_patient_id(text.removeprefix("Patient/")))


def _token(text: str) -> tuple[str | None, str]:
    """Return a token's system, or None if it names none, and its code."""
    found = re.fullmatch(r"((?:\\.|[^|\\])*)\|(.*)", text)
    return (_unescaped(found[1]), _unescaped(found[2])) if found else (None, _unescaped(text))


def _unescaped(text: str) -> str:
    return re.sub(r"\\([\\,|$])", r"\1", text)


def _days(found: re.Match[str]) -> tuple[date, date]:
    """Return the first day of the year, month or day that a value gives, and the first day after
    it."""
    year, month, day = (int(found[name] or 1) for name in ("year", "month", "day"))
    first = date(year, month, day)
    if found["day"]:
        return first, first + timedelta(1)
    # Step on from the given month, or from December if the value is a whole year.
    years, month = divmod(month if found["month"] else 12, 12)
    return first, date(year + years, month + 1, 1)


def _instants(found: re.Match[str]) -> tuple[datetime, datetime]:
    """Return the first instant of a time and the first after it, going by its last digit.

    A value with no offset is in the site's zone.
    """
    day, _ = _days(found)
    # A plus that was not percent-encoded arrives as a space.
    first = datetime.combine(day, time.fromisoformat(found["clock"].replace(" ", "+")))
    # The value spans one unit of its last digit: a minute, a second, or down to a microsecond.
    seconds = 10 ** -min(len(found["fraction"] or ""), 6) if found["second"] else 60
    beyond = first + timedelta(seconds=seconds)
    zone = first.tzinfo or timezone.get_default_timezone()
    return first.replace(tzinfo=zone).astimezone(UTC), beyond.replace(tzinfo=zone).astimezone(UTC)
