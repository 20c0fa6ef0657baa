"""This module makes a sender's own ids mean what the HTTP method says.

In a file, two Observations with one id are versions of one reading, and `meta` orders them. A
request says more. An update (PUT) replaces what was there, even if nothing numbers it. A create
(POST) is a new resource whatever its id, unless its status says that it corrects or withdraws one.

A Row is a parsed reading, and a Retraction withdraws one. A version's `name` is its external id.
Its `rank` is a text that sorts the versions of one id, and the highest counts. Equal `digest`s mean
equal content.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from patients.formats.fhir.json_stream import Entry, text_at
from patients.formats.fhir.observations import CORRECTED_STATUSES, revision_rank
from patients.formats.rows import WITHDRAWAL, Refusal, Retraction, Row, Version
from patients.ingest.sql import batched
from patients.measures import Values
from patients.models import Patient, ReadingVersion

_NAMES_IN_A_QUERY = 500
_WITHDRAWN = "its id has been withdrawn for good; send it under a new id"

# A patient's key, an external id, and the system that issued that id.
_Key = tuple[int, str, str]


@dataclass(frozen=True)
class _Known:
    """A _Known is a version that is stored, or that came earlier in the same request."""

    rank: str
    digest: str
    instant: datetime | None
    measures: frozenset[str]


class Histories:
    """Histories holds the known versions of the ids in one request.

    Pass the request's rows through `as_created` or `as_updated`, in the order of the request.
    """

    def __init__(self, items: Iterable[Row | Retraction], patients: Mapping[str, Patient]) -> None:
        self._patients = patients
        self._known: dict[_Key, list[_Known]] = defaultdict(list)
        wanted = set()
        for item in items:
            if item.version and item.patient in patients:
                wanted.add(self._key(item, item.version))
                wanted.add(self._key(item, self._dated(item, item.version)))
        for keys in batched(sorted(wanted), _NAMES_IN_A_QUERY):
            self._load(set(keys))

    def as_created(self, item: Row | Retraction, entry: Entry) -> Row | Retraction:
        """Return an item that was sent by POST, with an id that is not another measurement's.

        Senders repeat ids, as when a template has one. A measurement at another time then gets
        that time added to its id, so that it can still be corrected but replaces nothing.
        """
        version = item.version
        if not (version and version.name.startswith("Observation/")):
            return item
        if item.patient not in self._patients:
            return item
        dated = self._dated(item, version)
        is_a_correction = text_at(entry.resource, "status") in CORRECTED_STATUSES
        is_new = isinstance(item, Row) and not is_a_correction
        history = self._history(item, version)
        if isinstance(item, Row) and any(known.digest == item.digest for known in history):
            # It is sent again, perhaps after a steward has corrected its time.
            return self._remembered(item, version)
        instants = {known.instant for known in history} - {None}
        is_at_another_time = instants and self._instant(item) not in instants
        if self._history(item, dated) or (is_new and is_at_another_time):
            version = dated
        if isinstance(item, Retraction):
            return replace(item, version=version)

        measured = {name for known in self._history(item, version) for name in known.measures}
        if is_new and measured and measured.isdisjoint(_measures(item.values)):
            # Such as a weight with the id and the time of a pressure.
            return replace(item, version=None)
        return self._remembered(item, version)

    def as_updated(
        self, item: Row | Retraction, entry: Entry, now: datetime
    ) -> Row | Retraction | Refusal:
        """Return an item that was sent by PUT, ranked above what it replaces.

        A sender who numbers its versions keeps its own order.
        """
        version = item.version
        if isinstance(item, Retraction) or not version or item.patient not in self._patients:
            return item
        history = self._history(item, version)
        top = max((known.rank for known in history), default="")
        if top == WITHDRAWAL:
            return Refusal(item.line, _WITHDRAWN, item.patient)
        counting = [known.digest for known in history if known.rank == top]
        is_numbered = text_at(entry.resource, "meta", "versionId").isdigit()
        if version.rank <= top and not is_numbered:
            # Sent again unchanged, it is the same version.
            rank = top if counting == [item.digest] else revision_rank(after=top, at=now)
            version = replace(version, rank=rank)
        return self._remembered(item, version)

    def _load(self, keys: set[_Key]) -> None:
        stored = ReadingVersion.objects.filter(
            patient__in={patient for patient, _, _ in keys}, name__in={name for _, name, _ in keys}
        )
        for version in stored.select_related("reading"):
            key = (version.patient_id, version.name, version.source)
            if key in keys:
                reading = version.reading
                instant = reading.measured_at if reading else None
                measures = _measures(reading.values if reading else Values())
                self._known[key].append(_Known(version.rank, version.digest, instant, measures))

    def _remembered(self, row: Row, version: Version) -> Row:
        """Return the row with this version, and add it to the history for the later entries."""
        row = replace(row, version=version)
        known = _Known(version.rank, row.digest, self._instant(row), _measures(row.values))
        self._history(row, version).append(known)
        return row

    def _history(self, item: Row | Retraction, version: Version) -> list[_Known]:
        return self._known[self._key(item, version)]

    def _key(self, item: Row | Retraction, version: Version) -> _Key:
        return self._patients[item.patient].pk, version.name, version.source

    def _dated(self, item: Row | Retraction, version: Version) -> Version:
        """Return the version with the item's time added to its external id."""
        instant = self._instant(item)
        if not instant:
            return version
        return replace(version, name=f"{version.name} at {instant.isoformat()}")

    def _instant(self, item: Row | Retraction) -> datetime | None:
        return instant_of(item, self._patients[item.patient])


def instant_of(item: Row | Retraction, patient: Patient) -> datetime | None:
    """Return an item's time in UTC, or None if it has none or the calendar cannot hold it."""
    try:
        return item.measured_at and patient.placed(item.measured_at).astimezone(UTC)
    except OverflowError:
        return None


def _measures(values: Values) -> frozenset[str]:
    return frozenset(name for name, value in values._asdict().items() if value)
