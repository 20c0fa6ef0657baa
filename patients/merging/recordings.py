"""Moving the duplicate's recordings to the kept record, which may have one of the same name.

Throughout, `other` is the duplicate's recording and `own` is the kept record's. A sample's time is
in seconds from its recording's start. Samples are stored in "pieces", each from one import or from
none, and `newest()` gives those that are in no piece yet.
"""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

from django.db import transaction

from patients.db.packing import Arrays, unpack
from patients.ingest.pieces import add_samples
from patients.ingest.samples import MAX_SAMPLES
from patients.models import Patient, Recording, RecordingState
from patients.models.recordings import RecordingPiece, overlaid


class Joined(NamedTuple):
    """This says where the samples of one of the duplicate's recordings have gone."""

    recording: Recording
    """The kept record's recording, which now holds them."""
    shift_seconds: float
    """What was added to their times."""


def merge_recordings(duplicate: Patient, kept: Patient) -> dict[int, Joined]:
    """Move the recordings, and return by key those that were joined to one of the same name.

    Two of one name are joined if they overlap and agree. Otherwise one of them is renamed.
    """
    ours = {(each.name, each.kind): each for each in kept.recordings.all()}
    joined = {}
    for other in list(duplicate.recordings.all()):
        own = ours.get((other.name, other.kind))
        if own is None:
            continue
        shift = _shift(other, own)
        if shift is not None and _join(other, own, shift):
            joined[other.pk] = Joined(own, shift)
            _keep_newer_state(other, own)
            other.delete()
        else:
            # The one that got samples last keeps the name, as more may be on its way.
            _rename(min(other, own, key=lambda each: each.received_at), duplicate, kept)
    duplicate.recordings.update(patient=kept)
    return joined


def _shift(other: Recording, own: Recording) -> float | None:
    """Return where the other's second 0 lies in `own`, or None if the two do not overlap."""
    if not (other.start and own.start):
        return 0
    shift = (other.start - own.start).total_seconds()
    return shift if -other.last_second <= shift <= own.last_second else None


@transaction.atomic
def _join(other: Recording, own: Recording, shift: float) -> bool:
    """Add the other's samples to `own`. Return False, with nothing added, if they do not fit.

    Each sample stays linked to its import, so that the import can still be undone.
    """
    joint = Recording.objects.get(pk=own.pk)
    joint.start = joint.start or other.start
    received_at = max(own.received_at, other.received_at)
    pieces = other.pieces.select_related("imported_by").order_by("pk")
    parts = [
        (_samples_of(group), imported_by)
        for imported_by, group in itertools.groupby(pieces, lambda each: each.imported_by)
    ]
    for samples, imported_by in [*parts, (other.newest(), None)]:
        seconds = (samples["seconds"] + shift).round(3)
        if len(seconds):
            given = samples | {"seconds": seconds}
            added = add_samples(joint, given, now=received_at, imported_by=imported_by)
            if added.differs.any() or joint.samples > MAX_SAMPLES:
                transaction.set_rollback(True)
                return False
    joint.save()
    return True


def _keep_newer_state(other: Recording, own: Recording) -> None:
    """Give `own` the state with the newer sample, so that a merge hides no live recording."""
    newer = RecordingState.objects.filter(recording__in=[other, own]).order_by("sample_at").last()
    if newer:
        # Clear the saved progress of the search for alerts, which covered only one recording.
        newer.recording, newer.revision, newer.checkpoint = own, 0, {}
        newer.save()


def _samples_of(pieces: Iterable[RecordingPiece]) -> Arrays:
    parts = [unpack(piece.packed) for piece in pieces]
    features = [name for part in parts for name in part if name != "seconds"]
    return overlaid(parts, dict.fromkeys(features))


def _rename(recording: Recording, *records: Patient) -> None:
    """Add the lowest number that makes the name unique in these records, as in "shift (2)"."""
    taken = set(Recording.objects.filter(patient__in=records).values_list("name", flat=True))
    # The name is cut to 90 characters to leave room for the number.
    names = (f"{recording.name[:90]} ({number})" for number in range(2, len(taken) + 3))
    recording.name = next(name for name in names if name not in taken)
    recording.save(update_fields=["name"])
