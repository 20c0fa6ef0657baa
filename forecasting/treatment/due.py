"""This module lists the patients who are due a decision on their treatment.

A patient is due for the first of these reasons that holds:

1. Follow-up: the day on which a clinician asked to look again has come.
2. Titration, which is adjusting the medication: the pressure is forecast to be above its limit,
   and the medication has not changed for 14 days.
3. Discharge: for 8 weeks the pressure has been below its limit, and the medication unchanged.

A spell is the unbroken time, up to today, in which a mean pressure has been on one side of its
limit. The list is worked out on each request. It stores nothing, and being on it raises no flag.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
from django.db.models import Max, QuerySet, TextChoices

from forecasting.models import Forecast, Run
from patients.care.decisions import Decisions, decisions_about
from patients.care.spells import Spell, current_spell
from patients.ingest.sql import batched
from patients.limits import Limits
from patients.measures import PRESSURES
from patients.models import DailySeries, Patient
from patients.models.people import with_plans

TITRATE_AFTER = timedelta(days=14)
DISCHARGE_AFTER = timedelta(weeks=8)
# From this chance on, the forecast counts as above the limit.
PROBABLY = 0.5


class Reason(TextChoices):
    """A Reason says why a patient is due. The list has them in this order."""

    FOLLOW_UP = "follow_up", "Follow-up"
    TITRATION = "titration", "Still above the limit"
    DISCHARGE = "discharge", "Ready for discharge"


@dataclass(frozen=True)
class Due:
    """A Due is one patient on the list, under the first reason that holds."""

    patient: Patient
    reason: Reason
    since: date
    last_change: date | None
    chance_high: float | None
    """The forecast's chance that the coming days average above the limit.

    It is the greater of the systolic and the diastolic chance.
    """

    @property
    def place(self) -> tuple[int, date, str]:
        """Return what the list is ordered by: the reason, then who has waited longest."""
        return Reason.values.index(self.reason), self.since, self.patient.identifier


def due_list(patients: QuerySet[Patient], *, now: datetime) -> list[Due]:
    """Return those of these patients who are due a decision, in the list's order."""
    monitored = patients.filter(
        monitoring=Patient.Monitoring.ACTIVE, care_plan__outside_programme=False
    )
    decisions, chances = decisions_about(monitored), _chances_above_limit(monitored)
    found = []
    for block in batched(list(with_plans(monitored).values())):
        series = _pressure_series([patient.pk for patient in block])
        for patient in block:
            own, chance = decisions[patient.pk], chances.get(patient.pk)
            why = _why_due(patient, own, chance, series[patient.pk], patient.local_day(now))
            if why:
                found.append(Due(patient, *why, own.last_change, chance))
    return sorted(found, key=lambda due: due.place)


def _why_due(
    patient: Patient,
    decisions: Decisions,
    chance_high: float | None,
    series: Mapping[str, tuple[date, bytes]],
    today: date,
) -> tuple[Reason, date] | None:
    """Return the reason why the patient is due, and since when."""
    if decisions.look_again_on and decisions.is_follow_up_due(patient, today):
        return Reason.FOLLOW_UP, decisions.look_again_on
    if decisions.is_waiting(patient, today):
        return None

    limits = patient.limits
    is_high = chance_high is not None and chance_high >= PROBABLY
    if not is_high and _is_watched_for_more_than_pressure(limits):
        return None
    # A change of medication must be given time before the patient is due again.
    since = date.min
    if decisions.last_change:
        since = decisions.last_change + (TITRATE_AFTER if is_high else DISCHARGE_AFTER)
    if since > today:
        return None

    spells = _spells(series, limits, today)
    if is_high:
        high_since = [spell.first_day for spell in spells if spell and spell.is_high]
        if high_since:
            return Reason.TITRATION, max(since, min(high_since))
        # Only the forecast is above the limit so far.
        return Reason.TITRATION, since if decisions.last_change else today
    # For discharge, every pressure must have been below its limit for long enough.
    for spell in spells:
        if spell is None or spell.is_high or spell.first_day + DISCHARGE_AFTER > today:
            return None
        since = max(since, spell.first_day + DISCHARGE_AFTER)
    return (Reason.DISCHARGE, since) if series else None


def _is_watched_for_more_than_pressure(limits: Limits) -> bool:
    """In pregnancy and in heart failure, a normal pressure is no reason to end monitoring."""
    return bool(limits.pregnancy or limits.weight_gain_week_kg)


def _spells(
    series: Mapping[str, tuple[date, bytes]], limits: Limits, today: date
) -> Iterator[Spell | None]:
    """Yield the current spell of each pressure that the patient measures, systolic first."""
    for measure in (name for name in PRESSURES if name in series):
        first_day, packed = series[measure]
        # Treat a damaged series as empty. The nightly run reports the damage.
        is_readable = len(packed) % DailySeries.MEAN.itemsize == 0
        means = np.frombuffer(packed if is_readable else b"", DailySeries.MEAN)
        yield current_spell(means, first_day, limit=limits.high[measure], today=today)


def _pressure_series(patients: Collection[int]) -> dict[int, dict[str, tuple[date, bytes]]]:
    """Return the first day and the packed daily means, by patient and pressure."""
    stored = DailySeries.objects.filter(patient__in=patients, measure__in=PRESSURES)
    series: dict[int, dict[str, tuple[date, bytes]]] = defaultdict(dict)
    for patient, measure, first_day, packed in stored.values_list(
        "patient", "measure", "first_day", "packed"
    ):
        if len(packed):
            series[patient][measure] = first_day, bytes(packed)
    return series


def _chances_above_limit(patients: QuerySet[Patient]) -> dict[int, float | None]:
    """Return the greater of each patient's systolic and diastolic chance, from their last night."""
    nights = list(Run.objects.order_by("-as_of").values_list("pk", "status")[:2])
    # While a night is running, or if it failed in part, some patients have only the one before.
    if nights and nights[0][1] == Run.Status.COMPLETE:
        del nights[1:]
    # The older night is read first, so that the newer overwrites it.
    chances: dict[int, float | None] = {}
    for night, _ in reversed(nights):
        blends = Forecast.objects.filter(
            run=night, patient__in=patients, measure__in=PRESSURES, method="blend"
        )
        chances |= blends.values_list("patient").annotate(Max("chance_high"))
    return chances
