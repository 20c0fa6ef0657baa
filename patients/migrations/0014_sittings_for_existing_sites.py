"""Counts the sittings of the stored series, and lets the existing roles at events."""

from collections import Counter
from datetime import timedelta
from zoneinfo import ZoneInfo

from django.apps.registry import Apps
from django.db import migrations
from django.db.backends.base.schema import BaseDatabaseSchemaEditor

LONGEST_PAUSE = timedelta(minutes=30)
BYTES_A_MEAN = 8
GROUPS = {"Clinicians": ("view", "add"), "Data stewards": ("view", "add", "delete")}


def count_sittings(apps: Apps, editor: BaseDatabaseSchemaEditor) -> None:
    for patient in apps.get_model("patients", "Patient").objects.only("time_zone").iterator():
        own, zone = list(patient.series.all()), ZoneInfo(patient.time_zone)
        active = patient.readings.filter(state="active").order_by("measured_at")
        rows = list(active.values_list("measured_at", *(series.measure for series in own)))
        days = [row[0].astimezone(zone).toordinal() for row in rows]
        for column, series in enumerate(own, start=1):
            sittings, last = Counter[int](), None
            for day, row in zip(days, rows, strict=True):
                if row[column] is not None:
                    sittings[day] += not (
                        last and last[0] == day and row[0] - last[1] <= LONGEST_PAUSE
                    )
                    last = day, row[0]
            first = series.first_day.toordinal()
            span = range(first, first + len(series.packed) // BYTES_A_MEAN)
            series.packed_sittings = bytes(sittings[day] for day in span)
            series.save(update_fields=["packed_sittings"])


def allow_events(apps: Apps, editor: BaseDatabaseSchemaEditor) -> None:
    """Django makes permissions only after the last migration, too late to give them out here."""
    types, permissions = (
        apps.get_model(name).objects for name in ("contenttypes.ContentType", "auth.Permission")
    )
    for group in apps.get_model("auth", "Group").objects.filter(name__in=GROUPS):
        event, _ = types.get_or_create(app_label="patients", model="event")
        for action in GROUPS[group.name]:
            permission, _ = permissions.get_or_create(
                content_type=event, codename=f"{action}_event", name=f"Can {action} event"
            )
            group.permissions.add(permission)


class Migration(migrations.Migration):
    dependencies = [
        ("patients", "0013_events_and_sittings"),
        ("auth", "0012_alter_user_first_name_max_length"),
        ("contenttypes", "0002_remove_content_type_name"),
    ]
    operations = [
        migrations.RunPython(count_sittings, migrations.RunPython.noop),
        migrations.RunPython(allow_events, migrations.RunPython.noop),
    ]
