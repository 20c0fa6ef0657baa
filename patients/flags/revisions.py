"""Update flags after readings were set aside, restored or replaced.

Callers hold the patients' lock, and have already changed the readings' states.

A reading is "set aside" when it stops counting, as when it is excluded or withdrawn. It is then
taken off the flags on single readings. The daily flags that rest on its day are marked as doubted,
so that their rules must raise them afresh.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime

from django.contrib.auth.models import User

from patients.flags.daily_check import doubt_trend_flags
from patients.flags.reading_check import FRESH, flag_readings, unflag_readings
from patients.models import Flag, Patient, Reading
from patients.rules import READING_RULES


def update_flags_after_set_aside(
    readings: Sequence[Reading],
    *,
    note: str,
    now: datetime,
    by: User | None = None,
    replacements: Sequence[Reading] = (),
) -> None:
    """Take readings off their flags. A flagged reading's replacement is checked, however old."""
    theirs = Flag.objects.filter(
        patient__in={each.patient_id for each in readings}, kind__in=READING_RULES
    )
    live = theirs.exclude(status=Flag.Status.RESOLVED)
    waiting = {each["id"] for flag in live for each in flag.flagged_readings}
    if replacements and any(each.pk in waiting for each in readings):
        flag_readings(replacements, now=now)
    for patient, own in _by_patient(readings):
        doubt_trend_flags(patient, own)
        unflag_readings(patient, {each.pk for each in own}, by=by, note=note, now=now)


def flag_restored_readings(readings: Sequence[Reading], *, now: datetime) -> None:
    """Check the restored readings that are recent, or were on a flag when they were set aside."""
    for patient, own in _by_patient(readings):
        doubt_trend_flags(patient, own)
        dropped = {pk for flag in patient.flags.all() for pk in flag.set_aside_ids}
        flag_readings(
            (each for each in own if each.measured_at >= now - FRESH or each.pk in dropped), now=now
        )


def _by_patient(readings: Iterable[Reading]) -> Iterable[tuple[Patient, list[Reading]]]:
    groups = defaultdict(list)
    for reading in readings:
        groups[reading.patient].append(reading)
    return groups.items()
