"""Rows that still name a record which was merged into another."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from patients.ingest.job import Job
from patients.ingest.subjects import Named
from patients.models import MergedRecord, ReadingVersion


def source_apart(source: str, record_number: int) -> str:
    """Return the source under which a merged record's versions stay apart from their namesakes."""
    return f"{source} (record {record_number})"


def readdressed(items: Sequence[Named], job: Job) -> Iterator[Named]:
    """Give each version its patient's present identifier, and the source that a merge gave it."""
    records = MergedRecord.objects.filter(identifier__in={item.patient for item in items})
    merged = {
        each.identifier: each
        for each in records.filter(patient__in=job.patients).select_related("patient")
    }
    names = {item.version.name for item in items if item.version and item.patient in merged}
    stored = ReadingVersion.objects.filter(name__in=names, source__endswith=")")
    apart = set(stored.values_list("name", "source"))
    for item in items:
        if not (item.version and (record := merged.get(item.patient))):
            yield item
            continue
        version = replace(item.version, source=source_apart(item.version.source, record.number))
        is_apart = (version.name, version.source) in apart
        yield replace(
            item, patient=record.patient.identifier, version=version if is_apart else item.version
        )
