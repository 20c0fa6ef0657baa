from datetime import timedelta
from importlib import import_module

from django.apps import apps

from patients.models import CarePlan, Flag
from tests.clinic import AS_OF, NOW, measure, night

MIGRATION = import_module("patients.migrations.0011_worklist_rules_for_existing_sites").Migration


def migrate():
    for operation in MIGRATION.operations:
        operation.code(apps, None)


def test_an_edited_plan_keeps_its_values_and_gets_the_new_rules(clinic):
    plan = CarePlan.objects.filter(code="pregnancy")
    plan.update(high_hours_apart=None, low_systolic=100, weight_gain_kg=3, rising_mmhg=None)
    patient = measure("ada", [120])
    migrate()
    patient.care_plan = plan.get()
    limits = patient.limits
    assert (limits.low_systolic, limits.weight_gain_kg, limits.rising_mmhg) == (100, 3, None)
    assert (limits.severe_low_systolic, limits.weight_gain_week_kg) == (90, 3.4)
    assert (limits.high_hours_apart, limits.low_spo2) == (4, 92)


def test_flags_as_0_2_0_stored_them_keep_their_reviews(clinic):
    last_day = AS_OF - timedelta(9)
    patient = measure("ada", [(120, 70, None, 80)] * 9 + [(190, 100)], last_day=last_day)
    reading = patient.readings.get(systolic=190)
    copy = {"id": reading.pk, "measured_at": reading.measured_at.isoformat(), "pulse": None}
    copy |= {"systolic": 190, "diastolic": 100, "excess": {"systolic": 10}}
    Flag.objects.all().delete()
    for kind, severity, evidence, excess in (
        ("severe_high", "urgent", {"readings": [copy]}, {"systolic": 10}),
        ("silent", "info", {"last_reading": str(last_day), "limit": 5}, {"silence": 0}),
    ):
        old = {"evidence": evidence, "excess": excess, "reviewed_excess": excess, "priority": 0}
        when = {"evidence_day": last_day, "raised_at": NOW}
        patient.flags.create(kind=kind, severity=severity, status="acknowledged", **old | when)

    migrate()
    ranked = list(Flag.objects.order_by("-priority").values_list("kind", "is_new", "priority"))
    night()

    assert ranked[0] == ("severe_high", False, Flag.objects.get(kind="severe_high").priority)
    reviewed = Flag.objects.filter(status="acknowledged", revision=1)
    assert set(reviewed.values_list("kind", flat=True)) == {"severe_high", "silent"}
