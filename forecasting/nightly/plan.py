"""Open a night's run by creating its chunks, and close it when its last chunk ends.

A chunk is one job for one range of patients, and `nightly.worker` does it. Opening a night again
resumes it if it was interrupted, and otherwise starts it afresh. Closing adds up the chunks'
results, and marks the run complete, or partial if anything failed.
"""

import logging
from dataclasses import asdict
from datetime import date, datetime

from django.conf import settings
from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import Max, Sum
from django.utils import timezone

from forecasting.methods.daily.settings import DailySettings
from forecasting.models import Chunk, Run
from forecasting.nightly.donors import prune_donors
from forecasting.nightly.jobs import load_job
from forecasting.nightly.jobs.protocol import add_up
from forecasting.nightly.scoring import learn_calibration
from patients import feed
from patients.db.inserting import get_or_insert
from patients.ingest import EARLIEST_YEAR
from patients.models import Patient

logger = logging.getLogger(__name__)


@transaction.atomic
def open_run(as_of: date, *, now: datetime, unless_started_since: datetime | None = None) -> Run:
    """Plan what is left to do: all of a new or finished night, the rest of an interrupted one.

    A scheduler passes the time at which the night fell due as `unless_started_since`. A run that
    was started since then is returned untouched, so that two schedulers start it once.
    """
    # A night in the future would stay the newest, and keep every real one from raising flags.
    if not date(EARLIEST_YEAR, 1, 1) <= as_of <= timezone.localdate(now):
        raise ValidationError(f"A night lies between {EARLIEST_YEAR} and today; {as_of} does not.")
    fresh = {"status": Run.Status.RUNNING, "settings": asdict(DailySettings()), "started_at": now}
    run = get_or_insert(Run.objects.select_for_update(no_key=True), fresh, as_of=as_of)
    if unless_started_since and run.starts and run.started_at >= unless_started_since:
        return run
    # A run that was started before it fell due may lack readings, so it is not resumed.
    is_premature = unless_started_since and run.started_at < unless_started_since
    if run.status == Run.Status.RUNNING and not is_premature and run.settings == fresh["settings"]:
        _replace_outdated_chunks(run)
    else:
        # The chunks get new rows, so that a slow worker from the earlier pass can commit nothing.
        run.chunks.all().delete()
        Run.objects.filter(pk=run.pk).update(finished_at=None, **fresh)
        run.refresh_from_db()
    if not run.chunks.exists():
        run.calibration = learn_calibration(as_of)
    # Drop the stored choice of histories to search, so that the first worker chooses anew.
    run.lenders.all().delete()
    _add_missing_chunks(run)
    run.starts += 1
    run.save(update_fields=["starts", "calibration"])
    feed.add("run", [run])
    return run


def close_run_if_finished(run_id: int, *, now: datetime) -> None:
    """Close the run if no chunk is left. It is called after every chunk, so it locks only then."""
    if not Chunk.objects.filter(run=run_id, status__in=Chunk.UNFINISHED).exists():
        _close_run(run_id, now)


@transaction.atomic
def _close_run(run_id: int, now: datetime) -> None:
    run = Run.objects.select_for_update(no_key=True).get(pk=run_id)
    # A partial run is looked at again: a chunk that was given up may yet have finished.
    if run.status == Run.Status.COMPLETE or run.chunks.filter(status__in=Chunk.UNFINISHED).exists():
        return
    run.results = add_up(
        *run.chunks.order_by("job", "first_patient").values_list("results", flat=True)
    )
    # The results are by care team. This sums them for the whole site.
    site = add_up(*run.results.values())
    has_failures = site.get("failures") or run.chunks.filter(status=Chunk.Status.FAILED).exists()
    run.status = Run.Status.PARTIAL if has_failures else Run.Status.COMPLETE
    run.tallies = site.get("tallies", {})
    run.finished_at = now
    run.save()
    feed.add("run", [run])
    feed.thin_out(now)
    run.lenders.all().delete()
    prune_donors(run)
    logger.info("The night of %s is %s", run.as_of, run.status)


def input_revision(chunk: Chunk) -> int:
    """Return a number that changes whenever the readings of the chunk's patients do."""
    model = load_job(chunk.job).INPUTS
    inputs = model.objects.filter(patient__gte=chunk.first_patient, patient__lte=chunk.last_patient)
    return int(inputs.aggregate(total=Sum("revision"))["total"] or 0)


def _replace_outdated_chunks(run: Run) -> None:
    """Plan again each finished chunk whose patients got readings while the run was interrupted."""
    for chunk in run.chunks.filter(status=Chunk.Status.DONE).order_by("pk"):
        if chunk.input_revision != input_revision(chunk):
            chunk.delete()
            run.chunks.create(
                job=chunk.job, first_patient=chunk.first_patient, last_patient=chunk.last_patient
            )


def _add_missing_chunks(run: Run) -> None:
    """Add a chunk of each job for the patients whom no chunk covers yet."""
    covered = run.chunks.aggregate(last=Max("last_patient"))["last"] or 0
    size = settings.CHUNK_PATIENTS
    ids = list(Patient.objects.filter(pk__gt=covered).order_by("pk").values_list("pk", flat=True))
    groups = [ids[start : start + size] for start in range(0, len(ids), size)]
    Chunk.objects.bulk_create(
        Chunk(run=run, job=job, first_patient=group[0], last_patient=group[-1])
        for job in Chunk.Job
        for group in groups
    )
