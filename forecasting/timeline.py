"""A patient's events, with the response to each change of medication."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from forecasting.methods.daily.treatment import Response, estimate_response
from forecasting.storage.histories import medication_changes, read_history, with_changes
from patients.measures import PRESSURES, TABLE
from patients.models import Event, Patient

NEWEST_FIRST = ("-day", "-id")


@dataclass(frozen=True)
class Entry:
    event: Event
    response: dict[str, Response] | None
    """By pressure. None for other kinds of event, and until it can be told."""

    @property
    def response_text(self) -> str:
        """The response in words; empty for other kinds of event."""
        if not self.response:
            is_change = self.event.kind == Event.Kind.MEDICATION_CHANGE
            is_change = is_change and not self.event.removed_at
            return "Not known: it needs readings before, and on days 8 to 28." * is_change
        return " ".join(
            f"{TABLE[name].label} {each.change:+.0f} {TABLE[name].unit} "
            f"(95% interval {each.lower_95:+.0f} to {each.upper_95:+.0f})."
            for name, each in self.response.items()
        )


def timeline(
    patient: Patient, events: Iterable[Event] | None = None, *, now: datetime
) -> list[Entry]:
    """Return these events of the patient's, or all of them newest first, with their responses.

    A response is worked out on each call, so it follows late and corrected readings.
    """
    changes = medication_changes([patient.pk])
    stored = patient.series.filter(measure__in=PRESSURES if changes else ()).order_by("-measure")
    histories = {
        series.measure: with_changes(history, changes)
        for series in stored
        if (history := read_history(series))
    }

    def entry(event: Event) -> Entry:
        if event.kind != Event.Kind.MEDICATION_CHANGE or event.removed_at:
            return Entry(event, None)
        today = patient.local_day(now)
        estimates = {
            name: estimate_response(
                history, event.day, as_of=today, typical_noise=TABLE[name].typical_noise
            )
            for name, history in histories.items()
        }
        return Entry(event, {name: each for name, each in estimates.items() if each} or None)

    if events is None:
        events = patient.events.select_related("by").order_by(*NEWEST_FIRST)
    return list(map(entry, events))
