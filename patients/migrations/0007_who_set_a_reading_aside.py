from django.apps.registry import Apps
from django.db import migrations, models
from django.db.backends.base.schema import BaseDatabaseSchemaEditor

import patients.models.flags

# Until now, only these words told a sender's change from a steward's.
SENDERS_REASONS = (
    "Replaced by a later version from its sender.",
    "Withdrawn by its sender.",
    "Replaced, as its sender sends the halves of a pressure apart.",
)


def mark_senders(apps: Apps, editor: BaseDatabaseSchemaEditor) -> None:
    changes = apps.get_model("patients", "ReadingChange").objects
    theirs = changes.filter(reason__in=SENDERS_REASONS, state__in=["corrected", "withdrawn"])
    theirs.update(by_sender=True)


class Migration(migrations.Migration):
    dependencies = [("patients", "0006_remove_external_id")]
    operations = [
        migrations.AlterField(
            "flag",
            "kind",
            models.CharField(choices=patients.models.flags.flag_kinds, max_length=32),
        ),
        migrations.AddField(
            "readingchange",
            "by_sender",
            models.BooleanField(default=False, help_text="It followed from a version sent."),
        ),
        migrations.RunPython(mark_senders, migrations.RunPython.noop),
    ]
