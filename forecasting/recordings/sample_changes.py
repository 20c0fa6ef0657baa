"""This module is the listener that `patients.changes` calls when a recording's samples change.

It imports the methods only when called: they are slow to load, and most commands need none.
"""

from collections.abc import Mapping
from datetime import datetime

from django.db import transaction

from patients.models import Recording
from patients.models.locking import lock_owners


def arrived(changed_from: Mapping[Recording, float], *, now: datetime) -> None:
    """Analyse and flag new samples. `changed_from` has each recording's earliest new second."""
    from forecasting.recordings.arrival import analyse_on_arrival

    seconds = {recording.pk: second for recording, second in changed_from.items()}
    analyse_on_arrival(changed_from, now=now, changed_from=seconds)


def removed(recording: Recording, *, since: datetime, now: datetime) -> None:
    """Analyse what is left of a recording, and flag its alerts from `since` on."""
    from forecasting.recordings.alerts import flag_analysis
    from forecasting.recordings.analyses import analyse
    from forecasting.recordings.arrival import rebuild_state

    rebuild_state(recording.pk, now=now)
    analysis = analyse(recording.pk, now=now)
    if analysis:
        with transaction.atomic():
            for patient in lock_owners(Recording.objects.filter(pk=recording.pk)).values():
                flag_analysis(analysis, patient, since=since, now=now)
