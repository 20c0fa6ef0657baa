"""Moving recordings to the kept record, where one of the same name may be waiting."""

import itertools
from typing import NamedTuple

from django.db import transaction

from patients.db.packing import Arrays, unpack
from patients.ingest.pieces import add_samples
from patients.ingest.samples import MAX_SAMPLES
from patients.models import Patient, Recording
from patients.models.recordings import overlaid


class Joined(NamedTuple):
    recording: Recording
    """Which now holds the samples."""
    shift_seconds: float


def merge_recordings(duplicate: Patient, kept: Patient) -> dict[int, Joined]:
    """Return, by key, what became of the recordings that were joined with a namesake."""
    ours = {(each.name, each.kind): each for each in kept.recordings.all()}
    joined = {}
    for other in list(duplicate.recordings.all()):
        if not (own := ours.get((other.name, other.kind))):
            continue
        if (shift := _shift(other, own)) is not None and _join(other, own, shift):
            joined[other.pk] = Joined(own, shift)
            other.delete()
        else:
            # The one that was fed last keeps the name, as more may be on its way.
            _rename(min(other, own, key=lambda each: each.received_at), duplicate, kept)
    duplicate.recordings.update(patient=kept)
    return joined


def _shift(other: Recording, own: Recording) -> float | None:
    """Return where the other's second 0 lies in ours, or None if they are of different times."""
    if not (other.start and own.start):
        return 0
    shift = (other.start - own.start).total_seconds()
    return shift if -other.last_second <= shift <= own.last_second else None


@transaction.atomic
def _join(other: Recording, own: Recording, shift: float) -> bool:
    """Add the other's samples, unless one contradicts ours. Each keeps its import, for undo."""
    joint = Recording.objects.get(pk=own.pk)
    joint.start = joint.start or other.start
    received_at = max(own.received_at, other.received_at)
    pieces = other.pieces.select_related("imported_by").order_by("pk")
    parts = [
        (_together([unpack(each.packed) for each in own]), imported_by)
        for imported_by, own in itertools.groupby(pieces, lambda each: each.imported_by)
    ]
    for samples, imported_by in [*parts, (other.newest(), None)]:
        if len(seconds := (samples["seconds"] + shift).round(3)):
            given = samples | {"seconds": seconds}
            added = add_samples(joint, given, now=received_at, imported_by=imported_by)
            if added.differs.any() or joint.samples > MAX_SAMPLES:
                transaction.set_rollback(True)
                return False
    joint.save()
    return True


def _together(parts: list[Arrays]) -> Arrays:
    return overlaid(parts, dict.fromkeys(name for part in parts for name in list(part)[1:]))


def _rename(recording: Recording, *records: Patient) -> None:
    taken = set(Recording.objects.filter(patient__in=records).values_list("name", flat=True))
    names = (f"{recording.name[:90]} ({number})" for number in range(2, len(taken) + 3))
    recording.name = next(name for name in names if name not in taken)
    recording.save(update_fields=["name"])
