"""Bringing forecasts and flags up to date outside the schedule."""

import threading
from collections.abc import Collection
from datetime import date

from django.conf import settings
from django.db import connection, transaction
from django.utils import timezone

from forecasting.models import Run
from forecasting.nightly.embedded import work_through
from forecasting.nightly.jobs.daily_job import DailyJob
from forecasting.nightly.jobs.readings_job import ReadingsJob
from forecasting.nightly.plan import open_run
from forecasting.tasks import dispatch
from patients.models import Patient
from patients.models.people import lock_patients


def refresh_patients(ids: Collection[int]) -> None:
    """Redo the newest night for patients whose data were put right."""
    run = Run.objects.order_by("as_of").last()
    if run is None or not ids:
        return
    if len(ids) > settings.CHUNK_PATIENTS:
        start_night(run.as_of)
        return
    patients = Patient.objects.filter(pk__in=ids).select_related("care_plan").in_bulk()
    for job in (ReadingsJob(run), DailyJob(run)):
        commit = job.compute(patients)
        with transaction.atomic():
            commit(lock_patients(patients), timezone.now())
    if run.status != Run.Status.RUNNING:
        run.lenders.all().delete()


def start_night(as_of: date) -> Run:
    """Open a run and return at once. Workers do it, or with no broker a thread of this process."""
    run = open_run(as_of, now=timezone.now())
    transaction.on_commit(
        lambda: threading.Thread(target=_see_to, args=[run], name="night").start()
    )
    return run


def _see_to(run: Run) -> None:
    try:
        if settings.CELERY_BROKER_URL:
            dispatch(run.pk)
        else:
            work_through(run)
    finally:
        connection.close()
