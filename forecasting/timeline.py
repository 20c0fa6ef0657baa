"""This module lists a patient's events, with the response to each change of medication.

A response is the estimated change in blood pressure that followed. Changes that are only days
apart are judged as one, called an adjustment.

Estimating a response takes milliseconds, and a patient may have a hundred changes. So each
estimate is stored on its event with a hash of its inputs, and is made again only if they differ.
"""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime

from django.db import transaction

from forecasting.methods.daily.history import History
from forecasting.methods.daily.treatment import (
    FIRST_DAY,
    PROVISIONAL_DAY,
    Adjustment,
    Response,
    adjustments,
    response_to,
)
from forecasting.storage.histories import read_history
from patients.db.write_lock import unless_busy
from patients.measures import PRESSURES, TABLE
from patients.models import Event, Patient

NEWEST_FIRST = ("-day", "-id")
CAUTION = "The interval is too narrow for people whose pressure drifts by itself."
# Raise this when the estimate's method changes, so that stored estimates are made again.
_METHOD_VERSION = 1


@dataclass(frozen=True)
class Entry:
    """An Entry is an event, with the response to it if it is a change of medication."""

    event: Event
    response: dict[str, Response] | None
    """By "systolic" and "diastolic". None for other events, and until it can be estimated."""
    judged_with: tuple[int, ...] = ()
    """The keys of the changes that are judged as one with this. Only the last has the response."""
    is_last_of_group: bool = True

    @property
    def is_final(self) -> bool:
        """Return whether there is a response, and no more days can come into it."""
        return self.response is not None and all(each.final for each in self.response.values())

    @property
    def response_text(self) -> str:
        """Return the response in words, or nothing for other kinds of event."""
        if self.event.kind != Event.Kind.MEDICATION_CHANGE or self.event.removed_at:
            return ""
        if not self.is_last_of_group:
            return f"Judged together with the next change, which is under {FIRST_DAY} days away."
        if not self.response:
            return (
                f"Not known: it comes on day {PROVISIONAL_DAY}, and needs readings both before "
                f"the change and from day {FIRST_DAY} on."
            )
        sentences = [
            f"{TABLE[name].label} {each.change:+z.0f} {TABLE[name].unit} "
            f"(95% interval {each.lower_95:+z.0f} to {each.upper_95:+z.0f})."
            for name, each in self.response.items()
        ]
        if self.judged_with:
            sentences.append(f"That is for {len(self.judged_with) + 1} changes together.")
        if not self.is_final:
            sentences.append("Provisional: more days may still come in.")
        return " ".join([*sentences, CAUTION])


def timeline(
    patient: Patient, events: Iterable[Event] | None = None, *, now: datetime
) -> list[Entry]:
    """Return these events of the patient's, or all of them newest first, with their responses.

    A response always takes in late and corrected readings.
    """
    if events is None:
        events = patient.events.select_related("by").order_by(*NEWEST_FIRST)
    events = list(events)
    if not any(event.kind == Event.Kind.MEDICATION_CHANGE for event in events):
        return [Entry(event, None) for event in events]

    changes = patient.events.filter(kind=Event.Kind.MEDICATION_CHANGE).order_by("day", "pk")
    days = dict(changes.values_list("pk", "day"))
    by_day = adjustments(list(days.values()))
    # These are the keys of the changes in each adjustment, by its first day.
    groups: dict[date, list[int]] = {}
    for key, day in days.items():
        groups.setdefault(by_day[day].first_day, []).append(key)

    estimator = _Estimator(patient, today=patient.local_day(now))
    entries = []
    for event in events:
        if event.pk not in days:
            entries.append(Entry(event, None))
            continue
        adjustment = by_day[days[event.pk]]
        group = groups[adjustment.first_day]
        is_last = event.pk == group[-1]
        response = estimator.response(event, adjustment) if is_last else None
        others = tuple(key for key in group if key != event.pk)
        entries.append(Entry(event, response, others, is_last))
    _store(estimator.outdated)
    return entries


class _Estimator:
    """An _Estimator gives one patient's responses, reusing those whose inputs have not changed."""

    def __init__(self, patient: Patient, *, today: date) -> None:
        self._today = today
        self._histories: dict[str, History] = {}
        for series in patient.series.filter(measure__in=PRESSURES).order_by("-measure"):
            history = read_history(series)
            if history:
                self._histories[series.measure] = history
        self.outdated: list[Event] = []
        """The events whose `stored_response` has been replaced, and is still to be saved."""

    def response(self, event: Event, adjustment: Adjustment) -> dict[str, Response] | None:
        if (self._today - adjustment.last_day).days < PROVISIONAL_DAY:
            return None
        digest = self._digest(adjustment)
        if not event.stored_response or event.stored_response["inputs"] != digest:
            event.stored_response = {"inputs": digest, "estimates": self._estimate(adjustment)}
            self.outdated.append(event)
        stored = event.stored_response["estimates"]
        return {name: Response(**stored[name]) for name in PRESSURES if name in stored} or None

    def _estimate(self, adjustment: Adjustment) -> dict[str, dict[str, float]]:
        estimates = {}
        for name, history in self._histories.items():
            noise = TABLE[name].typical_noise
            response = response_to(adjustment, history, as_of=self._today, typical_noise=noise)
            if response:
                estimates[name] = vars(response)
        return estimates

    def _digest(self, adjustment: Adjustment) -> str:
        """Return a digest of all that `response_to` reads."""
        first, last = adjustment.period_start, min(adjustment.period_end, self._today)
        days = (first, adjustment.last_day, adjustment.period_end, last, *adjustment.earlier_days)
        digest = hashlib.sha256(str([_METHOD_VERSION, *map(date.toordinal, days)]).encode())
        for name, history in self._histories.items():
            start, stop = (first - history.first_day).days, (last - history.first_day).days + 1
            period = slice(max(start, 0), max(stop, 0))
            digest.update(f"{name} {min(start, 0)}".encode())
            digest.update(history.means[period].tobytes())
            if history.sittings is not None:
                digest.update(history.sittings[period].tobytes())
        return digest.hexdigest()[:16]


def _store(events: Sequence[Event]) -> None:
    """Save the new estimates, unless that would mean waiting. The next reader can make them too."""
    if not events:
        return
    with unless_busy(), transaction.atomic():
        rows = Event.objects.filter(pk__in=[event.pk for event in events])
        unlocked = set(rows.select_for_update(skip_locked=True).values_list("pk", flat=True))
        free = [event for event in events if event.pk in unlocked]
        Event.objects.bulk_update(free, ["stored_response"], batch_size=200)
