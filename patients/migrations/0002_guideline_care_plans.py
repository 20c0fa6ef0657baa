from django.apps.registry import Apps
from django.db import migrations
from django.db.backends.base.schema import BaseDatabaseSchemaEditor

# Code, name, the limit for a week's mean, the limit for one reading.
PLANS = [
    ("esh-nice", "ESH/NICE", (135, 85), (180, 120)),
    ("acc-aha", "ACC/AHA", (130, 80), (180, 120)),
    ("pregnancy", "Pregnancy", (140, 90), (160, 110)),
    ("heart-failure", "Heart failure", (135, 85), (180, 120)),
]


def add_plans(apps: Apps, editor: BaseDatabaseSchemaEditor) -> None:
    for code, name, high, severe in PLANS:
        apps.get_model("patients", "CarePlan").objects.using(editor.connection.alias).get_or_create(
            code=code,
            defaults={
                "name": name,
                "is_default": code == "esh-nice",
                "low_pulse": 50,
                "high_pulse": 100,
                "rising_mmhg": 10,
                "silent_days": 5,
                "weight_gain_kg": 2 if code == "heart-failure" else None,
                "low_systolic": 90,
                "high_systolic": high[0],
                "high_diastolic": high[1],
                "severe_systolic": severe[0],
                "severe_diastolic": severe[1],
            },
        )


class Migration(migrations.Migration):
    dependencies = [("patients", "0001_initial")]
    operations = [migrations.RunPython(add_plans, migrations.RunPython.noop)]
