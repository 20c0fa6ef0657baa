"""Pregnancy was inferred from `high_hours_apart`. Whoever had that set keeps their behaviour.

The other new settings need no value: left empty, each has its default.
"""

from django.apps.registry import Apps
from django.db import migrations
from django.db.backends.base.schema import BaseDatabaseSchemaEditor


def mark_pregnancies(apps: Apps, editor: BaseDatabaseSchemaEditor) -> None:
    plans = apps.get_model("patients", "CarePlan").objects
    patients = apps.get_model("patients", "Patient").objects
    plans.filter(high_hours_apart__gt=0).update(pregnancy=True)
    patients.filter(high_hours_apart__gt=0).update(pregnancy=True)
    # A patient's own 0 overrode the plan.
    patients.filter(high_hours_apart=0, care_plan__pregnancy=True).update(pregnancy=False)


def add_plan_for_the_very_old(apps: Apps, editor: BaseDatabaseSchemaEditor) -> None:
    apps.get_model("patients", "CarePlan").objects.get_or_create(
        code="aged-80",
        defaults={
            "name": "Aged 80 or over",
            "low_pulse": 50,
            "high_pulse": 100,
            "rising_mmhg": 10,
            "silent_days": 5,
            "low_systolic": 90,
            "high_systolic": 145,
            "high_diastolic": 85,
            "severe_systolic": 180,
            "severe_diastolic": 120,
        },
    )


class Migration(migrations.Migration):
    dependencies = [("patients", "0023_settings_of_rules_on_own_history")]
    operations = [
        migrations.RunPython(mark_pregnancies, migrations.RunPython.noop),
        migrations.RunPython(add_plan_for_the_very_old, migrations.RunPython.noop),
    ]
