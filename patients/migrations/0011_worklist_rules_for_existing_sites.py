"""The other new limits need no value: left empty, each has its default."""

from django.apps.registry import Apps
from django.db import migrations
from django.db.backends.base.schema import BaseDatabaseSchemaEditor

SEVERITIES = ("info", "warning", "urgent")
# By kind, the excess at which a flag is urgent and how much more makes an emergency.
SCALES = {"severe_high": (0, 40), "low": (10, 10), "heat": (0.5, 0.5), "weight_gain": (2, 4)}
OTHER_KINDS = (45, 40)


def count_readings_in_pregnancy(apps: Apps, editor: BaseDatabaseSchemaEditor) -> None:
    plans = apps.get_model("patients", "CarePlan").objects
    plans.filter(code="pregnancy", high_hours_apart=None).update(high_hours_apart=4)


def rank_live_flags(apps: Apps, editor: BaseDatabaseSchemaEditor) -> None:
    """Roughly, since the next night judges them again."""
    for flag in apps.get_model("patients", "Flag").objects.exclude(status="resolved").iterator():
        urgent, further = SCALES.get(flag.kind, OTHER_KINDS)
        danger = min(max((max(flag.excess.values(), default=0) - urgent) / further, -24), 24)
        flag.is_new = flag.status != "acknowledged"
        flag.priority = (
            SEVERITIES.index(flag.severity) * 1000 + flag.is_new * 500 + 10 * (24 + danger)
        )
        flag.news_on = flag.evidence_day
        flag.revision = 1 + flag.history.filter(action="worsened").count()
        flag.save(update_fields=["is_new", "priority", "news_on", "revision"])


def keep_reviews_of_silence(apps: Apps, editor: BaseDatabaseSchemaEditor) -> None:
    """A silence is now one of named measures. Each earlier one was of them all."""
    of_all = dict.fromkeys(("systolic", "weight_kg"), 0)
    silences = apps.get_model("patients", "Flag").objects.filter(kind="silent")
    silences.update(excess=of_all, reviewed_excess=of_all)


class Migration(migrations.Migration):
    dependencies = [("patients", "0010_worklist_rules")]
    operations = [
        migrations.RunPython(count_readings_in_pregnancy, migrations.RunPython.noop),
        migrations.RunPython(keep_reviews_of_silence, migrations.RunPython.noop),
        migrations.RunPython(rank_live_flags, migrations.RunPython.noop),
    ]
