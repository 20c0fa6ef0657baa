"""This module builds the live board: a row for each live recording, gravest first.

It reads each recording's `RecordingState` and never its samples, so its cost does not depend on
how long a shift has lasted. The API and the review page both show these rows.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from django.contrib.auth.models import User

from patients.flags import worklist
from patients.flags.escalation import escalate_due
from patients.flags.lost_sensors import is_replaced
from patients.models import Flag, Patient, Recording, RecordingState
from patients.models.people import with_plans
from patients.security.access import teams_of

# The flags that the board shows, by kind of recording.
FLAG_KINDS = {
    Recording.Kind.CORE.value: ("heat", "sensor_lost"),
    Recording.Kind.BEATS.value: ("rhythm", "sensor_lost"),
}
# A time to the limit is shown only if this many times the forecast rise would reach the limit.
MOST_HORIZONS = 2
# The present pace of a climb is measured over this long.
PACE_S = 600


class Status(StrEnum):
    """A Status says how a person is now. Even if it is OK, an earlier flag may await review."""

    URGENT = "urgent"
    WARNING = "warning"
    LOST = "lost"
    OK = "ok"


@dataclass(frozen=True)
class Approach:
    """An Approach says about how long a rising temperature will take to reach the next limit."""

    limit_c: float
    minutes: int


@dataclass(frozen=True)
class Row:
    """A Row is one live recording as the board shows it."""

    patient: Patient
    state: RecordingState
    status: Status
    flags: Sequence[Flag]
    """The person's unresolved flags that concern this kind of recording, gravest first."""
    approach: Approach | None
    was_at_risk: bool
    """Whether the sensor was lost while the person was hot or under an alert."""
    is_replaced: bool
    """Whether the sensor is lost, but another of the person's has taken over."""

    @property
    def recording(self) -> Recording:
        return self.state.recording


def live_board(user: User, now: datetime) -> list[Row]:
    """Return the rows that a user may see.

    This also writes: it first flags lost sensors, and escalates flags whose review is overdue.
    """
    teams = teams_of(user)
    escalate_due(now, teams)
    live = RecordingState.objects.of_teams(teams).live(now)
    states = list(live.select_related("recording").defer("checkpoint", "recording__packed"))
    owners = live.values("recording__patient")
    living = Patient.objects.exclude(monitoring=Patient.Monitoring.DECEASED)
    patients = with_plans(living.filter(pk__in=owners))

    own_states, own_flags = defaultdict(list), defaultdict(list)
    for state in states:
        own_states[state.recording.patient_id].append(state)
    kinds = {kind for each in FLAG_KINDS.values() for kind in each}
    unresolved = Flag.objects.filter(patient__in=owners, kind__in=kinds)
    unresolved = unresolved.exclude(status=Flag.Status.RESOLVED).select_related("owner")
    for flag in unresolved.order_by(*worklist.ORDER):
        own_flags[flag.patient_id].append(flag)

    rows = []
    for key, patient in patients.items():
        for flag in own_flags[key]:
            flag.patient, flag.recording_states = patient, own_states[key]
        rows += [
            _row(state, patient, own_states[key], own_flags[key], now) for state in own_states[key]
        ]
    return sorted(rows, key=lambda row: _place(row, now))


def next_limit(state: RecordingState, patient: Patient) -> Approach | None:
    """Estimate when the temperature will reach the next limit above it, if that will be soon.

    The forecast expects a climb to slacken, so by itself it would promise too much time to somebody
    who keeps working. The pace of the last 10 minutes is used if it is faster.
    """
    if state.forecast is None or state.value is None:
        return None
    limits = patient.limits
    limits_c = sorted([limits.heat_warning_c, limits.heat_urgent_c])
    above = [limit_c for limit_c in limits_c if limit_c > state.value]
    rise_c = state.forecast["value"] - state.value
    if not above or above[0] - state.value > MOST_HORIZONS * rise_c:
        return None
    horizon = datetime.fromisoformat(state.forecast["at"]) - state.value_at
    forecast_c_per_s = rise_c / horizon.total_seconds()
    # `last_hour` holds [age in seconds, value] for each minute.
    age_s, earlier_c = min(state.last_hour, key=lambda point: abs(point[0] - PACE_S))
    present_c_per_s = (state.value - earlier_c) / max(age_s, PACE_S)
    seconds = (above[0] - state.value) / max(forecast_c_per_s, present_c_per_s)
    return Approach(above[0], max(1, round(seconds / 60)))


def _row(
    state: RecordingState,
    patient: Patient,
    own_states: list[RecordingState],
    own_flags: list[Flag],
    now: datetime,
) -> Row:
    is_lost = state.is_lost(now)
    # A lost sensor's flag belongs on the row that is lost.
    flags = [
        flag
        for flag in own_flags
        if flag.kind in FLAG_KINDS[state.recording.kind] and (is_lost or flag.kind != "sensor_lost")
    ]
    replaced = is_lost and is_replaced(state, own_states, now)
    return Row(
        patient=patient,
        state=state,
        status=Status.LOST if is_lost else Status(state.alert_level or Status.OK),
        flags=flags,
        approach=None if is_lost else next_limit(state, patient),
        was_at_risk=is_lost and not replaced and state.was_at_risk(own_flags),
        is_replaced=replaced,
    )


def _place(row: Row, now: datetime) -> tuple[object, ...]:
    """Return the sort key: by status, then calm rows with no open flag last, then hottest first.

    A sensor that was lost while the person was at risk ranks between urgent and warning.
    """
    ranks = {Status.URGENT: 0, Status.WARNING: 2, Status.LOST: 3, Status.OK: 4}
    rank = 1 if row.was_at_risk else ranks[row.status]
    awaits_review = any(flag.status_at(now) == Flag.Status.OPEN for flag in row.flags)
    is_core = row.recording.kind == Recording.Kind.CORE
    # In tenths of a degree, so that noise does not keep swapping neighbours.
    temperature = round(row.state.value or 0, 1) if is_core else 0
    return rank, row.status == Status.OK and not awaits_review, -temperature, row.state.pk
