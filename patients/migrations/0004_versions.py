import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("patients", "0003_append_only_access_log"),
    ]

    operations = [
        migrations.CreateModel(
            name="ReadingVersion",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=255)),
                ("rank", models.CharField(max_length=64)),
                (
                    "digest",
                    models.CharField(
                        blank=True,
                        db_index=True,
                        help_text="Of the name, time and values as sent.",
                        max_length=32,
                    ),
                ),
                (
                    "part",
                    models.CharField(
                        choices=[
                            ("whole", "Whole"),
                            ("systolic", "Systolic"),
                            ("diastolic", "Diastolic"),
                        ],
                        default="whole",
                        max_length=16,
                    ),
                ),
            ],
        ),
        migrations.AddField(
            model_name="import",
            name="other_teams",
            field=models.ManyToManyField(
                help_text="Of other patients that the file names.",
                related_name="+",
                to="patients.careteam",
            ),
        ),
        migrations.AddField(
            model_name="readingversion",
            name="imported_by",
            field=models.ForeignKey(
                null=True,
                on_delete=django.db.models.deletion.SET_NULL,
                related_name="versions",
                to="patients.import",
            ),
        ),
        migrations.AddField(
            model_name="readingversion",
            name="moved_from",
            field=models.ForeignKey(
                help_text="Whom the sender named, if a steward has moved the reading since.",
                null=True,
                on_delete=django.db.models.deletion.CASCADE,
                related_name="+",
                to="patients.patient",
            ),
        ),
        migrations.AddField(
            model_name="readingversion",
            name="patient",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.CASCADE,
                related_name="versions",
                to="patients.patient",
            ),
        ),
        migrations.AddField(
            model_name="readingversion",
            name="reading",
            field=models.ForeignKey(
                help_text="What stands for it now. A withdrawal has none.",
                null=True,
                on_delete=django.db.models.deletion.CASCADE,
                related_name="versions",
                to="patients.reading",
            ),
        ),
        migrations.AddIndex(
            model_name="readingversion",
            index=models.Index(fields=["name", "patient"], name="version_by_name"),
        ),
    ]
