"""Handle versions of a reading that was first filed under the wrong patient.

Either a steward has moved the reading, and the sender's later versions must go where it went. Or
the sender has sent it again for the right patient, and the first patient's reading must end.

A version is one edition of a reading under its external id, which is the version's `name`. Of two
versions, the one with the higher `rank` is the later. A `digest` is a hash of the id, time and
values.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC
from typing import Any, NamedTuple

from django.db.models import F, QuerySet

from patients.formats.rows import Refusal, Retraction, Row, Version
from patients.formats.senders import EXTERNAL_ID, may_be_one
from patients.ingest.context import EARLIEST_YEAR, IngestContext
from patients.models import Patient, ReadingVersion

Named = Row | Retraction
"""An item that has an external id, and so a `version`."""


@dataclass(frozen=True, slots=True)
class MovedVersion(Version):
    """A MovedVersion was sent for the patient `moved_from`, and redirected to another."""

    moved_from: int | None


@dataclass(frozen=True, slots=True)
class ImpliedRetraction(Retraction):
    """An ImpliedRetraction ends a reading that its sender has since sent for another patient.

    No row states it, so the report does not count it. Undoing the import that implied it removes
    it.
    """

    imported_by: int | None


class _Claim(NamedTuple):
    """A _Claim is one version's statement of whom a measurement belongs to."""

    version: Version
    patient: str
    imported_by: int | None


def redirect_moved_versions(
    items: Sequence[Named], job: IngestContext
) -> Iterator[Named | Refusal]:
    """Yield the items, readdressing those whose reading a steward has moved to another patient."""
    moved = defaultdict(list)
    for each in ReadingVersion.objects.select_related("patient", "moved_from").filter(
        moved_from__identifier__in=_visible({item.patient for item in items}, job)
    ):
        moved[str(each.moved_from), each.name, each.source].append(each)
    allowed = _visible({history[0].patient.identifier for history in moved.values()}, job)
    for item in items:
        sent = item.version
        history = moved.get((item.patient, sent.name, sent.source)) if sent else None
        if not (sent and history) or _reuses_the_name(item, sent, history):
            yield item
            continue
        owner = history[0].patient.identifier
        if owner in allowed:
            version = MovedVersion(
                sent.name, sent.rank, history[0].moved_from_id, source=sent.source
            )
            yield replace(item, patient=owner, version=version)
        else:
            reason = "its reading was moved to a patient outside your teams"
            yield Refusal(item.line, reason, item.patient)


def implied_retractions(rows: Sequence[Row], job: IngestContext) -> list[ImpliedRetraction]:
    """Return a retraction for each reading that a later version gives to another patient."""
    writable = _writable({row.patient for row in rows}, job)
    rows = [row for row in rows if type(row.version) is Version and row.patient in writable]
    implied = {}
    for claims in (*_claims_by_content(rows, job), *_claims_by_instant(rows, job)):
        # The highest rank says whose the measurement is. Withdraw it from any other patient.
        top = max(claims, key=lambda each: each.version.rank)
        owners = {each.patient for each in claims if each.version.rank == top.version.rank}
        for version, patient, _ in claims:
            if patient not in owners and may_be_one(version.source, top.version.source):
                ending = replace(version, rank=top.version.rank)
                key = patient, version.name, version.source, ending.rank
                implied[key] = ImpliedRetraction(0, patient, ending, top.imported_by)
    return [implied[key] for key in sorted(implied)]


def _claims_by_content(rows: Sequence[Row], context: IngestContext) -> Iterable[list[_Claim]]:
    """Group the sent and stored versions that have the same external id, instant and values.

    Senders reuse ids, so the id alone does not show that two versions are of one measurement.
    """
    claims = defaultdict(list)
    for row in rows:
        if row.version and row.measured_at.tzinfo:
            claims[row.digest].append(_Claim(row.version, row.patient, context.import_key))
    for each in _stored(context).filter(digest__in=list(claims)):
        claims[each.digest].insert(0, _claim_of(each))
    return claims.values()


def _claims_by_instant(rows: Sequence[Row], context: IngestContext) -> Iterator[list[_Claim]]:
    """Group the sent and stored versions that have the same `external_id`, source and instant.

    An `external_id` comes from a known sender, so there the values may have been corrected as well.
    """
    numbered = [
        (row, row.version)
        for row in rows
        if row.version and row.version.name.startswith(EXTERNAL_ID)
    ]
    named = context.patients.filter(identifier__in={row.patient for row, _ in numbered})
    patients = {each.identifier: each for each in named}
    claims = defaultdict(list)
    for row, version in numbered:
        if (
            row.patient in patients
            and EARLIEST_YEAR <= row.measured_at.year <= context.now.year + 1
        ):
            instant = patients[row.patient].placed(row.measured_at).astimezone(UTC)
            claims[version.name, version.source, instant].append(_Claim(version, row.patient, None))
    names, instants = {key[0] for key in claims}, {key[2] for key in claims}
    for each in _stored(context).filter(name__in=names, reading__measured_at__in=instants):
        claims[each.name, each.source, each.measured_at].append(_claim_of(each))
    for own in claims.values():
        # If two patients have the same rank, the sender numbers each patient's readings apart,
        # and these are different measurements.
        held = {(each.version.rank, each.patient) for each in own}
        if len(held) == len({rank for rank, _ in held}):
            yield own


def _stored(context: IngestContext) -> QuerySet[Any]:
    """Select the versions that this call may write and that no steward has moved."""
    stored = ReadingVersion.objects.filter(patient__in=context.patients, moved_from=None)
    return stored.select_related("patient").annotate(measured_at=F("reading__measured_at"))


def _claim_of(stored: ReadingVersion) -> _Claim:
    """Return the claim that a stored version makes."""
    version = Version(stored.name, stored.rank, source=stored.source)
    return _Claim(version, stored.patient.identifier, stored.imported_by_id)


def _reuses_the_name(item: Named, version: Version, history: list[ReadingVersion]) -> bool:
    """Return whether the item is another measurement: other values under a rank already used."""
    digests = {each.digest for each in history if each.rank == version.rank}
    return isinstance(item, Row) and bool(digests) and item.digest not in digests


def _visible(identifiers: set[str], context: IngestContext) -> set[str]:
    """Return the identifiers of the enrolled patients whom this call may write."""
    named = context.patients.filter(identifier__in=identifiers)
    return set(named.values_list("identifier", flat=True))


def _writable(identifiers: set[str], context: IngestContext) -> set[str]:
    """Return the identifiers that this call may write, with those that it is about to enrol."""
    taken = Patient.objects.filter(identifier__in=identifiers).values_list("identifier", flat=True)
    return _visible(identifiers, context) | (identifiers - set(taken) if context.team else set())
