"""Redirect rows that name a duplicate record to the patient whom it was merged into.

A sender does not know of a merge, and goes on correcting its readings under the old identifier.

A "version" is one edition of a reading under its external id, which is the version's `name`. Its
"source" is the system that issued that id.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from patients.ingest.context import IngestContext
from patients.ingest.subjects import Named
from patients.models import BulkJob, MergedRecord, Patient, ReadingVersion
from patients.models.people import lock_patients


def source_apart(source: str, record_number: int) -> str:
    """Return the source under which a merged record's versions are kept.

    Both records may have used one external id for different readings. A source of its own keeps the
    duplicate's versions from replacing the other record's.
    """
    return f"{source} (record {record_number})"


def readdressed(items: Sequence[Named], job: IngestContext) -> Iterator[Named]:
    """Yield each item with its patient's present identifier, and the source a merge gave it."""
    records = MergedRecord.objects.filter(identifier__in={item.patient for item in items})
    merged = {
        each.identifier: each
        for each in records.filter(patient__in=job.patients).select_related("patient")
    }
    being_merged = dict(_moved_by_running_merges(items))
    names = {item.version.name for item in items if item.version and item.patient in merged}
    names.update(name for _, name in being_merged)
    # Every source that `source_apart` makes ends with a bracket.
    stored = ReadingVersion.objects.filter(name__in=names, source__endswith=")")
    kept_apart = set(stored.values_list("name", "source"))
    for item in items:
        version, record = item.version, None
        if version:
            record = merged.get(item.patient) or being_merged.get((item.patient, version.name))
        if not (version and record):
            yield item
            continue
        own_source = source_apart(version.source, record.number)
        if (version.name, own_source) in kept_apart:
            version = replace(version, source=own_source)
        yield replace(item, patient=record.patient.identifier, version=version)


def _moved_by_running_merges(
    items: Sequence[Named],
) -> Iterator[tuple[tuple[str, str], MergedRecord]]:
    """Yield each (identifier, external id) whose versions an unfinished merge has already moved.

    Each comes with an unsaved MergedRecord that says where they went.
    """
    merges = BulkJob.objects.unfinished().filter(kind=BulkJob.Kind.MERGE, rows_done__gt=0)
    for merge in merges.defer("state"):
        duplicate_key, kept_key = merge.duplicate_number or 0, merge.patient_number or 0
        named = Patient.objects.filter(identifier__in={each.patient for each in items})
        named_keys = list(named.values_list("pk", flat=True))
        if duplicate_key not in named_keys:
            continue
        # The lock stops the merge from moving a reading before its new version is stored. All the
        # patients are locked in one call, since two calls could deadlock.
        locked = lock_patients([duplicate_key, kept_key, *named_keys])
        if duplicate_key not in locked or kept_key not in locked:
            continue
        duplicate, kept = locked[duplicate_key], locked[kept_key]
        own_items = [each for each in items if each.patient == duplicate.identifier]
        sent = {each.version.name for each in own_items if each.version}
        not_moved = set(duplicate.versions.filter(name__in=sent).values_list("name", flat=True))
        with_kept = set(kept.versions.filter(name__in=sent).values_list("name", flat=True))
        for name in with_kept - not_moved:
            yield (duplicate.identifier, name), MergedRecord(patient=kept, number=duplicate.pk)
