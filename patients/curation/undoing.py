"""Undoing an import, as a job.

After each step, the daily means, the flags and the change feed match the readings that still count.

The import's readings are set aside (kept, but no longer counted), and its samples are deleted. A
reading that came with an external id also has "versions", of which the highest ranked counts.
Deleting the import's versions lets the earlier ones count again. A "chain" is a reading followed by
each correction or move that replaced it, oldest first.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db.models import Exists, OuterRef, Q, QuerySet

from patients import changes
from patients.curation.deleting_recordings import delete_recording
from patients.curation.lineage import REPLACED, Link, replacement_chains
from patients.curation.states import STANDING, ChangeReason, set_state
from patients.db.packing import unpack
from patients.db.steps import COST_OF_A_HARD_ROW, COST_OF_A_PATIENT, linked_groups, step_rows
from patients.flags.episode_check import withdraw_episodes
from patients.ingest.derived import update_derived_data
from patients.ingest.pieces import remove_samples
from patients.ingest.reconciling import Reconciliation
from patients.ingest.sql import batched
from patients.jobs import bulk
from patients.models import (
    BulkJob,
    Import,
    Patient,
    Reading,
    ReadingVersion,
    Recording,
    UnmatchedReading,
)
from patients.models.locking import lock_owners

# This begins the note in a flag's history that gives the reason for undoing its samples' import.
SAMPLES_DELETED_NOTE = "Samples deleted"


class UndoEffect(NamedTuple):
    """This counts the readings that an undo sets aside and restores, and the samples it deletes."""

    set_aside: int
    restored: int
    samples: int


@dataclass(frozen=True)
class LaterChanges:
    """This lists an import's readings that live on in a replacement, each as its chain."""

    corrected_here: list[list[Link]]
    """Staff corrected these. The correction still came from the file, so an undo sets it aside."""
    moved: list[list[Link]]
    """A steward has said whose these are, so an undo leaves them."""
    sent_again: list[list[Link]]
    """A later post or file corrected these. An undo leaves what that one stored."""


def undo_import(undone: Import, why: ChangeReason) -> set[int]:
    """Undo the import, and return the keys of the patients whom that changed.

    The readings that it added are set aside, with any corrections that staff made to them. Those
    that it corrected or withdrew count again, and the samples that it added are deleted.
    Importing the file again stores the file's rows once more.
    """
    if undone.status == Import.Status.FILE_REFUSED:
        return set()
    changed: set[int] = bulk.run(create_undo_job(undone, why)) or set()
    return changed


def create_undo_job(undone: Import, why: ChangeReason) -> bulk.Runner:
    """Return the undo's job. Raise ValidationError if a patient is outside the user's teams."""
    check_teams(undone, why.by)
    state = {"reason": why.reason}
    return bulk.get_or_create_job(
        BulkJob.Kind.UNDO, now=why.now, state=state, by=why.by, team=undone.team, report=undone
    )


def undo_in_steps(runner: bulk.Runner) -> set[int]:
    """Do what is left of an undo, and return the keys of the patients whom this attempt changed."""
    job = runner.job
    assert job.report
    assert job.by
    # The import may have reached other teams while this job waited for it.
    check_teams(job.report, job.by)
    everyone = list(_patients_of(job.report).order_by("pk").values_list("pk", flat=True))
    job.rows_in_all = job.rows_in_all or job.report.new
    undo = _Undo(runner, job.report)
    for some in batched(everyone, step_rows(COST_OF_A_PATIENT)):
        undo.set_aside_corrections(some)
        undo.set_aside_plain_readings(some)
        undo.remove_versions(some)
    undo.delete_samples()
    with runner.step():
        UnmatchedReading.objects.filter(imported_by=job.report).delete()
    # Recompute every patient of the import, since an attempt that crashed may have changed any.
    changes.recompute(set(everyone))
    with runner.last_step(changed=everyone):
        Import.objects.filter(pk=job.report.pk).update(status=Import.Status.UNDONE)
    return undo.changed


