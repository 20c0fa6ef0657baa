"""Versions of a measurement that was filed under the wrong patient at first."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from patients.formats.rows import Refusal, Retraction, Row, Version
from patients.ingest.job import Job
from patients.models import Patient, ReadingVersion

Named = Row | Retraction


@dataclass(frozen=True, slots=True)
class MovedVersion(Version):
    moved_from: int | None


@dataclass(frozen=True, slots=True)
class ImpliedRetraction(Retraction):
    """No row says so, and the report counts none. It ends with the import that implies it."""

    imported_by: int | None


class _Claim(NamedTuple):
    rank: str
    patient: str
    imported_by: int | None


def follow_moves(items: Sequence[Named], job: Job) -> Iterator[Named | Refusal]:
    """What a steward moved stays moved: its other versions go to the same patient."""
    moved = defaultdict(list)
    for each in ReadingVersion.objects.select_related("patient", "moved_from").filter(
        moved_from__identifier__in=_visible({item.patient for item in items}, job)
    ):
        moved[str(each.moved_from), each.name].append(each)
    allowed = _visible({history[0].patient.identifier for history in moved.values()}, job)
    for item in items:
        history = moved.get((item.patient, item.version.name)) if item.version else None
        if not (item.version and history) or _reuses_the_name(item, item.version, history):
            yield item
        elif (owner := history[0].patient.identifier) in allowed:
            version = MovedVersion(item.version.name, item.version.rank, history[0].moved_from_id)
            yield replace(item, patient=owner, version=version)
        else:
            reason = "its reading was moved to a patient outside your teams"
            yield Refusal(item.line, reason, item.patient)


def implied_retractions(rows: Sequence[Row], job: Job) -> list[ImpliedRetraction]:
    """A later version that names another patient ends the first patient's reading.

    Senders reuse names, so only the same name, instant and values make it the same measurement.
    """
    writable = _writable({row.patient for row in rows}, job)
    sent = {row.digest: row.version.name for row in rows if row.version and row.measured_at.tzinfo}
    stored = ReadingVersion.objects.filter(
        digest__in=sent, patient__in=job.patients, moved_from=None
    )
    claims: dict[str, list[_Claim]] = defaultdict(list)
    for each in stored.select_related("patient"):
        claims[each.digest].append(_Claim(each.rank, each.patient.identifier, each.imported_by_id))
    for row in rows:
        if type(row.version) is Version and row.digest in sent and row.patient in writable:
            claims[row.digest].append(_Claim(row.version.rank, row.patient, job.import_key))
    implied = {}
    for digest, own in claims.items():
        top = max(own, key=lambda each: each.rank)
        version = Version(sent[digest], top.rank)
        owners = {each.patient for each in own if each.rank == top.rank}
        for patient in {each.patient for each in own} - owners:
            implied[patient, version.name] = ImpliedRetraction(0, patient, version, top.imported_by)
    return [implied[key] for key in sorted(implied)]


def _reuses_the_name(item: Named, version: Version, history: list[ReadingVersion]) -> bool:
    """Other values under a rank that is taken are another measurement."""
    digests = {each.digest for each in history if each.rank == version.rank}
    return isinstance(item, Row) and bool(digests) and item.digest not in digests


def _visible(identifiers: set[str], job: Job) -> set[str]:
    named = job.patients.filter(identifier__in=identifiers)
    return set(named.values_list("identifier", flat=True))


def _writable(identifiers: set[str], job: Job) -> set[str]:
    """With those who are about to be enrolled."""
    taken = Patient.objects.filter(identifier__in=identifiers).values_list("identifier", flat=True)
    return _visible(identifiers, job) | (identifiers - set(taken) if job.team else set())
