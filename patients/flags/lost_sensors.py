"""This module raises and clears the `sensor_lost` flag, and ends shifts.

Nothing arrives when a sensor stops, so `flag_lost_sensors` is called on a timer, together with
escalation. The other functions run when samples arrive or a person ends a shift. A "shift" is the
time for which a worker's recording is watched on the live board. A sensor is "lost" once it has
sent no value for `LOST_AFTER`, and "replaced" if another of the same kind is still sending.
"""

from datetime import datetime

from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import QuerySet

from patients import feed
from patients.db.prepared import prepared
from patients.db.write_lock import STEP_SECONDS, unless_busy
from patients.flags.lifecycle import clear_flag, raise_flags, update_flag
from patients.models import Flag, Patient, Recording, RecordingState
from patients.models.live import LAPSES_AFTER, LOST_AFTER
from patients.models.locking import lock_owners
from patients.rules import sensor_lost
from patients.security.access import Teams

KIND = sensor_lost.RULE.kind


def flag_lost_sensors(now: datetime, teams: Teams = None) -> None:
    """Flag each live recording that has fallen silent, on the plans that ask for it.

    It is safe to call often, and from several processes at once. Reads call it too, so while
    SQLite stays busy it leaves the rest to the next call.
    """
    with unless_busy(STEP_SECONDS):
        for recording_id in _newly_silent(teams, now - LOST_AFTER, now - LAPSES_AFTER):
            _flag_if_lost(recording_id, now)


def note_samples(state: RecordingState, patient: Patient, *, now: datetime) -> None:
    """Clear the flag if this recording's new samples end a silence. The caller holds the lock."""
    if state.is_lost(now):
        # Samples that come late may show that the person was hotter than the flag says.
        mild = patient.flags.filter(kind=KIND, severity=Flag.Severity.INFO)
        has_mild_flag = state.is_loss_flagged and mild.exclude(status=Flag.Status.RESOLVED).exists()
        if has_mild_flag and state.was_at_risk([]):
            _flag(state, patient, now)
        return
    was_flagged = state.is_loss_flagged
    if was_flagged:
        state.is_loss_flagged = False
        state.save(update_fields=["is_loss_flagged"])
    # A replacement sensor may send under a new name, and its samples count too.
    if was_flagged or (patient.care_plan.flags_lost_sensor and state.is_live(now)):
        _clear_if_all_heard(patient, why="Samples are arriving again.", now=now)


@transaction.atomic
def end_shift(recording: Recording, *, by: User, now: datetime) -> None:
    """Take a recording off the live board, so that its silence raises no flag.

    Samples that still arrive are stored and flagged as before. Ending it twice changes nothing.
    """
    for patient in lock_owners(Recording.objects.filter(pk=recording.pk)).values():
        going_on = RecordingState.objects.filter(recording=recording, ended_at=None)
        was_flagged = going_on.filter(is_loss_flagged=True).exists()
        if going_on.update(ended_at=now, is_loss_flagged=False):
            feed.add("recording", [recording])
        if was_flagged:
            _clear_if_all_heard(patient, why="The shift was ended.", now=now, by=by)


@transaction.atomic
def resume_shift(recording: Recording) -> None:
    """Put a recording whose shift was ended by mistake back on the live board."""
    lock_owners(Recording.objects.filter(pk=recording.pk))
    ended = RecordingState.objects.filter(recording=recording, ended_at__isnull=False)
    if ended.update(ended_at=None):
        feed.add("recording", [recording])


def note_deletion(patient: Patient, *, why: str, by: User, now: datetime) -> None:
    """Clear the flag if only a recording that has been deleted was lost. Callers hold the lock."""
    _clear_if_all_heard(patient, why=why, now=now, by=by)


@prepared
def _newly_silent(
    teams: Teams, lost_before: datetime, lapsed_before: datetime
) -> QuerySet[RecordingState, int]:
    """Return the keys of the live recordings that are lost and not yet marked as such."""
    silent = RecordingState.objects.of_teams(teams).filter(
        live_since__isnull=False,
        ended_at=None,
        sample_at__gt=lapsed_before,
        value_at__lte=lost_before,
        is_loss_flagged=False,
        recording__patient__care_plan__flags_lost_sensor=True,
    )
    return silent.values_list("pk", flat=True)


@transaction.atomic
def _flag_if_lost(recording_id: int, now: datetime) -> None:
    for patient in lock_owners(Recording.objects.filter(pk=recording_id)).values():
        # A sample may have arrived, or another process may have been here, since it was chosen.
        states = RecordingState.objects.live_of(patient.pk, now)
        for state in states:
            if state.pk != recording_id or state.is_loss_flagged or not state.is_lost(now):
                continue
            state.is_loss_flagged = True
            state.save(update_fields=["is_loss_flagged"])
            if not is_replaced(state, states, now):
                _flag(state, patient, now)


def _flag(state: RecordingState, patient: Patient, now: datetime) -> None:
    """Raise the patient's `sensor_lost` flag for this recording, or reopen the one they have."""
    unresolved = list(patient.flags.exclude(status=Flag.Status.RESOLVED))
    finding = sensor_lost.finding(
        recording_name=state.recording.name,
        last_sample_at=patient.local_time(state.value_at),
        last_value=state.with_unit(state.value) if state.value else None,
        was_at_risk=state.was_at_risk(unresolved),
    )
    earlier = next((flag for flag in unresolved if flag.kind == KIND), None)
    if earlier is None:
        if patient.is_monitored or finding.severity != Flag.Severity.INFO:
            raise_flags([(patient, finding)], now=now)
    # The loss of a second sensor must not make that of the first look milder.
    elif earlier.severity == Flag.Severity.INFO or finding.severity != Flag.Severity.INFO:
        update_flag(earlier, finding, margin=0, now=now, reopen=True)


def is_replaced(state: RecordingState, own_states: list[RecordingState], now: datetime) -> bool:
    """Return whether another of the person's live recordings is sending the same kind of data."""
    same_kind = [each for each in own_states if each.recording.kind == state.recording.kind]
    return any(not each.is_lost(now) for each in same_kind)


def _clear_if_all_heard(
    patient: Patient, *, why: str, now: datetime, by: User | None = None
) -> None:
    """Close the flag, unless a lost recording remains that no other has replaced."""
    for flag in patient.flags.filter(kind=KIND).exclude(status=Flag.Status.RESOLVED):
        states = RecordingState.objects.live_of(patient.pk, now)
        flagged = [each for each in states if each.is_loss_flagged]
        if all(is_replaced(each, states, now) for each in flagged):
            clear_flag(flag, why=why, now=now, by=by)
