"""Decide which source system a version belongs to, when its file does not say for sure.

Versions from two sources never replace each other, even under one external id. But versions stored
by release 0.2.0 have no source, and a FHIR server names itself in its Bundles and not in its
NDJSON. Such versions are given one source if they look like the same measurement.

A version is one edition of a reading under its external id, and its source is the system that
issued that id. A "history" is all that one source has sent under one id for one patient.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from enum import IntEnum
from typing import NamedTuple

from django.db.models import Q

from patients.formats.rows import ORIGINAL, Refusal, Row, Version
from patients.formats.senders import may_be_one
from patients.ingest.context import IngestContext
from patients.ingest.subjects import Named
from patients.measures import Values
from patients.models import ReadingVersion

_SEVERAL = "several sources use its id for this patient; name its own in meta.source or --source"
_MAY_CORRECT = (
    "it may correct a reading at another time, which has its id but no sure source; "
    "both count until one is excluded"
)


class _Measurement(NamedTuple):
    """A _Measurement is what one earlier version said."""

    measured_at: datetime
    values: Values
    is_a_correction: bool


class _Likeness(IntEnum):
    """A _Likeness says whether a version is of the same measurement as a history's versions."""

    OTHER = 0
    UNKNOWN = 1
    SAME = 2


Histories = Mapping[str, list[_Measurement]]
"""What was sent under one external id for one patient, by source."""


def settle_sources(items: Sequence[Named], job: IngestContext) -> tuple[list[Named], list[Refusal]]:
    """Give each version the source of the history that it continues.

    Return the versions, and a refusal for each one that is left out or is stored with a warning.
    """
    known = _stored_histories(items, job)
    settled, refusals = [], []
    for item in items:
        assert item.version
        version, histories = item.version, known[item.patient, item.version.name]
        source, *others = _likeliest_sources(item, version, histories) or [version.source]
        if others:
            refusals.append(Refusal(item.line, _SEVERAL, item.patient))
            continue
        is_in_doubt = source not in histories and any(may_be_one(source, s) for s in histories)
        if is_in_doubt and _is_a_correction(item):
            refusals.append(Refusal(item.line, _MAY_CORRECT, item.patient))
        history = histories.setdefault(source, [])
        if isinstance(item, Row):
            history.append(_Measurement(item.measured_at, item.values, _is_a_correction(item)))
        if source != version.source:
            item = replace(item, version=replace(version, source=source))
        settled.append(item)
    return settled, refusals


def _likeliest_sources(item: Named, version: Version, histories: Histories) -> list[str]:
    """Return the sources whose history the version is most likely to continue, with any ties."""
    if version.source and version.source in histories:
        return [version.source]
    possible = {
        source: _likeness(item, history)
        for source, history in histories.items()
        if may_be_one(source, version.source)
    }
    # A correction that names no source must correct something, so even an unlike history will do.
    is_unsourced_correction = not version.source and _is_a_correction(item)
    least = _Likeness.OTHER if is_unsourced_correction else _Likeness.UNKNOWN
    best = max([least, *possible.values()])
    likeliest = [source for source, likeness in possible.items() if likeness == best]
    return [version.source] if version.source in likeliest else likeliest


def _likeness(item: Named, history: list[_Measurement]) -> _Likeness:
    """Compare an item with a history, by time or, where either is a correction, by values."""
    if not (item.measured_at and history):
        return _Likeness.UNKNOWN
    for measured_at, values, is_a_correction in history:
        # A time with no offset is compared with the stored reading's local time.
        if item.measured_at in (measured_at, measured_at.replace(tzinfo=None)):
            return _Likeness.SAME
        has_same_values = isinstance(item, Row) and item.values == values
        if has_same_values and (is_a_correction or _is_a_correction(item)):
            return _Likeness.SAME
    return _Likeness.OTHER


def _is_a_correction(item: Named) -> bool:
    """Return whether the item has values and outranks an original."""
    return isinstance(item, Row) and item.version is not None and item.version.rank > ORIGINAL


def _stored_histories(
    items: Sequence[Named], context: IngestContext
) -> dict[tuple[str, str], dict[str, list[_Measurement]]]:
    """Load the histories, by the identifier that the sender used and the external id."""
    patients = context.patients.filter(identifier__in={item.patient for item in items})
    stored = ReadingVersion.objects.filter(
        Q(patient__in=patients) | Q(moved_from__in=patients),
        name__in={item.version.name for item in items if item.version},
    )
    known: dict[tuple[str, str], dict[str, list[_Measurement]]] = defaultdict(dict)
    for each in stored.select_related("patient", "moved_from", "reading"):
        histories = known[(each.moved_from or each.patient).identifier, each.name]
        history = histories.setdefault(each.source, [])
        reading = each.reading
        if reading:
            measured_at = reading.measured_at_with_offset
            history.append(_Measurement(measured_at, reading.values, each.rank > ORIGINAL))
    return known
