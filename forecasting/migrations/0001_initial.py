import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("patients", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Run",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "as_of",
                    models.DateField(help_text="The last day whose readings it uses.", unique=True),
                ),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("running", "Running"),
                            ("complete", "Complete"),
                            ("partial", "Partial"),
                        ],
                        max_length=16,
                    ),
                ),
                ("settings", models.JSONField()),
                (
                    "calibration",
                    models.JSONField(default=dict, help_text="By measure, what blend had learnt."),
                ),
                (
                    "results",
                    models.JSONField(
                        default=dict, help_text="The sum of its chunks', once it has ended."
                    ),
                ),
                (
                    "tallies",
                    models.JSONField(
                        default=dict, help_text="By measure, what it scored, for later nights."
                    ),
                ),
                (
                    "starts",
                    models.PositiveIntegerField(
                        default=0, help_text="Counts reruns and resumptions too."
                    ),
                ),
                ("started_at", models.DateTimeField()),
                ("finished_at", models.DateTimeField(blank=True, null=True)),
            ],
        ),
        migrations.CreateModel(
            name="TrainedModel",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("trained_at", models.DateTimeField()),
                ("people", models.PositiveIntegerField()),
                ("recordings", models.PositiveIntegerField()),
                ("fitted", models.JSONField()),
            ],
        ),
        migrations.CreateModel(
            name="Analysis",
            fields=[
                (
                    "recording",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        serialize=False,
                        to="patients.recording",
                    ),
                ),
                ("revision", models.PositiveBigIntegerField()),
                ("at", models.DateTimeField()),
                ("settings", models.JSONField()),
                (
                    "findings",
                    models.JSONField(
                        default=dict, help_text="Alerts, samples set aside, restarts."
                    ),
                ),
                (
                    "packed",
                    models.BinaryField(
                        help_text="Forecasts, bounds and errors, as `feature:part`."
                    ),
                ),
                ("error", models.TextField(blank=True)),
                (
                    "model",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="forecasting.trainedmodel",
                    ),
                ),
            ],
            options={
                "verbose_name_plural": "analyses",
            },
        ),
        migrations.CreateModel(
            name="Lenders",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("measure", models.CharField(max_length=16)),
                ("packed", models.BinaryField()),
                (
                    "run",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="lenders",
                        to="forecasting.run",
                    ),
                ),
            ],
            options={
                "constraints": [
                    models.UniqueConstraint(fields=("run", "measure"), name="lenders_once")
                ],
            },
        ),
        migrations.CreateModel(
            name="Forecast",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("measure", models.CharField(max_length=16)),
                ("method", models.CharField(max_length=16)),
                (
                    "cause",
                    models.CharField(
                        blank=True,
                        choices=[
                            ("too_little_data", "too little data"),
                            ("stale_data", "stale data"),
                            ("no_patterns", "no patterns"),
                            ("failed", "failed"),
                        ],
                        max_length=32,
                        verbose_name="no forecast because",
                    ),
                ),
                ("reason", models.TextField(blank=True)),
                ("mean", models.FloatField(help_text="Over the days forecast.", null=True)),
                (
                    "mean_sd",
                    models.FloatField(null=True, verbose_name="standard deviation of the mean"),
                ),
                (
                    "direction",
                    models.CharField(
                        blank=True,
                        choices=[
                            ("rising", "rising"),
                            ("steady", "steady"),
                            ("falling", "falling"),
                        ],
                        max_length=8,
                    ),
                ),
                (
                    "chance_high",
                    models.FloatField(
                        null=True, verbose_name="chance that the mean is above its limit"
                    ),
                ),
                (
                    "chance_low",
                    models.FloatField(
                        null=True, verbose_name="chance that the mean is below its limit"
                    ),
                ),
                (
                    "parts",
                    models.JSONField(
                        default=dict, help_text="What a blend was made of, to score it."
                    ),
                ),
                (
                    "columns",
                    models.JSONField(
                        default=dict, help_text="Value and bounds, each a list by day."
                    ),
                ),
                ("explanation", models.JSONField(default=dict)),
                ("similar", models.JSONField(default=list)),
                (
                    "patient",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="forecasts",
                        to="patients.patient",
                    ),
                ),
                (
                    "run",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="forecasts",
                        to="forecasting.run",
                    ),
                ),
            ],
            options={
                "constraints": [
                    models.UniqueConstraint(
                        fields=("patient", "run", "measure", "method"), name="forecast_once"
                    )
                ],
            },
        ),
        migrations.CreateModel(
            name="Chunk",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "job",
                    models.CharField(
                        choices=[
                            ("readings", "Readings"),
                            ("recordings", "Recordings"),
                            ("daily", "Daily"),
                        ],
                        max_length=16,
                    ),
                ),
                ("first_patient", models.BigIntegerField()),
                ("last_patient", models.BigIntegerField()),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("pending", "Pending"),
                            ("running", "Running"),
                            ("done", "Done"),
                            ("failed", "Failed"),
                        ],
                        default="pending",
                        max_length=16,
                    ),
                ),
                ("attempts", models.PositiveSmallIntegerField(default=0)),
                (
                    "sent_at",
                    models.DateTimeField(blank=True, help_text="To the broker.", null=True),
                ),
                ("lease_until", models.DateTimeField(blank=True, null=True)),
                (
                    "input_revision",
                    models.BigIntegerField(
                        blank=True,
                        help_text="The sum of its series' revisions when it was claimed.",
                        null=True,
                    ),
                ),
                ("error", models.TextField(blank=True)),
                (
                    "results",
                    models.JSONField(default=dict, help_text="Counts and tallies by care team."),
                ),
                (
                    "run",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="chunks",
                        to="forecasting.run",
                    ),
                ),
            ],
            options={
                "constraints": [
                    models.UniqueConstraint(
                        fields=("run", "job", "first_patient"), name="chunk_once"
                    )
                ],
            },
        ),
    ]
