"""Creating jobs, putting them in order, and running them here or in the background.

The work of each kind of job is one function that takes a `Runner`. After an interruption that
function is called again from the top, and does what is left. A process works on a job only while
it holds the job's lease, a claim that lapses if the process dies. A job with the status "held" is
another matter: it has stopped until a person acts.
"""

import logging
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import nullcontext
from datetime import datetime
from typing import Any

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import connection, transaction
from django.db.models import Q, QuerySet
from django.utils import timezone
from django.utils.module_loading import import_string

from patients.jobs.leases import ProcessKilledError
from patients.jobs.runner import FILE_KINDS, KINDS_WITH_INPUT, LEASES, finished_fields, lease_end
from patients.jobs.runner import HeldError as HeldError
from patients.jobs.runner import MustWaitError as MustWaitError
from patients.jobs.runner import Runner as Runner
from patients.jobs.runner import TakenOverError as TakenOverError
from patients.models import BulkJob
from patients.models.people import lock_patients

logger = logging.getLogger(__name__)

Kind, Status = BulkJob.Kind, BulkJob.Status

WORK = {
    Kind.IMPORT: "patients.imports.resume_import",
    Kind.ROSTER: "patients.imports.rosters.resume_roster",
    Kind.UNDO: "patients.curation.undoing.undo_in_steps",
    Kind.EXCLUDE: "patients.curation.corrections.change_in_steps",
    Kind.RESTORE: "patients.curation.corrections.change_in_steps",
    Kind.MOVE: "patients.curation.corrections.change_in_steps",
}
"""The dotted path of each kind's function, since those modules import this one. `forecasting`
adds merges and erasures on start-up."""
senders: list[Callable[[int], object]] = []
"""With a broker, `forecasting` adds the function that hands a job to Celery."""

# These begin only once all earlier jobs have ended, so that an undo sees its import whole. The
# others never wait: a file may hold an urgent reading, and a nurse may be withdrawing a false one.
QUEUED_KINDS = (Kind.UNDO, Kind.MERGE, Kind.ERASURE)

_POLL_SECONDS = 0.2
# Each import may hold a large file's batch in memory.
_files_at_once = threading.Semaphore(2)


def create_job(kind: str, *, now: datetime, state: dict[str, Any], **fields: Any) -> Runner:
    """Store a new job, whose lease the caller holds. Pass it to `run` or `send_to_background`."""
    job = BulkJob.objects.create(
        kind=kind,
        state=state | {"at": now.isoformat()},
        created_at=timezone.now(),
        **_first_attempt(),
        **fields,
    )
    return Runner(job)


@transaction.atomic
def get_or_create_job(
    kind: str, *, now: datetime, state: dict[str, Any], by: User, **what: Any
) -> Runner:
    """Take over the unfinished job that has this kind and these fields, or else create one.

    Raise ValidationError if one of its patients is in another merge or erasure.
    """
    team = what.pop("team")
    unfinished = BulkJob.objects.unfinished()
    same = unfinished.filter(kind=kind, **what).select_for_update().first()
    if same:
        # What has been moved or set aside so far stays so, but the rest is done as now asked.
        unfinished.filter(pk=same.pk).update(
            state=same.state | state, by=by, message="", **_first_attempt()
        )
        return Runner(BulkJob.objects.get(pk=same.pk))
    patients = [what[name] for name in ("patient_number", "duplicate_number") if what.get(name)]
    lock_patients(patients)
    involves_them = Q(patient_number__in=patients) | Q(duplicate_number__in=patients)
    other = unfinished.filter(involves_them, kind__in=QUEUED_KINDS).first()
    if other:
        raise ValidationError(f"The patient's {other.kind} must end first: see job {other.pk}.")
    return create_job(kind, now=now, state=state, by=by, team=team, **what)


def run(runner: Runner) -> Any:
    """Do the job in this thread, and return what its function returns."""
    job = runner.job
    with runner.working():
        # The last step was committed before an interruption, so only the clean-up is left.
        if "is_over" in job.state:
            return runner.wind_up()
        if job.kind in QUEUED_KINDS:
            wait_for(BulkJob.objects.filter(pk__lt=job.pk), may_wait=runner.may_wait)
        return import_string(WORK[Kind(job.kind)])(runner)


def run_without_waiting(runner: Runner) -> Any:
    """Do the job as `run` does, for a web request, whose thread must not sleep.

    As soon as the job would wait for another, send it to the background and raise MustWaitError.
    """
    runner.may_wait = False
    try:
        return run(runner)
    except MustWaitError:
        transaction.on_commit(lambda: _send(runner.job.pk))
        raise


