"""This module sums up a period of work: each person's peak, exposure, alerts and gaps.

There is one `Exposure` for each wearable's recording that has samples in the period. The alerts
come from the history of the person's flags, and say who answered each and how soon. Names that end
in `_s` are in seconds, and times in seconds count from the recording's start.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from django.contrib.auth.models import User

from forecasting.methods.beats.rhythm import gives_rate
from forecasting.recordings.board import FLAG_KINDS
from forecasting.recordings.state import each_minute, usable_values
from patients.arrays import Floats
from patients.models import FlagEvent, Patient, Recording
from patients.models.live import LAPSES_AFTER, LOST_AFTER, UNITS

_LOST_S = LOST_AFTER.total_seconds()
_ALERTS = (FlagEvent.Action.RAISED, FlagEvent.Action.WORSENED)
_ANSWERS = (FlagEvent.Action.ACKNOWLEDGED, FlagEvent.Action.SNOOZED, FlagEvent.Action.RESOLVED)


@dataclass(frozen=True)
class Gap:
    """A Gap is a stretch of 10 minutes or more without a usable sample."""

    start: datetime
    minutes: int


@dataclass(frozen=True)
class Alert:
    """An Alert runs from when a flag asked for attention until somebody first reviewed it."""

    kind: str
    at: datetime
    reason: str
    """What the flag said when it last got worse before the answer."""
    answered_by: str = ""
    answered_at: datetime | None = None
    was_cleared: bool = False
    """Whether the flag closed by itself before anybody answered."""

    @property
    def minutes_to_answer(self) -> float | None:
        if self.answered_at is None:
            return None
        return round((self.answered_at - self.at).total_seconds() / 60, 1)


@dataclass(frozen=True)
class Exposure:
    """An Exposure is what one recording shows within the report's period."""

    recording: Recording
    first_at: datetime
    last_at: datetime
    peak: float | None
    peak_at: datetime | None
    minutes_above: dict[float, int]
    """By limit in °C, the warning limit first. It is empty for beats."""
    gaps: Sequence[Gap]
    alerts: Sequence[Alert]

    @property
    def patient(self) -> Patient:
        return self.recording.patient

    @property
    def unit(self) -> str:
        return UNITS[self.recording.kind]

    @property
    def gap_minutes(self) -> int:
        return sum(gap.minutes for gap in self.gaps)


def shift_report(user: User, *, since: datetime, until: datetime, now: datetime) -> list[Exposure]:
    """Return an entry for each of the user's recordings with samples in the period, by person.

    The limits are those that apply to the person now.
    """
    candidates = Recording.objects.visible_to(user).filter(received_at__gte=since)
    candidates = candidates.exclude(start__gt=until)
    steps = FlagEvent.objects.filter(
        flag__patient__in=candidates.values("patient"),
        flag__kind__in={kind for each in FLAG_KINDS.values() for kind in each},
        at__gte=since,
    )
    alerts = _alerts_by_patient(steps.select_related("flag", "by").defer("flag__evidence"), until)

    exposures = []
    recordings = candidates.select_related("patient__care_plan", "state")
    for recording in recordings.order_by("patient__identifier", "-kind", "pk").iterator(20):
        exposure = _exposure(recording, alerts[recording.patient_id], since, min(until, now))
        if exposure:
            exposures.append(exposure)
            # A person with two sensors has each alert listed once.
            own = alerts[recording.patient_id]
            own[:] = [each for each in own if each not in exposure.alerts]
    return exposures


def minutes_at_or_above(limit: float, seconds: Floats, values: Floats) -> int:
    """Return for how many minutes the values were at or above a limit.

    A sample lasts until the next. The last one, and one before a gap, lasts the median interval.
    """
    steps_s = np.diff(seconds)
    is_gap = steps_s >= _LOST_S
    usual_s = float(np.median(steps_s[~is_gap])) if (~is_gap).any() else 60.0
    lasts_s = np.append(np.where(is_gap, usual_s, steps_s), usual_s)[: len(values)]
    # Rounded up, so that a brief crossing does not read as none.
    return int(np.ceil(round(lasts_s[values >= limit].sum() / 60, 3)))