def undo_effect(record: Import, *, now: datetime) -> UndoEffect:
    """Count what undoing the import would do now, which may be less than its report counts."""
    corrections = {chain[-1].key for chain in later_changes(record).corrected_here}
    set_aside = _added(record).filter(patient__in=_patients_of(record)).count() + len(corrections)
    restored = 0
    versions = _versions_of(record) | record.versions.filter(reading__in=corrections)
    for patient in set(versions.values_list("patient", flat=True)):
        removed = list(versions.filter(patient=patient).select_related("reading"))
        change = Reconciliation(removed=removed, now=now, by=None)
        for each in change.set_aside:
            is_counted = each.reading.imported_by_id == record.pk or each.reading.pk in corrections
            # `names` are the external ids under which it counted. With none, it did not count.
            if each.names and not is_counted:
                set_aside += 1
        restored += len(change.gained)
    pieces = record.pieces.values_list("packed", flat=True).iterator(100)
    return UndoEffect(set_aside, restored, sum(len(unpack(each)["seconds"]) for each in pieces))


def later_changes(record: Import, patients: Sequence[int] | None = None) -> LaterChanges:
    """Return the import's readings that have been replaced, for these patients or for all."""
    replaced = Reading.objects.filter(
        patient__in=_patients_of(record) if patients is None else patients,
        imported_by=record,
        state__in=REPLACED,
    )
    found = LaterChanges([], [], [])
    for chain in replacement_chains(list(replaced.values_list("pk", flat=True))).values():
        newest = chain[-1]
        if newest.state not in STANDING or newest.imported_by == record.pk:
            continue
        if any(link.state == Reading.State.MOVED for link in chain):
            found.moved.append(chain)
        elif newest.source == Reading.Source.ADMIN:
            found.corrected_here.append(chain)
        else:
            found.sent_again.append(chain)
    return found


