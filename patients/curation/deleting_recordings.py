"""Deleting whole recordings, together with what their alerts put on the worklist.

An "episode" is one alert of a recording, as it is listed in a flag's evidence.
"""

import math
from datetime import datetime

from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from patients import feed
from patients.flags import lost_sensors
from patients.flags.episode_check import withdraw_episodes
from patients.models import Recording, RecordingState
from patients.models.locking import lock_owners


@transaction.atomic
def delete_recordings(recordings: QuerySet[Recording], *, by: User) -> None:
    """Delete the recordings, take their episodes off the live flags, and close emptied flags."""
    chosen = Recording.objects.filter(pk__in=list(recordings.values_list("pk", flat=True)))
    lock_owners(chosen)
    note, now = "The recording was deleted.", timezone.now()
    for recording in chosen.defer("packed"):
        withdraw_episodes(recording, -math.inf, math.inf, by=by, note=note, now=now)
        delete_recording(recording, by=by, note=note, now=now)


def delete_recording(recording: Recording, *, by: User, note: str, now: datetime) -> None:
    """Delete a recording whose episodes have been withdrawn. Callers hold the patient's lock.

    A flag for a lost sensor is cleared if this was the only recording that was lost.
    """
    was_lost = RecordingState.objects.filter(recording=recording, is_loss_flagged=True).exists()
    feed.add("recording", [recording])
    recording.delete()
    if was_lost:
        lost_sensors.note_deletion(recording.patient, why=note, by=by, now=now)
