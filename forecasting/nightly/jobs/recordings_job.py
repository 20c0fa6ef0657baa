"""The night's job that analyses new and changed recordings of core temperature and of beats."""

from datetime import UTC, date, datetime, time, timedelta
from functools import partial

from django.utils import timezone

from forecasting.models import Analysis, Run
from forecasting.nightly.jobs.protocol import Commit, Patients, Results, add_up
from forecasting.recordings.alerts import flag_analysis
from forecasting.recordings.analyses import analyse, settings_for
from patients.flags.episode_check import lapse_beat_flags
from patients.flags.reading_check import FRESH, NIGHT_DAYS
from patients.models import Patient, Recording


class RecordingsJob:
    """This job analyses a chunk's recordings, and then flags their recent episodes."""

    INPUTS = Recording

    def __init__(self, run: Run) -> None:
        self._run = run

    def compute(self, patients: Patients) -> Commit:
        """Analyse the recordings. Each analysis is large, so it is stored at once."""
        counts = []
        recordings = Recording.objects.filter(patient__in=patients).select_related("analysis")
        for recording in recordings.defer("packed", "analysis__packed").order_by("pk"):
            patient = patients[recording.patient_id]
            if self._needs_analysis(recording, patient):
                analysis = analyse(recording.pk, now=timezone.now())
                failures = int(bool(analysis and analysis.error))
                counts.append(
                    {str(patient.team_id): {"recordings": 1 - failures, "failures": failures}}
                )
        return partial(self._commit, add_up(*counts))

    def _needs_analysis(self, recording: Recording, patient: Patient) -> bool:
        """Return whether the recording began by this night and lacks a good, current analysis."""
        if recording.start and patient.local_day(recording.start) > self._run.as_of:
            return False
        stored = getattr(recording, "analysis", None)
        settings = settings_for(recording.kind, patient)
        if stored is None or stored.error:
            return True
        return (stored.revision, stored.settings) != (recording.revision, settings)

    def _commit(self, counts: Results, patients: Patients, now: datetime) -> Results:
        """On the newest night, flag the alerts of the last days and close old flags on beats."""
        if not self._run.is_newest():
            return counts
        as_of = self._run.as_of
        first_day = as_of - timedelta(NIGHT_DAYS - 1)
        # Skip recordings that last got samples too long ago to hold an alert worth flagging. A
        # dangerous alert is flagged from `FRESH` back, and the 2 days allow for any time zone.
        received_since = datetime.combine(as_of - timedelta(2), time(), UTC) - FRESH
        recent = Analysis.objects.filter(
            recording__patient__in=patients, recording__received_at__gte=received_since
        )
        for analysis in (
            recent.select_related("recording").defer("packed", "recording__packed").order_by("pk")
        ):
            patient = patients[analysis.recording.patient_id]
            since = _midnight(first_day, patient)
            before = _midnight(as_of + timedelta(1), patient)
            flag_analysis(analysis, patient, since=since, before=before, now=now)
        lapse_beat_flags(patients, as_of=as_of, now=now)
        return counts


def _midnight(day: date, patient: Patient) -> datetime:
    return datetime.combine(day, time(), patient.zone)
