import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models

import patients.models.people


class Migration(migrations.Migration):
    dependencies = [
        ("patients", "0007_who_set_a_reading_aside"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.AddField(
            model_name="patient",
            name="birth_date",
            field=models.DateField(
                blank=True, null=True, validators=[patients.models.people.validate_birth_date]
            ),
        ),
        migrations.AddField(
            model_name="patient",
            name="name",
            field=models.CharField(
                blank=True, max_length=200, validators=[patients.models.people.validate_one_line]
            ),
        ),
        migrations.AddField(
            model_name="patient",
            name="phone",
            field=models.CharField(
                blank=True,
                max_length=100,
                validators=[patients.models.people.validate_one_line],
                verbose_name="telephone",
            ),
        ),
        migrations.CreateModel(
            name="Amendment",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("at", models.DateTimeField()),
                (
                    "kind",
                    models.CharField(
                        choices=[("added", "Added"), ("changed", "Changed"), ("merged", "Merged")],
                        max_length=8,
                    ),
                ),
                ("changes", models.JSONField(help_text="A list of `FieldChange`.")),
                ("note", models.TextField(blank=True)),
                (
                    "by",
                    models.ForeignKey(
                        help_text="Empty where a command or the clock acted.",
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "care_plan",
                    models.ForeignKey(
                        help_text="The plan that was itself changed.",
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="amendments",
                        to="patients.careplan",
                    ),
                ),
                (
                    "patient",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="amendments",
                        to="patients.patient",
                    ),
                ),
                (
                    "plan_left",
                    models.ForeignKey(
                        help_text="The patient's plan until then, if it was changed.",
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="patients.careplan",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="MergedRecord",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("identifier", models.CharField(max_length=64, unique=True)),
                (
                    "number",
                    models.BigIntegerField(
                        help_text="Its key, as the access log has it.", unique=True
                    ),
                ),
                (
                    "details",
                    models.JSONField(
                        help_text="Its name, team, limits and so on when it was merged."
                    ),
                ),
                (
                    "patient",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="merged_records",
                        to="patients.patient",
                    ),
                ),
            ],
        ),
    ]
