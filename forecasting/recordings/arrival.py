"""This module handles a recording's samples as they arrive.

Heat and the heart's rhythm cannot wait for the night, so they are flagged at once. The same step
updates the recording's state for the live board, and clears the flag of a sensor that is back.
"""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from datetime import datetime, timedelta
from math import inf

from django.db import transaction

from forecasting.models import Analysis
from forecasting.recordings.alerts import flag_analysis
from forecasting.recordings.search import Search, search_for_alerts
from forecasting.recordings.state import update_state
from patients.flags.lost_sensors import note_samples
from patients.models import Recording
from patients.models.locking import lock_owners

# An alert that rests on a forecast alone is flagged only if it ended within this time.
# `flag_analysis` looks further back for limits that were passed by a measured value.
FORECAST_IS_NEWS = timedelta(hours=48)


def analyse_on_arrival(
    recordings: Iterable[Recording],
    *,
    now: datetime,
    changed_from: Mapping[int, float] | None = None,
) -> None:
    """Flag what the recordings' new samples show, and update their states.

    `changed_from` has the earliest new second by recording key. Without it, the whole is read.
    """
    stored = Recording.objects.select_related("patient__care_plan", "state")
    for arrived in recordings:
        recording = stored.filter(pk=arrived.pk).first()
        if recording is None:
            continue
        first_new = (changed_from or {}).get(recording.pk, -inf)
        checkpoint = recording.state.checkpoint if hasattr(recording, "state") else {}
        search = search_for_alerts(recording, checkpoint, changed_from=first_new, now=now)
        # The state holds the checkpoint from which the next search resumes. Save it in the same
        # transaction as the flags, so that a crash cannot make that search skip an alert.
        with transaction.atomic():
            # This gives the one patient, or nobody if the recording has been deleted.
            for patient in lock_owners(Recording.objects.filter(pk=recording.pk)).values():
                news = _new_alerts(recording, search)
                flag_analysis(news, patient, since=now - FORECAST_IS_NEWS, now=now)
                state = update_state(recording, search, changed_from=first_new)
                if state:
                    note_samples(state, patient, now=now)


def rebuild_state(recording_id: int, *, now: datetime) -> None:
    """Make a recording's state anew, after it has lost samples."""
    stored = Recording.objects.select_related("patient__care_plan")
    for recording in stored.filter(pk=recording_id):
        search = search_for_alerts(recording, {}, changed_from=-inf, now=now)
        with transaction.atomic():
            if lock_owners(Recording.objects.filter(pk=recording.pk)):
                update_state(recording, search, changed_from=-inf, lost_samples=True)


def _new_alerts(recording: Recording, search: Search) -> Analysis:
    """Return the alerts that are new or have changed, as an analysis that is not stored."""
    alerts = [asdict(each) for each in search.alerts if each.end_seconds > search.resumed_from]
    key = "alerts" if recording.kind == Recording.Kind.CORE else "rhythms"
    return Analysis(recording=recording, settings=search.settings, findings={key: alerts})
