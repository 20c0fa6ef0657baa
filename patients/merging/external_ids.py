"""Moving the versions of readings, so that their senders can go on correcting them.

A version's `name` and `source` are its external id. All versions with one id are its history.

Of one history, the versions with the highest `rank` count, and one with no reading is a withdrawal.
If a steward has moved a reading to another patient, `moved_from` says whom it was sent for. In a
merge, `theirs` are the duplicate record's histories and `ours` are the kept record's.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime

from django.db.models import Q

from patients.curation.states import ChangeReason
from patients.ingest.former_identifiers import source_apart
from patients.ingest.ledger import delete_versions
from patients.ingest.reconciling import Reconciliation
from patients.ingest.sql import batched
from patients.models import Patient, ReadingVersion


def merge_versions(
    duplicate: Patient, kept: Patient, why: ChangeReason, names: Collection[str] | None = None
) -> Reconciliation:
    """Move the versions with these names, or all, once their readings have moved.

    If both records use an external id for one measurement, its two histories are joined. If they
    use it for different measurements, the duplicate's gets a source of its own: otherwise the
    higher version of one would end the other. Return the saved change, for updating the flags.
    """
    theirs = _histories(duplicate, names)
    ours = _histories(kept, {name for name, _ in theirs})
    updated: list[ReadingVersion] = []
    joined: list[ReadingVersion] = []
    for external_id, history in theirs.items():
        is_shared = external_id in ours
        stays_apart = is_shared and not _is_one_measurement(history, ours[external_id])
        for version in history:
            if stays_apart:
                version.source = source_apart(version.source, duplicate.pk)
            is_with_a_third_patient = version.patient_id not in (duplicate.pk, kept.pk)
            if is_with_a_third_patient:
                version.moved_from = kept
            else:
                version.patient_id, version.moved_from = kept.pk, None
            if stays_apart or is_with_a_third_patient:
                updated.append(version)
            elif is_shared:
                joined.append(version)
    ReadingVersion.objects.bulk_update(updated, ["patient", "moved_from", "source"], batch_size=200)
    delete_versions(joined)
    # What is left has an id of its own, or was sent for somebody else and moved to the duplicate.
    left = duplicate.versions.all() if names is None else duplicate.versions.filter(name__in=names)
    left.filter(moved_from=kept).update(moved_from=None)
    left.update(patient=kept)
    # The joined versions are stored anew, as if they had just been sent for the kept record.
    for version in joined:
        version.pk = None
    change = Reconciliation(added=joined, now=why.now, by=why.by)
    change.save()
    return change


def _histories(
    patient: Patient, names: Collection[str] | None
) -> dict[tuple[str, str], list[ReadingVersion]]:
    """Return by external id the versions that were sent for the patient, wherever they now are."""
    sent_for_them = Q(patient=patient, moved_from=None) | Q(moved_from=patient)
    versions = ReadingVersion.objects.filter(sent_for_them).select_related("reading").order_by("pk")
    if names is None:
        batches = [versions]
    else:
        batches = [versions.filter(name__in=some) for some in batched(list(names))]
    histories = defaultdict(list)
    for batch in batches:
        for version in batch:
            histories[version.name, version.source].append(version)
    return histories


def _is_one_measurement(one: Sequence[ReadingVersion], other: Sequence[ReadingVersion]) -> bool:
    """Return whether two histories share a time of measurement, and agree on being withdrawn.

    A withdrawal in one record alone may only mean that the sender had the wrong record.
    """
    if _is_withdrawn(one) != _is_withdrawn(other):
        return False
    return not _times_of(one).isdisjoint(_times_of(other))


def _times_of(history: Sequence[ReadingVersion]) -> set[datetime]:
    return {each.reading.measured_at for each in history if each.reading}


def _is_withdrawn(history: Sequence[ReadingVersion]) -> bool:
    top_rank = max(each.rank for each in history)
    return not any(each.reading for each in history if each.rank == top_rank)