class _Undo:
    """This holds the phases of one attempt at an undo, and the patients whom they changed."""

    def __init__(self, runner: bulk.Runner, record: Import) -> None:
        self._runner, self._record = runner, record
        self.changed: set[int] = set()

    def set_aside_corrections(self, patients: Sequence[int]) -> None:
        """Set aside the corrections that staff made to the import's readings.

        Each original is marked as undone too, so that importing the file again brings it back.
        """
        chains = later_changes(self._record, patients).corrected_here
        originals = [chain[0].key for chain in chains]
        for keys in batched(originals, step_rows(COST_OF_A_HARD_ROW)):
            with self._runner.step():
                lock_owners(Reading.objects.filter(pk__in=keys))
                # They are traced again under the lock, since one may just have been changed.
                pairs = [
                    (chain[0].key, chain[-1].key)
                    for chain in replacement_chains(keys).values()
                    if chain[-1].state in STANDING and chain[-1].patient == chain[0].patient
                ]
                both = Reading.objects.filter(pk__in=[key for pair in pairs for key in pair])
                self.changed |= set_state(both, Reading.State.UNDONE, self._runner.why)
                self._runner.job.rows_done += len(pairs)

    def set_aside_plain_readings(self, patients: Sequence[int]) -> None:
        """Set aside the readings that have no version from this import.

        The oldest go first, so that a dangerous one does not outlast the normal repeat after it.
        """
        versioned = Exists(_versions_of(self._record).filter(reading=OuterRef("pk")))
        plain = _added(self._record).filter(~versioned, patient__in=patients)
        keys = list(plain.order_by("patient", "measured_at").values_list("pk", flat=True))
        for some in batched(keys, step_rows()):
            with self._runner.step():
                self._set_aside(some)

    def remove_versions(self, patients: Sequence[int]) -> None:
        """Delete the import's versions, so that the next highest of each external id counts."""
        versions = _versions_of(self._record).filter(patient__in=patients)
        for keys in _batches_of_related(versions, step_rows(COST_OF_A_HARD_ROW)):
            with self._runner.step():
                chosen = _versions_of(self._record).filter(pk__in=keys)
                owners = lock_owners(chosen)
                self._set_aside(list(chosen.values_list("reading", flat=True)))
                removed = list(chosen.select_related("reading").order_by("pk"))
                if removed:
                    why = self._runner.why
                    change = Reconciliation(removed=removed, now=why.now, by=why.by)
                    change.save()
                    update_derived_data(change, owners)
                    self.changed |= owners.keys()

    def delete_samples(self) -> None:
        """Delete the import's samples, one recording in each step."""
        self._reanalyse()
        recordings = Recording.objects.filter(pk__in=self._record.pieces.values("recording"))
        for key in list(recordings.order_by("pk").values_list("pk", flat=True)):
            with self._runner.step():
                lock_owners(recordings.filter(pk=key))
                for recording in recordings.filter(pk=key):
                    self._remove_samples(recording)
            self._reanalyse()

    def _set_aside(self, keys: Sequence[int]) -> None:
        added = _added(self._record).filter(pk__in=keys)
        self.changed |= set_state(added, Reading.State.UNDONE, self._runner.why)
        self._runner.job.rows_done += len(keys)

    def _remove_samples(self, recording: Recording) -> None:
        why, job, before = self._runner.why, self._runner.job, recording.samples
        first, last = remove_samples(recording, self._record)
        if not recording.samples:
            first, last = -math.inf, math.inf
        note = f"{SAMPLES_DELETED_NOTE} (import undone): {why.reason}"
        gone = withdraw_episodes(recording, first, last, by=why.by, note=note, now=why.now)
        if recording.samples:
            # What is left of a flagged episode is flagged again, however old it is.
            since = min((recording.time_of(each.start_seconds) for each in gone), default=why.now)
            job.state["to_analyse"] = [recording.pk, since.isoformat()]
        else:
            delete_recording(recording, by=why.by, note=note, now=why.now)
        job.rows_done += before - recording.samples
        self.changed.add(recording.patient_id)

    def _reanalyse(self) -> None:
        """Analyse the recording that the last step shortened, if there is one.

        That takes seconds, so it is done between steps. The next step records it as done.
        """
        key, since = self._runner.job.state.pop("to_analyse", (None, ""))
        for recording in Recording.objects.filter(pk=key):
            since_then = datetime.fromisoformat(since)
            changes.reanalyse_recording(recording, since=since_then, now=self._runner.now)


def _batches_of_related(versions: QuerySet[ReadingVersion], size: int) -> Iterator[list[int]]:
    """Yield about `size` keys at a time. Versions of one id or one reading stay together."""
    rows = versions.order_by("patient", "reading__measured_at", "pk")
    # Link each version to its external id and to its reading. A withdrawal has no reading.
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
    """Raise ValidationError unless the user may see every patient of the import."""
    if _patients_of(record).exclude(pk__in=Patient.objects.visible_to(by)).exists():
        raise ValidationError("This import also holds readings outside your care teams.")


def _patients_of(record: Import) -> QuerySet[Patient]:
    """Return the patients who may hold the import's readings.

    Besides those that it went to, these are the patients to whom its versions have been moved, and
    the kept record of any unfinished merge.
    """
    merges = BulkJob.objects.unfinished().filter(duplicate_number__in=record.patients.values("pk"))
    return Patient.objects.filter(
        Q(pk__in=record.patients.all())
        | Q(pk__in=record.versions.values("patient"))
        | Q(pk__in=merges.values("patient_number"))
    )


def _added(record: Import) -> QuerySet[Reading]:
    return Reading.objects.filter(imported_by=record, state__in=STANDING)


def _versions_of(record: Import) -> QuerySet[ReadingVersion]:
    """Return the import's versions that an undo deletes.

    Those of an active reading that staff entered stay, so that the sender can still correct it.
    """
    return record.versions.exclude(
        reading__source=Reading.Source.ADMIN, reading__state=Reading.State.ACTIVE
    )
