from django.apps.registry import Apps
from django.db import migrations
from django.db.backends.base.schema import BaseDatabaseSchemaEditor


def add_plan(apps: Apps, editor: BaseDatabaseSchemaEditor) -> None:
    """Add the plan for people who are watched through a shift. A site that already has a plan
    with this code keeps its own."""
    plans = apps.get_model("patients", "CarePlan").objects.using(editor.connection.alias)
    plans.get_or_create(
        code="heat-work",
        defaults={
            "name": "Work in the heat",
            "expects_home_readings": False,
            "pages_heat_warnings": True,
            "flags_lost_sensor": True,
            "outside_programme": True,
            "escalate_minutes": 5,
            # A pressure that a worker does send is still judged.
            "low_systolic": 90,
            "high_systolic": 135,
            "high_diastolic": 85,
            "severe_systolic": 180,
            "severe_diastolic": 120,
        },
    )


class Migration(migrations.Migration):
    dependencies = [("patients", "0025_live_recordings")]
    operations = [migrations.RunPython(add_plan, migrations.RunPython.noop)]
