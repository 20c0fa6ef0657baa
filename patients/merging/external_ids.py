"""Moving the versions of readings, so that their senders can go on correcting them."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from django.db.models import Q

from patients.curation.corrections import ChangeReason
from patients.ingest.former_identifiers import source_apart
from patients.ingest.ledger import delete_versions
from patients.ingest.reconciling import Reconciliation
from patients.ingest.sql import batched
from patients.models import Patient, ReadingVersion


def merge_versions(
    duplicate: Patient, kept: Patient, why: ChangeReason, names: Collection[str] | None = None
) -> Reconciliation:
    """Move those with these names, or all, once their readings are merged. Return the saved change
    that flags must follow.

    A name that both records use gets one history if it is of one measurement. Otherwise the two
    stay apart, or the higher version of one would end the other.
    """
    theirs = _sent_for(duplicate, names)
    ours = _sent_for(kept, {name for name, _ in theirs})
    moved: list[ReadingVersion] = []
    joined: list[ReadingVersion] = []
    for name, history in theirs.items():
        is_apart = name in ours and not _is_one_measurement(history, ours[name])
        for each in history:
            each.source = source_apart(each.source, duplicate.pk) if is_apart else each.source
            is_elsewhere = each.patient_id not in (duplicate.pk, kept.pk)
            each.patient_id = each.patient_id if is_elsewhere else kept.pk
            each.moved_from = kept if is_elsewhere else None
            if is_apart or is_elsewhere:
                moved.append(each)
            elif name in ours:
                joined.append(each)
    ReadingVersion.objects.bulk_update(moved, ["patient", "moved_from", "source"], batch_size=200)
    delete_versions(joined)
    # What is left has a name of its own, or was sent for somebody else and moved to the duplicate.
    left = duplicate.versions.all() if names is None else duplicate.versions.filter(name__in=names)
    left.filter(moved_from=kept).update(moved_from=None)
    left.update(patient=kept)
    for each in joined:
        each.pk = None
    change = Reconciliation(added=joined, now=why.now, by=why.by)
    change.save()
    return change


def _sent_for(
    patient: Patient, names: Collection[str] | None
) -> dict[tuple[str, str], list[ReadingVersion]]:
    histories = defaultdict(list)
    sent = Q(patient=patient, moved_from=None) | Q(moved_from=patient)
    for named in [Q()] if names is None else (Q(name__in=some) for some in batched(list(names))):
        for each in (
            ReadingVersion.objects.filter(sent, named).select_related("reading").order_by("pk")
        ):
            histories[each.name, each.source].append(each)
    return histories


def _is_one_measurement(one: Sequence[ReadingVersion], other: Sequence[ReadingVersion]) -> bool:
    """A withdrawal in one record alone may only mean that the sender had the wrong record."""
    if _is_withdrawn(one) != _is_withdrawn(other):
        return False
    times = [{each.reading.measured_at for each in own if each.reading} for own in (one, other)]
    return not times[0].isdisjoint(times[1])


def _is_withdrawn(history: Sequence[ReadingVersion]) -> bool:
    top = max(each.rank for each in history)
    return not any(each.reading for each in history if each.rank == top)
