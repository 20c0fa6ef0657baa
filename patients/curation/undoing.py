"""Taking an import back, in steps. Each leaves series, flags and feed true to what still counts."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db.models import Exists, OuterRef, Q, QuerySet

from patients import changes
from patients.curation.states import STANDING, ChangeReason, set_state
from patients.db.packing import unpack
from patients.db.steps import COST_OF_A_HARD_ROW, COST_OF_A_PATIENT, linked_groups, step_rows
from patients.flags.episode_check import withdraw_episodes
from patients.ingest.derived import update_derived_data
from patients.ingest.pieces import remove_samples
from patients.ingest.reconciling import Reconciliation
from patients.ingest.sql import batched
from patients.jobs import bulk
from patients.models import BulkJob, Import, Patient, Reading, ReadingVersion, Recording
from patients.models.people import lock_patients


class UndoEffect(NamedTuple):
    set_aside: int
    restored: int
    samples: int


def undo_import(undone: Import, why: ChangeReason) -> set[int]:
    """Set aside the readings that it added, and bring back those that it corrected or withdrew.
    Delete the samples that it added. Importing the file again does all of it again."""
    changed: set[int] = bulk.run(create_undo_job(undone, why)) or set()
    return changed


def create_undo_job(undone: Import, why: ChangeReason) -> bulk.Runner:
    check_teams(undone, why.by)
    state = {"reason": why.reason}
    return bulk.get_or_create_job(
        BulkJob.Kind.UNDO, now=why.now, state=state, by=why.by, team=undone.team, report=undone
    )


def undo_in_steps(runner: bulk.Runner) -> set[int]:
    """Return the keys of the patients whom this attempt changed."""
    job = runner.job
    assert job.report
    assert job.by
    # Again: the import may have gone on while this waited for it.
    check_teams(job.report, job.by)
    everyone = list(_patients_of(job.report).order_by("pk").values_list("pk", flat=True))
    job.rows_in_all = job.rows_in_all or job.report.new
    undo = _Undo(runner, job.report)
    for some in batched(everyone, step_rows(COST_OF_A_PATIENT)):
        undo.plain_readings(some)
        undo.versions(some)
    undo.samples()
    # An earlier attempt may have changed any of them.
    changes.recompute(set(everyone))
    with runner.last_step(changed=everyone):
        Import.objects.filter(pk=job.report.pk).update(status=Import.Status.UNDONE)
    return undo.changed


def undo_effect(record: Import, *, now: datetime) -> UndoEffect:
    """Count what undoing it would do now. Its report also counts what has been put right since."""
    set_aside, restored = _added(record).filter(patient__in=_patients_of(record)).count(), 0
    versions = _versions_of(record)
    for key in set(versions.values_list("patient", flat=True)):
        own = list(versions.filter(patient=key).select_related("reading"))
        change = Reconciliation(removed=own, now=now, by=None)
        # The others had stopped counting already, or are among those that it added.
        vouched = (each for each in change.set_aside if each.names)
        set_aside += sum(each.reading.imported_by_id != record.pk for each in vouched)
        restored += len(change.gained)
    pieces = record.pieces.values_list("packed", flat=True).iterator(100)
    return UndoEffect(set_aside, restored, sum(len(unpack(each)["seconds"]) for each in pieces))


class _Undo:
    def __init__(self, runner: bulk.Runner, record: Import) -> None:
        self._runner, self._record = runner, record
        self.changed: set[int] = set()

    def plain_readings(self, patients: Sequence[int]) -> None:
        """Oldest first, so that a dangerous reading does not outlast the repeat that calmed it."""
        versioned = Exists(_versions_of(self._record).filter(reading=OuterRef("pk")))
        plain = _added(self._record).filter(~versioned, patient__in=patients)
        keys = list(plain.order_by("patient", "measured_at").values_list("pk", flat=True))
        for some in batched(keys, step_rows()):
            with self._runner.step():
                self._set_aside(some)

    def versions(self, patients: Sequence[int]) -> None:
        theirs = _versions_of(self._record).filter(patient__in=patients)
        for keys in _related(theirs, step_rows(COST_OF_A_HARD_ROW)):
            with self._runner.step():
                chosen = _versions_of(self._record).filter(pk__in=keys)
                owners = lock_patients(set(chosen.values_list("patient", flat=True)))
                self._set_aside(list(chosen.values_list("reading", flat=True)))
                if removed := list(chosen.select_related("reading").order_by("pk")):
                    why = self._runner.why
                    change = Reconciliation(removed=removed, now=why.now, by=why.by)
                    change.save()
                    update_derived_data(change, owners)
                    self.changed |= owners.keys()

    def samples(self) -> None:
        self._flag_what_is_left()
        fed = Recording.objects.filter(pk__in=self._record.pieces.values("recording"))
        for key, patient in list(fed.order_by("pk").values_list("pk", "patient")):
            with self._runner.step():
                lock_patients([patient])
                for recording in fed.filter(pk=key):
                    self._remove_samples(recording)
            self._flag_what_is_left()

    def _set_aside(self, keys: Sequence[int]) -> None:
        added = _added(self._record).filter(pk__in=keys)
        self.changed |= set_state(added, Reading.State.UNDONE, self._runner.why)
        self._runner.job.rows_done += len(keys)

    def _remove_samples(self, recording: Recording) -> None:
        why, job, before = self._runner.why, self._runner.job, recording.samples
        first, last = remove_samples(recording, self._record)
        if not recording.samples:
            first, last = -math.inf, math.inf
        note = f"Samples deleted (import undone): {why.reason}"
        gone = withdraw_episodes(recording, first, last, by=why.by, note=note, now=why.now)
        if recording.samples:
            # However old, what is left of an episode that waited for a clinician waits on.
            since = min((recording.time_of(each.start_seconds) for each in gone), default=why.now)
            job.state["to_analyse"] = [recording.pk, since.isoformat()]
        else:
            recording.delete()
        job.rows_done += before - recording.samples
        self.changed.add(recording.patient_id)

    def _flag_what_is_left(self) -> None:
        """After the step, since an analysis takes seconds. The next step records it as done."""
        key, since = self._runner.job.state.pop("to_analyse", (None, ""))
        for recording in Recording.objects.filter(pk=key):
            since_then = datetime.fromisoformat(since)
            changes.reanalyse_recording(recording, since=since_then, now=self._runner.now)


def _related(versions: QuerySet[ReadingVersion], size: int) -> Iterator[list[int]]:
    """Yield their keys, about `size` at a time. Those of one name or one reading stay together."""
    rows = versions.order_by("patient", "reading__measured_at", "pk")
    links = {
        key: {(patient, name), reading or (patient, name)}
        for key, patient, name, reading in rows.values_list("pk", "patient", "name", "reading")
    }
    keys: list[int] = []
    for group in linked_groups(links):
        keys += group
        if len(keys) >= size:
            yield keys
            keys = []
    if keys:
        yield keys


def check_teams(record: Import, by: User) -> None:
    if _patients_of(record).exclude(pk__in=Patient.objects.visible_to(by)).exists():
        raise ValidationError("This import also holds readings outside your care teams.")


def _patients_of(record: Import) -> QuerySet[Patient]:
    # A version follows its reading when a steward moves that, and a merge may be half done.
    merges = BulkJob.objects.unfinished().filter(duplicate_number__in=record.patients.values("pk"))
    return Patient.objects.filter(
        Q(pk__in=record.patients.all())
        | Q(pk__in=record.versions.values("patient"))
        | Q(pk__in=merges.values("patient_number"))
    )


def _added(record: Import) -> QuerySet[Reading]:
    return Reading.objects.filter(imported_by=record, state__in=STANDING)


def _versions_of(record: Import) -> QuerySet[ReadingVersion]:
    # What a steward has put right stays, and stays within its sender's reach.
    return record.versions.exclude(
        reading__source=Reading.Source.ADMIN, reading__state=Reading.State.ACTIVE
    )
