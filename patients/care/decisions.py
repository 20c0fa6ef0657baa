"""This module finds what clinicians last decided about each patient's treatment.

A decision is a change of medication, an event with a date on which to look again, or the
resolution of a flag for high pressure. Resolving one as treated also sets such a date.
"""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, datetime

from django.db.models import Max, QuerySet

from patients.flags.review import OUTCOMES
from patients.models import Event, Flag, Patient
from patients.rules import RULES


@dataclass
class Decisions:
    """Decisions holds the newest decisions about one patient, as far as there are any."""

    last_change: date | None = None
    """The day of the last change of medication, which may still be planned."""
    look_again_on: date | None = None
    """The date that a clinician set most recently."""
    date_set_at: datetime | None = None
    last_resolved_at: datetime | None = None
    """When a clinician last resolved a flag for high pressure without setting a date."""

    def is_follow_up_due(self, patient: Patient, today: date) -> bool:
        """Return whether the date has come, and nothing has been decided since."""
        if self.look_again_on is None or today < self.look_again_on:
            return False
        resolved_on = self.last_resolved_at and patient.local_day(self.last_resolved_at)
        decided_on = [day for day in (self.last_change, resolved_on) if day]
        return all(day < self.look_again_on for day in decided_on)

    def is_waiting(self, patient: Patient, today: date) -> bool:
        """Return whether a clinician asked to wait, and the medication has not changed since."""
        if self.look_again_on is None or self.date_set_at is None or today >= self.look_again_on:
            return False
        return self.last_change is None or self.last_change <= patient.local_day(self.date_set_at)


def decisions_about(patients: QuerySet[Patient]) -> dict[int, Decisions]:
    """Return each patient's decisions by their key."""
    found: dict[int, Decisions] = defaultdict(Decisions)
    events = Event.objects.filter(patient__in=patients)
    changes = events.filter(kind=Event.Kind.MEDICATION_CHANGE)
    for patient, day in changes.values_list("patient").annotate(Max("day")):
        found[patient].last_change = day

    kinds = [kind for kind, rule in RULES.items() if rule.is_followed_up]
    resolved = Flag.objects.filter(patient__in=patients, kind__in=kinds, outcome__in=OUTCOMES)
    undated = resolved.filter(follow_up_on=None)
    for patient, at in undated.values_list("patient").annotate(Max("resolved_at")):
        found[patient].last_resolved_at = at

    of_flags = resolved.exclude(follow_up_on=None).order_by("pk")
    of_events = events.exclude(look_again_on=None).order_by("pk")
    dates = [
        *of_flags.values_list("patient", "resolved_at", "follow_up_on"),
        *of_events.values_list("patient", "recorded_at", "look_again_on"),
    ]
    for patient, set_at, day in dates:
        own = found[patient]
        if set_at and (own.date_set_at is None or set_at >= own.date_set_at):
            own.date_set_at, own.look_again_on = set_at, day
    return found
