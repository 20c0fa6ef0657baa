"""The job that analyses new and changed recordings, of both kinds."""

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
        if recording.start and patient.local_day(recording.start) > self._run.as_of:
            return False
        done = getattr(recording, "analysis", None)
        wanted = recording.revision, settings_for(recording.kind, patient), ""
        return done is None or (done.revision, done.settings, done.error) != wanted

    def _commit(self, counts: Results, patients: Patients, now: datetime) -> Results:
        if not self._run.is_newest():
            return counts
        as_of = self._run.as_of
        first_day = as_of - timedelta(NIGHT_DAYS - 1)
        # Samples cannot arrive much before they are measured, in any zone.
        arrived = datetime.combine(as_of - timedelta(2), time(), UTC) - FRESH
        recent = Analysis.objects.filter(
            recording__patient__in=patients, recording__received_at__gte=arrived
        )
        for analysis in (
            recent.select_related("recording").defer("packed", "recording__packed").order_by("pk")
        ):
            patient = patients[analysis.recording.patient_id]
            since, before = (_midnight(day, patient) for day in (first_day, as_of + timedelta(1)))
            flag_analysis(analysis, patient, since=since, before=before, now=now)
        lapse_beat_flags(patients, as_of=as_of, now=now)
        return counts


def _midnight(day: date, patient: Patient) -> datetime:
    return datetime.combine(day, time(), patient.zone)
