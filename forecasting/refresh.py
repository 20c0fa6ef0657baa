"""Bring forecasts and flags up to date at once, without waiting for the next night.

`forecasting.apps` has `refresh_patients` called when patients' data are corrected, and
`rejudge_patients` when their limits change. A few patients are done while the caller waits. For
many, the newest night is run again in the background.
"""

import threading
from collections.abc import Collection
from datetime import date

from django.conf import settings
from django.db import connection, transaction
from django.utils import timezone

from forecasting.models import Chunk, Run
from forecasting.nightly.embedded import work_through
from forecasting.nightly.jobs import load_job
from forecasting.nightly.jobs.protocol import NightlyJob, Patients
from forecasting.nightly.judging import judge_again
from forecasting.nightly.plan import open_run
from forecasting.tasks import dispatch
from patients.flags.reading_check import flag_recent
from patients.ingest.sql import batched
from patients.models import Patient, Recording
from patients.models.people import lock_patients

# A change of limits for more than this many chunks of patients is left to the background.
_CHUNKS_WHILE_WAITING = 10


def refresh_patients(ids: Collection[int]) -> None:
    """Redo the newest night for patients whose data were put right."""
    run = Run.objects.order_by("as_of").last()
    if run is None or not ids:
        return
    if len(ids) > settings.CHUNK_PATIENTS:
        start_night(run.as_of)
        return
    patients = Patient.objects.filter(pk__in=ids).select_related("care_plan").in_bulk()
    for name in (Chunk.Job.READINGS, Chunk.Job.DAILY):
        _redo(load_job(name)(run), patients)
    # The daily job stored the histories that it searches. Only a running night still needs them.
    if run.status != Run.Status.RUNNING:
        run.lenders.all().delete()


def rejudge_patients(ids: Collection[int]) -> None:
    """Apply the flag rules again under changed limits, keeping the stored daily forecasts.

    Each transaction takes one chunk's worth of patients.
    """
    run, size = Run.objects.order_by("as_of").last(), settings.CHUNK_PATIENTS
    if run and len(ids) > _CHUNKS_WHILE_WAITING * size:
        start_night(run.as_of)
        return
    for keys in batched(sorted(ids), size):
        now = timezone.now()
        with transaction.atomic():
            patients = lock_patients(keys)
            flag_recent(patients, now=now)
            if run and run.is_newest():
                judge_again(patients, run, now=now)
        if run and Recording.objects.filter(patient__in=keys).exists():
            _redo(load_job(Chunk.Job.RECORDINGS)(run), patients)


def _redo(job: NightlyJob, patients: Patients) -> None:
    commit = job.compute(patients)
    with transaction.atomic():
        commit(lock_patients(patients), timezone.now())


def start_night(as_of: date) -> Run:
    """Open a run and return at once. Workers do it, or with no broker a thread of this process."""
    run = open_run(as_of, now=timezone.now())
    transaction.on_commit(
        lambda: threading.Thread(target=_run_or_dispatch, args=[run], name="night").start()
    )
    return run


def _run_or_dispatch(run: Run) -> None:
    try:
        if settings.CELERY_BROKER_URL:
            dispatch(run.pk)
        else:
            work_through(run)
    finally:
        connection.close()