def _exposure(
    recording: Recording, alerts: Sequence[Alert], since: datetime, until: datetime
) -> Exposure | None:
    zero = recording.time_of(0)
    since_s, until_s = (since - zero).total_seconds(), (until - zero).total_seconds()
    # If the last sample had arrived by `until`, read to the end: a device whose clock runs fast
    # may have dated some samples later.
    samples = recording.arrays(since_s, None if recording.received_at <= until else until_s)
    if not len(samples["seconds"]):
        return None
    is_core = recording.kind == Recording.Kind.CORE
    seconds, values = usable_values(recording.kind, samples)
    # Gaps lie between usable samples. For beats that give no heart rate, any sample counts.
    heard = seconds if is_core or gives_rate(recording.features) else samples["seconds"]
    first_s, last_s = samples["seconds"][[0, -1]].tolist()
    marks = np.concatenate([[first_s], heard, [_watched_until(recording, last_s, until_s)]])

    peak = peak_at = None
    if len(values):
        # The peak is the highest temperature, or the highest of the minutes' median heart rates.
        times_s, levels = (
            (seconds, values) if is_core else each_minute(recording.kind, seconds, values)
        )
        highest = int(np.argmax(levels))
        peak = round(float(levels[highest]), 2 if is_core else None)
        peak_at = recording.time_of(float(times_s[highest]))
    limits = recording.patient.limits
    limits_c = (limits.heat_warning_c, limits.heat_urgent_c) if is_core else ()
    return Exposure(
        recording=recording,
        first_at=recording.time_of(first_s),
        last_at=recording.time_of(last_s),
        peak=peak,
        peak_at=peak_at,
        minutes_above={limit: minutes_at_or_above(limit, seconds, values) for limit in limits_c},
        gaps=list(_gaps(recording, marks)),
        alerts=[each for each in alerts if each.kind in FLAG_KINDS[recording.kind]],
    )


def _watched_until(recording: Recording, last_s: float, until_s: float) -> float:
    """Return the second until which samples were due, so that a last silence counts as a gap."""
    state = getattr(recording, "state", None)
    if state is None or state.live_since is None:
        return last_s
    stopped = state.ended_at or state.sample_at + LAPSES_AFTER
    stopped_s: float = (stopped - recording.time_of(0)).total_seconds()
    return max(last_s, min(stopped_s, until_s))


def _gaps(recording: Recording, seconds: Floats) -> Iterator[Gap]:
    steps_s = np.diff(seconds)
    for place in np.flatnonzero(steps_s >= _LOST_S):
        yield Gap(recording.time_of(float(seconds[place])), round(steps_s[place] / 60))


def _alerts_by_patient(steps: Iterable[FlagEvent], until: datetime) -> dict[int, list[Alert]]:
    """Pair each flag's calls for attention with their answers. `steps` come oldest first."""
    alerts: dict[int, list[Alert]] = defaultdict(list)
    # For each flag that awaits an answer, the place of its alert in the patient's list.
    waiting: dict[int, int] = {}
    for step in steps:
        own, place = alerts[step.flag.patient_id], waiting.get(step.flag_id)
        if step.action in _ALERTS and step.at <= until:
            if place is None:
                waiting[step.flag_id] = len(own)
                own.append(Alert(step.flag.kind, step.at, step.note))
            else:
                own[place] = replace(own[place], reason=step.note)
        elif step.action in _ANSWERS and place is not None:
            del waiting[step.flag_id]
            if step.by:
                name = step.by.get_username()
                own[place] = replace(own[place], answered_by=name, answered_at=step.at)
            else:
                own[place] = replace(own[place], was_cleared=True)
    return alerts


CSV_COLUMNS = (
    *("patient", "name", "recording", "first_sample", "last_sample", "peak", "unit", "peak_at"),
    *("warning_limit", "minutes_above_warning", "urgent_limit", "minutes_above_urgent"),
    *("alerts", "unanswered", "answered_by", "slowest_answer_minutes", "gaps", "gap_minutes"),
)


def csv_row(exposure: Exposure) -> list[object]:
    """Return an entry as a row of `CSV_COLUMNS`."""
    limits = exposure.patient.limits
    # These cells are the warning limit, its minutes, the urgent limit and its minutes.
    above: list[object] = [None] * 4
    if exposure.minutes_above:
        pairs = [
            (c, exposure.minutes_above[c]) for c in (limits.heat_warning_c, limits.heat_urgent_c)
        ]
        above = [*pairs[0], *pairs[1]]
    waits = [each.minutes_to_answer for each in exposure.alerts]
    answered = [minutes for minutes in waits if minutes is not None]
    names = dict.fromkeys(each.answered_by for each in exposure.alerts if each.answered_by)
    return [
        exposure.patient.identifier,
        exposure.patient.name,
        exposure.recording.name,
        exposure.first_at.isoformat(timespec="seconds"),
        exposure.last_at.isoformat(timespec="seconds"),
        exposure.peak,
        exposure.unit,
        exposure.peak_at and exposure.peak_at.isoformat(timespec="seconds"),
        *above,
        len(waits),
        len(waits) - len(answered),
        "; ".join(names),
        max(answered, default=None),
        len(exposure.gaps),
        exposure.gap_minutes,
    ]
