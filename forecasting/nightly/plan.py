"""Opening a night's run, and closing it when its last chunk ends."""

from dataclasses import asdict
from datetime import date, datetime

from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import Max, Sum
from django.utils import timezone

from forecasting.methods.daily.results import Cause
from forecasting.methods.daily.settings import DailySettings
from forecasting.models import Chunk, Run
from patients.ingest import EARLIEST_YEAR
from patients.models import DailySeries, Patient

CHUNK_PATIENTS = 250


@transaction.atomic
def open_run(as_of: date, *, now: datetime) -> Run:
    """Plan what is left to do: all of a new or finished night, the rest of an interrupted one."""
    # A night in the future would stay the newest, and keep every real one from raising flags.
    if not date(EARLIEST_YEAR, 1, 1) <= as_of <= timezone.localdate(now):
        raise ValidationError(f"A night lies between {EARLIEST_YEAR} and today; {as_of} does not.")
    fresh = {"status": Run.Status.RUNNING, "settings": asdict(DailySettings()), "started_at": now}
    run, _ = Run.objects.select_for_update(no_key=True).get_or_create(as_of=as_of, defaults=fresh)
    if run.status == Run.Status.RUNNING and run.settings == fresh["settings"]:
        _replace_outdated_chunks(run)
    else:
        # New rows, so that a straggler from the earlier pass finds nothing to commit to.
        run.chunks.all().delete()
        Run.objects.filter(pk=run.pk).update(finished_at=None, **fresh)
        run.refresh_from_db()
    _add_missing_chunks(run)
    run.starts += 1
    run.save(update_fields=["starts"])
    return run


@transaction.atomic
def close_run_if_finished(run_id: int, *, now: datetime) -> None:
    run = Run.objects.select_for_update(no_key=True).get(pk=run_id)
    if run.chunks.filter(status__in=Chunk.UNFINISHED).exists():
        return
    has_failures = (
        run.chunks.filter(status=Chunk.Status.FAILED).exists()
        or run.forecasts.filter(cause=Cause.FAILED).exists()
    )
    run.status = Run.Status.PARTIAL if has_failures else Run.Status.COMPLETE
    run.finished_at = run.finished_at or now
    run.save(update_fields=["status", "finished_at"])


def input_revision(chunk: Chunk) -> int:
    """Changes whenever the readings of the chunk's patients do."""
    series = DailySeries.objects.filter(patient__in=chunk.patients())
    return int(series.aggregate(total=Sum("revision"))["total"] or 0)


def _replace_outdated_chunks(run: Run) -> None:
    """Readings may have arrived while the run lay interrupted."""
    for chunk in run.chunks.filter(status=Chunk.Status.DONE).order_by("pk"):
        if chunk.input_revision != input_revision(chunk):
            chunk.delete()
            run.chunks.create(
                job=chunk.job, first_patient=chunk.first_patient, last_patient=chunk.last_patient
            )


def _add_missing_chunks(run: Run) -> None:
    covered = run.chunks.aggregate(last=Max("last_patient"))["last"] or 0
    ids = list(Patient.objects.filter(pk__gt=covered).order_by("pk").values_list("pk", flat=True))
    groups = [ids[start : start + CHUNK_PATIENTS] for start in range(0, len(ids), CHUNK_PATIENTS)]
    Chunk.objects.bulk_create(
        Chunk(run=run, job=job, first_patient=group[0], last_patient=group[-1])
        for job in Chunk.Job
        for group in groups
    )
