"""Versions of a measurement that was filed under the wrong patient at first."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from patients.formats.rows import Refusal, Retraction, Row, Version
from patients.ingest.job import Job
from patients.models import ReadingVersion

Named = Row | Retraction


def follow_moves(items: Sequence[Named], job: Job) -> Iterator[Named | Refusal]:
    """What a steward moved stays moved: later versions go to the same patient."""
    moved = ReadingVersion.objects.filter(
        moved_from__identifier__in=_visible({each.patient for each in items}, job)
    ).values_list("moved_from__identifier", "name", "patient__identifier")
    owners = {(sent_for, name): owner for sent_for, name, owner in moved}
    allowed = _visible(set(owners.values()), job)
    for item in items:
        owner = owners.get((item.patient, item.version.name)) if item.version else None
        if not owner:
            yield item
        elif owner in allowed:
            yield replace(item, patient=owner)
        else:
            reason = "its reading was moved to a patient outside your teams"
            yield Refusal(item.line, reason, item.patient)


def implied_retractions(rows: Sequence[Row]) -> list[Retraction]:
    """A later version that names another patient ends the first patient's reading.

    Senders reuse names, so only the same name, instant and values make it the same measurement.
    """
    sent = [(row, row.version) for row in rows if row.version and row.measured_at.tzinfo]
    stored = ReadingVersion.objects.filter(digest__in={row.digest for row, _ in sent})
    ranks: dict[str, dict[str, str]] = defaultdict(dict)
    for digest, patient, rank in [
        *stored.values_list("digest", "patient__identifier", "rank"),
        *((row.digest, row.patient, version.rank) for row, version in sent),
    ]:
        ranks[digest][patient] = max(rank, ranks[digest].get(patient, ""))
    outranked = {
        Retraction(0, patient, Version(version.name, top), is_implied=True)
        for row, version in sent
        for top in [max(ranks[row.digest].values())]
        for patient, rank in ranks[row.digest].items()
        if rank < top
    }
    return sorted(outranked, key=lambda each: (each.patient, each.version.name))


def _visible(identifiers: set[str], job: Job) -> set[str]:
    named = job.patients.filter(identifier__in=identifiers)
    return set(named.values_list("identifier", flat=True))
