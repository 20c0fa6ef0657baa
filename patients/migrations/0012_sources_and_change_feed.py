import django.db.models.deletion
from django.apps.registry import Apps
from django.db import migrations, models
from django.db.backends.base.schema import BaseDatabaseSchemaEditor
from django.utils import timezone


def begin_feed(apps: Apps, editor: BaseDatabaseSchemaEditor) -> None:
    """A follower who begins with no cursor must hear of what the site already holds."""
    now = editor.connection.ops.adapt_datetimefield_value(timezone.now())
    for type, table, patient in [
        ("patient", "patient", "id"),
        ("readings", "patient", "id"),
        ("flag", "flag", "patient_id"),
        ("recording", "recording", "patient_id"),
    ]:
        editor.execute(
            'INSERT INTO patients_change (type, at, "key", patient_id) '
            f"SELECT %s, %s, id, {patient} FROM patients_{table} ORDER BY id",
            [type, now],
        )


class Migration(migrations.Migration):
    dependencies = [
        ("patients", "0011_worklist_rules_for_existing_sites"),
    ]

    operations = [
        migrations.CreateModel(
            name="FeedHead",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("position", models.BigIntegerField(default=0)),
            ],
        ),
        migrations.AddField(
            model_name="readingversion",
            name="source",
            field=models.CharField(
                blank=True, help_text="Whose name it is, if known.", max_length=255
            ),
        ),
        migrations.CreateModel(
            name="Change",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "position",
                    models.BigIntegerField(
                        help_text="Given once committed.", null=True, unique=True
                    ),
                ),
                (
                    "type",
                    models.CharField(
                        choices=[
                            ("patient", "Patient"),
                            ("readings", "Readings"),
                            ("flag", "Flag"),
                            ("recording", "Recording"),
                            ("event", "Event"),
                            ("run", "Run"),
                        ],
                        max_length=16,
                    ),
                ),
                (
                    "key",
                    models.BigIntegerField(help_text="Of the row; for readings, of their patient."),
                ),
                ("at", models.DateTimeField()),
                (
                    "since",
                    models.DateTimeField(
                        help_text="Of readings: when the first was measured.", null=True
                    ),
                ),
                (
                    "left_team",
                    models.ForeignKey(
                        db_index=False,
                        help_text="In place of the patient, who has left it or was erased.",
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="patients.careteam",
                    ),
                ),
                (
                    "patient",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="patients.patient",
                    ),
                ),
            ],
        ),
        migrations.RunPython(begin_feed, migrations.RunPython.noop),
    ]