def send_to_background(runner: Runner) -> BulkJob:
    """Have the job done in the background, and return it at once."""
    job = runner.job
    job.status, job.runner, job.attempts = Status.WAITING, None, 0
    job.lease_until = timezone.now()
    job.save()
    transaction.on_commit(lambda: _send(job.pk))
    return job


def dispatch_pending_jobs() -> None:
    """Send to the background every job that was interrupted, is held or has not begun."""
    for key in _pending_keys():
        _send(key)


def run_pending_jobs() -> None:
    """Do in this thread every job that was interrupted, is held or has not begun."""
    for key in _pending_keys():
        try_to_run(key)


def try_to_run(key: int, *, by_force: bool = False) -> bool:
    """Claim the job and do it. Its row then says how it went.

    Return False if another process holds it, or holds a job that it must wait for. With
    `by_force`, claim it even then, or if it has failed.
    """
    try:
        job = _claim(key, by_force=by_force)
    except ProcessKilledError:
        return True
    if job is None:
        return False
    try:
        run(Runner(job, is_taken_up=True))
    except ValidationError:
        # The job was refused or held, and its message says why.
        pass
    except Exception:
        logger.exception("Job %d was stopped", key)
    return True


def run_with_waiting_jobs(key: int) -> None:
    """Do the job, and then the later ones that had to wait for it."""
    unfinished = BulkJob.objects.unfinished()
    is_file = unfinished.filter(pk=key, kind__in=FILE_KINDS).exists()
    with _files_at_once if is_file else nullcontext():
        has_run = try_to_run(key)
    waiting = unfinished.filter(status=Status.WAITING, kind__in=QUEUED_KINDS).order_by("pk")
    while has_run:
        next_job = waiting.filter(pk__gt=key).first()
        if next_job is None:
            return
        key = next_job.pk
        has_run = try_to_run(key)


def wait_for(others: QuerySet[BulkJob], *, may_wait: bool = True) -> None:
    """Return once each of these jobs has ended, failed or is held.

    One that no process holds is done in this thread. Without `may_wait`, raise MustWaitError.
    """
    under_way = others.filter(finished_at=None, status__in=[Status.WAITING, Status.RUNNING])
    while True:
        first = under_way.order_by("pk").first()
        if first is None:
            return
        if not may_wait:
            raise MustWaitError
        is_held_elsewhere = first.lease_until > timezone.now()
        if is_held_elsewhere or not try_to_run(first.pk):
            time.sleep(_POLL_SECONDS)


def _claim(key: int, *, by_force: bool) -> BulkJob | None:
    """Take the job's lease and return the job, or None if it is not free."""
    row, now = BulkJob.objects.filter(pk=key), timezone.now()
    runner_id = uuid.uuid4()
    if by_force:
        row.unfinished().update(message="", **_first_attempt() | {"runner": runner_id})
        return row.filter(runner=runner_id).first()
    free_row = row.free(now)
    if BulkJob.objects.unfinished().filter(pk__lt=key, lease_until__gt=now).exists():
        # Leave a job that would have to wait for that earlier one: waiting here would tie up a
        # worker that the nightly run needs.
        free_row = free_row.exclude(kind__in=QUEUED_KINDS)
    try:
        LEASES.claim(free_row, until=lease_end(), runner=runner_id, message="")
    except ProcessKilledError:
        # The job has failed for good, so delete its stored input and finish it.
        for job in row.filter(kind__in=KINDS_WITH_INPUT):
            job.parts.only("pk").delete()
            row.update(**finished_fields())
        raise
    return row.filter(runner=runner_id).first()


def _first_attempt() -> dict[str, Any]:
    """Return the fields of a job that a person has just asked for, or asked for again."""
    return {
        "status": Status.RUNNING,
        "runner": uuid.uuid4(),
        "lease_until": lease_end(),
        "attempts": 1,
    }


def _pending_keys() -> list[int]:
    return list(BulkJob.objects.free(timezone.now()).order_by("pk").values_list("pk", flat=True))


def _send(key: int) -> None:
    """Hand the job to Celery, or with no broker to a thread of this process."""
    send = senders[0] if senders else _start_thread
    send(key)


def _start_thread(key: int) -> None:
    def work() -> None:
        try:
            run_with_waiting_jobs(key)
        finally:
            connection.close()

    name = f"job-{key}"
    if all(thread.name != name for thread in threading.enumerate()):
        threading.Thread(target=work, name=name, daemon=True).start()
