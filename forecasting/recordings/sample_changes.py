"""What follows when a recording gains or loses samples.

The methods are imported late: they are slow to load, and most commands need none of them.
"""

from collections.abc import Mapping
from datetime import datetime

from django.db import transaction

from patients.models import Recording
from patients.models.locking import lock_owners


def arrived(changed_from: Mapping[Recording, float], *, now: datetime) -> None:
    from forecasting.recordings.arrival import analyse_on_arrival

    seconds = {recording.pk: second for recording, second in changed_from.items()}
    analyse_on_arrival(changed_from, now=now, changed_from=seconds)


def removed(recording: Recording, *, since: datetime, now: datetime) -> None:
    from forecasting.recordings.alerts import flag_analysis
    from forecasting.recordings.analyses import analyse

    if analysis := analyse(recording.pk, now=now):
        with transaction.atomic():
            for patient in lock_owners(Recording.objects.filter(pk=recording.pk)).values():
                flag_analysis(analysis, patient, since=since, now=now)
