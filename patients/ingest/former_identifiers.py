"""Rows that still name a record which was merged into another."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from patients.ingest.context import IngestContext
from patients.ingest.subjects import Named
from patients.models import BulkJob, MergedRecord, Patient, ReadingVersion
from patients.models.people import lock_patients


def source_apart(source: str, record_number: int) -> str:
    """Return the source under which a merged record's versions stay apart from their namesakes."""
    return f"{source} (record {record_number})"


def readdressed(items: Sequence[Named], job: IngestContext) -> Iterator[Named]:
    """Give each version its patient's present identifier, and the source that a merge gave it."""
    records = MergedRecord.objects.filter(identifier__in={item.patient for item in items})
    merged = {
        each.identifier: each
        for each in records.filter(patient__in=job.patients).select_related("patient")
    }
    gone = dict(_gone_ahead(items))
    names = {item.version.name for item in items if item.version and item.patient in merged}
    names.update(name for _, name in gone)
    stored = ReadingVersion.objects.filter(name__in=names, source__endswith=")")
    apart = set(stored.values_list("name", "source"))
    for item in items:
        record = item.version and (
            merged.get(item.patient) or gone.get((item.patient, item.version.name))
        )
        if not (item.version and record):
            yield item
            continue
        version = replace(item.version, source=source_apart(item.version.source, record.number))
        is_apart = (version.name, version.source) in apart
        yield replace(
            item, patient=record.patient.identifier, version=version if is_apart else item.version
        )


def _gone_ahead(items: Sequence[Named]) -> Iterator[tuple[tuple[str, str], MergedRecord]]:
    """Yield the identifiers and names whose versions a merge under way has moved already."""
    merges = BulkJob.objects.unfinished().filter(kind=BulkJob.Kind.MERGE, rows_done__gt=0)
    for merge in merges.defer("state"):
        keys = merge.duplicate_number or 0, merge.patient_number or 0
        named = Patient.objects.filter(identifier__in={each.patient for each in items})
        if keys[0] not in (everyone := list(named.values_list("pk", flat=True))):
            continue
        # No reading may move before its new version is stored. All at once, or it could deadlock.
        if not (locked := lock_patients([*keys, *everyone])).keys() >= set(keys):
            continue
        duplicate, kept = (locked[key] for key in keys)
        sent = {i.version.name for i in items if i.version and i.patient == duplicate.identifier}
        here, there = (
            set(each.versions.filter(name__in=sent).values_list("name", flat=True))
            for each in (duplicate, kept)
        )
        for name in there - here:
            yield (duplicate.identifier, name), MergedRecord(patient=kept, number=duplicate.pk)
