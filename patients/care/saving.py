"""This module saves a patient or a care plan. Every route, page and command calls it.

A save is written to the history and the change feed, and the flags are judged again at once.
"""

from collections.abc import Mapping
from datetime import date, datetime, timedelta

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import Max

from patients import changes, feed
from patients.care import history
from patients.db.inserting import insert_new
from patients.flags.daily_check import clear_trend_flags
from patients.flags.lifecycle import clear_flag
from patients.flags.reading_check import flag_recent
from patients.ingest import CLOCK_TOLERANCE
from patients.ingest.matching import store_waiting_for
from patients.models import CarePlan, Flag, Patient
from patients.models.people import lock_patients

# Pre-eclampsia can begin this long after the birth.
POSTPARTUM = timedelta(weeks=6)


@transaction.atomic
def save_patient(patient: Patient, *, now: datetime, by: User | None = None) -> None:
    """Store a new or changed patient, and bring their flags in line with the change."""
    before = lock_patients([patient.pk]).get(patient.pk) if patient.pk else None
    if before is None and not patient._state.adding:
        # Saving would enrol them again, with an empty record.
        raise ValidationError("The patient has just been merged or erased.")
    _save(patient, before, now=now, by=by)
    team_and_identifier = (patient.team_id, patient.identifier)
    if before is None or (before.team_id, before.identifier) != team_and_identifier:
        # Readings that wait in the inbox under this identifier may now be this patient's.
        store_waiting_for(patient, now=now)
    if before is None:
        return
    if patient.monitoring == Patient.Monitoring.DECEASED:
        for flag in patient.flags.exclude(status=Flag.Status.RESOLVED):
            clear_flag(flag, why="The patient has died.", now=now, by=by)
    elif _settings_for_flags(before) != _settings_for_flags(patient):
        if before.is_monitored and not patient.is_monitored:
            clear_trend_flags(patient, now=now)
        # Stricter limits may make one of the last readings dangerous.
        flag_recent({patient.pk: patient}, now=now)
        changes.recompute({patient.pk}, changes.Change.LIMITS)


@transaction.atomic
def save_plan(plan: CarePlan, *, now: datetime, by: User | None = None) -> None:
    """Store a new or changed care plan, and have its patients judged by the new settings."""
    before = CarePlan.objects.filter(pk=plan.pk).first()
    if plan.is_default:
        for other in CarePlan.objects.filter(is_default=True).exclude(pk=plan.pk):
            other.is_default = False
            save_plan(other, now=now, by=by)
    plan.save()
    history.record_change(before, plan, now=now, by=by)
    if before and _settings_of(before) != _settings_of(plan):
        patients = set(plan.patients.values_list("pk", flat=True))
        feed.add_patients(sorted(patients))
        changes.recompute(patients, changes.Change.LIMITS)


def end_pauses(patients: Mapping[int, Patient], *, as_of: date, now: datetime) -> None:
    """Resume monitoring where a pause's last day has passed. Callers hold the patients' lock."""
    for key, patient in patients.items():
        if patient.paused_until and patient.paused_until <= as_of:
            resumed_at = patient.start_of(patient.paused_until + timedelta(1))
            patient.monitoring = Patient.Monitoring.ACTIVE
            _save(patient, lock_patients([key])[key], now=now, by=None, resumed_at=resumed_at)


def end_postpartum(patients: Mapping[int, Patient], *, as_of: date, now: datetime) -> None:
    """End pregnancy's limits where their last day has passed. Callers hold the patients' lock."""
    for key, patient in patients.items():
        if patient.postpartum_until and patient.postpartum_until <= as_of:
            patient.postpartum_until = None
            _save(patient, lock_patients([key])[key], now=now, by=None)


def _carry_over_pregnancy(patient: Patient, before: Patient, now: datetime) -> None:
    """Keep pregnancy's limits on single readings for six weeks after it."""
    if patient.limits.pregnancy:
        patient.postpartum_until = None
    elif before.limits.pregnancy:
        last_day = patient.local_day(now) + POSTPARTUM
        patient.postpartum_until = patient.postpartum_until or last_day
        patient.postpartum_limits = before.limits.on_single_pressures
    if not patient.postpartum_until:
        patient.postpartum_limits = {}


def _save(
    patient: Patient,
    before: Patient | None,
    *,
    now: datetime,
    by: User | None,
    resumed_at: datetime | None = None,
) -> None:
    """Set the fields that follow from the change, then store the patient and record it.

    `before` is the patient as stored until now, or None for a new one.
    """
    if patient.monitoring != Patient.Monitoring.PAUSED:
        patient.paused_until = None
    if patient.monitoring != Patient.Monitoring.ENDED:
        patient.ended_reason = ""
    if before and patient.is_monitored and not before.is_monitored:
        patient.resumed_at = resumed_at or now
    if before:
        _carry_over_pregnancy(patient, before, now)
        is_moving = before.time_zone != patient.time_zone
        patient.earlier_zones = _zones_on_moving(before, now) if is_moving else before.earlier_zones
    if not patient.pk:
        insert_new(patient, unique="identifier")
    patient.save()
    history.record_change(before, patient, now=now, by=by)
    feed.add_saved(patient, before)


def _zones_on_moving(patient: Patient, now: datetime) -> list[list[str]]:
    """Return `earlier_zones` for a patient who is leaving their time zone.

    The old zone lasts until the newest stored reading or recording, so stored days do not shift.
    """
    readings = patient.readings.filter(measured_at__lte=now + CLOCK_TOLERANCE)
    newest = (
        readings.aggregate(at=Max("measured_at")),
        patient.recordings.aggregate(at=Max("received_at")),
    )
    last = max(filter(None, (each["at"] for each in newest)), default=None)
    if last is None or any(last <= until for until, _ in patient.moves):
        # Nothing was measured in the zone that they are leaving.
        return list(patient.earlier_zones)
    return [*patient.earlier_zones, [last.isoformat(), patient.time_zone]]


def _settings_for_flags(patient: Patient) -> tuple[object, ...]:
    """Return those of the patient's settings on which their flags depend."""
    return patient.limits, patient.care_plan_id, patient.monitoring, patient.paused_until


def _settings_of(plan: CarePlan) -> Mapping[str, object]:
    """Return all of a plan's fields but its labels, so that a new field needs no listing here."""
    return history.tracked_values(plan) | dict.fromkeys(("code", "name", "is_default"))
