import uuid

import django.db.models.deletion
import django.db.models.functions.comparison
from django.conf import settings
from django.db import migrations, models

import patients.models.people
import patients.zones


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="CarePlan",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("low_pulse", models.PositiveSmallIntegerField(blank=True, null=True)),
                ("high_pulse", models.PositiveSmallIntegerField(blank=True, null=True)),
                ("low_weight_kg", models.FloatField(blank=True, null=True)),
                ("high_weight_kg", models.FloatField(blank=True, null=True)),
                (
                    "rising_mmhg",
                    models.PositiveSmallIntegerField(
                        blank=True,
                        help_text="Forecast above the usual level.",
                        null=True,
                        verbose_name="rising (mmHg)",
                    ),
                ),
                (
                    "weight_gain_kg",
                    models.FloatField(blank=True, help_text="Within 3 days.", null=True),
                ),
                (
                    "silent_days",
                    models.PositiveSmallIntegerField(
                        blank=True, help_text="Days without any reading.", null=True
                    ),
                ),
                (
                    "heat_warning_c",
                    models.FloatField(
                        blank=True,
                        help_text="39.0 if set nowhere.",
                        null=True,
                        verbose_name="heat warning (°C)",
                    ),
                ),
                (
                    "heat_urgent_c",
                    models.FloatField(
                        blank=True,
                        help_text="39.5 if set nowhere.",
                        null=True,
                        verbose_name="heat urgent (°C)",
                    ),
                ),
                ("code", models.SlugField(unique=True)),
                ("name", models.CharField(max_length=100)),
                (
                    "is_default",
                    models.BooleanField(default=False, help_text="New patients get this plan."),
                ),
                (
                    "low_systolic",
                    models.PositiveSmallIntegerField(help_text="One reading below this is low."),
                ),
                (
                    "high_systolic",
                    models.PositiveSmallIntegerField(help_text="For the mean of a week."),
                ),
                (
                    "high_diastolic",
                    models.PositiveSmallIntegerField(help_text="For the mean of a week."),
                ),
                ("severe_systolic", models.PositiveSmallIntegerField(help_text="For one reading.")),
                (
                    "severe_diastolic",
                    models.PositiveSmallIntegerField(help_text="For one reading."),
                ),
                (
                    "heat_rule",
                    models.CharField(
                        choices=[
                            ("model_interval", "Model + interval: misses least"),
                            ("sprt", "SPRT: fewer false alerts"),
                            ("model", "Model alone"),
                            ("median", "Median of five"),
                        ],
                        default="model_interval",
                        max_length=16,
                    ),
                ),
            ],
            options={
                "ordering": ["-is_default", "pk"],
            },
        ),
        migrations.CreateModel(
            name="Flag",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("severe_high", "Severe High"),
                            ("low", "Low"),
                            ("sustained_high", "Sustained High"),
                            ("predicted_high", "Predicted High"),
                            ("predicted_low", "Predicted Low"),
                            ("rising", "Rising"),
                            ("weight_gain", "Weight Gain"),
                            ("silent", "Silent"),
                            ("heat", "Heat"),
                            ("beat_deviation", "Beat Deviation"),
                        ],
                        max_length=32,
                    ),
                ),
                (
                    "severity",
                    models.CharField(
                        choices=[("info", "Info"), ("warning", "Warning"), ("urgent", "Urgent")],
                        max_length=16,
                    ),
                ),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("open", "Open"),
                            ("acknowledged", "Acknowledged"),
                            ("snoozed", "Snoozed"),
                            ("resolved", "Resolved"),
                        ],
                        default="open",
                        max_length=16,
                    ),
                ),
                ("reason", models.TextField()),
                ("evidence", models.JSONField(help_text="A copy of what the flag rests on.")),
                (
                    "evidence_day",
                    models.DateField(
                        help_text="The newest of the patient's days that it rests on."
                    ),
                ),
                ("excess", models.JSONField(help_text="How far each measure is beyond its limit.")),
                (
                    "reviewed_excess",
                    models.JSONField(default=dict, help_text="The same, when last reviewed."),
                ),
                (
                    "priority",
                    models.FloatField(
                        help_text="Orders the worklist: severity first, then excess."
                    ),
                ),
                ("raised_at", models.DateTimeField()),
                ("snoozed_until", models.DateTimeField(blank=True, null=True)),
                ("resolved_at", models.DateTimeField(blank=True, null=True)),
                (
                    "outcome",
                    models.CharField(
                        blank=True,
                        choices=[
                            ("treated", "Treated"),
                            ("no_action_needed", "No Action Needed"),
                            ("false_alarm", "False Alarm"),
                            ("data_corrected", "Its readings were set aside"),
                            ("cleared", "Cleared by itself"),
                        ],
                        max_length=32,
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="CareTeam",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=100, unique=True)),
                (
                    "members",
                    models.ManyToManyField(
                        blank=True, related_name="care_teams", to=settings.AUTH_USER_MODEL
                    ),
                ),
            ],
            options={
                "ordering": ["name"],
            },
        ),
        migrations.CreateModel(
            name="AccessRecord",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("at", models.DateTimeField()),
                ("user", models.CharField(max_length=150)),
                (
                    "action",
                    models.CharField(
                        choices=[("read", "Read"), ("change", "Change")], max_length=8
                    ),
                ),
                ("route", models.CharField(max_length=200)),
                (
                    "patient_number",
                    models.BigIntegerField(db_index=True, help_text="Empty for all.", null=True),
                ),
                (
                    "team",
                    models.ForeignKey(
                        db_constraint=False,
                        null=True,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="patients.careteam",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="FlagEvent",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("at", models.DateTimeField()),
                (
                    "action",
                    models.CharField(
                        choices=[
                            ("raised", "Raised"),
                            ("worsened", "Worsened"),
                            ("revised", "Revised"),
                            ("noted", "Noted"),
                            ("acknowledged", "Acknowledged"),
                            ("snoozed", "Snoozed"),
                            ("resolved", "Resolved"),
                        ],
                        max_length=16,
                    ),
                ),
                ("note", models.TextField(blank=True)),
                (
                    "by",
                    models.ForeignKey(
                        help_text="Empty where a rule acted.",
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "flag",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="history",
                        to="patients.flag",
                    ),
                ),
            ],
            options={
                "ordering": ["pk"],
            },
        ),
        migrations.CreateModel(
            name="Notification",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "key",
                    models.UUIDField(
                        default=uuid.uuid4, help_text="The same on every attempt.", unique=True
                    ),
                ),
                ("event", models.CharField(max_length=16)),
                ("created_at", models.DateTimeField()),
                ("attempts", models.PositiveIntegerField(default=0)),
                ("next_attempt_at", models.DateTimeField()),
                ("sent_at", models.DateTimeField(blank=True, db_index=True, null=True)),
                ("error", models.CharField(blank=True, max_length=100)),
                (
                    "flag",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="notifications",
                        to="patients.flag",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Patient",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("low_pulse", models.PositiveSmallIntegerField(blank=True, null=True)),
                ("high_pulse", models.PositiveSmallIntegerField(blank=True, null=True)),
                ("low_weight_kg", models.FloatField(blank=True, null=True)),
                ("high_weight_kg", models.FloatField(blank=True, null=True)),
                (
                    "rising_mmhg",
                    models.PositiveSmallIntegerField(
                        blank=True,
                        help_text="Forecast above the usual level.",
                        null=True,
                        verbose_name="rising (mmHg)",
                    ),
                ),
                (
                    "weight_gain_kg",
                    models.FloatField(blank=True, help_text="Within 3 days.", null=True),
                ),
                (
                    "silent_days",
                    models.PositiveSmallIntegerField(
                        blank=True, help_text="Days without any reading.", null=True
                    ),
                ),
                (
                    "heat_warning_c",
                    models.FloatField(
                        blank=True,
                        help_text="39.0 if set nowhere.",
                        null=True,
                        verbose_name="heat warning (°C)",
                    ),
                ),
                (
                    "heat_urgent_c",
                    models.FloatField(
                        blank=True,
                        help_text="39.5 if set nowhere.",
                        null=True,
                        verbose_name="heat urgent (°C)",
                    ),
                ),
                (
                    "identifier",
                    models.CharField(
                        help_text="The clinic's own identifier, unique across all care teams.",
                        max_length=64,
                        unique=True,
                        validators=[patients.models.people.validate_identifier],
                    ),
                ),
                (
                    "time_zone",
                    models.CharField(
                        default=patients.models.people.default_time_zone,
                        help_text="Where the patient's days begin and end, such as Europe/London.",
                        max_length=64,
                        validators=[patients.zones.validate_time_zone],
                    ),
                ),
                ("enrolled_at", models.DateTimeField(auto_now_add=True)),
                (
                    "monitoring",
                    models.CharField(
                        choices=[("active", "Active"), ("paused", "Paused"), ("ended", "Ended")],
                        default="active",
                        help_text="Unless active, only dangerous readings are flagged.",
                        max_length=8,
                    ),
                ),
                (
                    "resumed_at",
                    models.DateTimeField(
                        editable=False, help_text="Silence counts from it.", null=True
                    ),
                ),
                ("low_systolic", models.PositiveSmallIntegerField(blank=True, null=True)),
                ("high_systolic", models.PositiveSmallIntegerField(blank=True, null=True)),
                ("high_diastolic", models.PositiveSmallIntegerField(blank=True, null=True)),
                ("severe_systolic", models.PositiveSmallIntegerField(blank=True, null=True)),
                ("severe_diastolic", models.PositiveSmallIntegerField(blank=True, null=True)),
                (
                    "care_plan",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="patients",
                        to="patients.careplan",
                    ),
                ),
                (
                    "team",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="patients",
                        to="patients.careteam",
                    ),
                ),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="Import",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=255, verbose_name="file")),
                ("started_at", models.DateTimeField()),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("running", "Running or interrupted"),
                            ("stored", "Stored"),
                            ("rows_refused", "Rows Refused"),
                            ("file_refused", "File Refused"),
                            ("undone", "Undone"),
                        ],
                        default="running",
                        max_length=16,
                    ),
                ),
                ("error", models.TextField(blank=True, help_text="Why the file was refused.")),
                (
                    "layout",
                    models.JSONField(
                        default=dict, help_text="How the file was read, as text by topic."
                    ),
                ),
                ("new", models.PositiveBigIntegerField(default=0)),
                ("known", models.PositiveBigIntegerField(default=0)),
                ("corrected", models.PositiveBigIntegerField(default=0)),
                ("withdrawn", models.PositiveBigIntegerField(default=0)),
                ("skipped", models.PositiveBigIntegerField(default=0)),
                ("refused", models.PositiveBigIntegerField(default=0)),
                ("enrolled", models.PositiveBigIntegerField(default=0)),
                (
                    "refusals",
                    models.JSONField(
                        default=list, help_text="The first ones, each with line and reason."
                    ),
                ),
                (
                    "notes",
                    models.JSONField(
                        default=list, help_text="Sentences on what was skipped or assumed."
                    ),
                ),
                (
                    "by",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "team",
                    models.ForeignKey(
                        help_text="Whose members may read the report. With none, superusers alone.",
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="imports",
                        to="patients.careteam",
                    ),
                ),
                (
                    "patients",
                    models.ManyToManyField(
                        help_text="With new readings.",
                        related_name="imports",
                        to="patients.patient",
                    ),
                ),
            ],
        ),
        migrations.AddField(
            model_name="flag",
            name="patient",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.CASCADE,
                related_name="flags",
                to="patients.patient",
            ),
        ),
        migrations.CreateModel(
            name="DailySeries",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("measure", models.CharField(max_length=16)),
                ("first_day", models.DateField()),
                (
                    "packed",
                    models.BinaryField(
                        help_text="Little-endian doubles; NaN for a day not measured."
                    ),
                ),
                (
                    "revision",
                    models.PositiveBigIntegerField(default=0, help_text="Grows with every change."),
                ),
                (
                    "patient",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="series",
                        to="patients.patient",
                    ),
                ),
            ],
            options={
                "verbose_name_plural": "daily series",
            },
        ),
        migrations.CreateModel(
            name="Reading",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("measured_at", models.DateTimeField()),
                (
                    "utc_offset_minutes",
                    models.SmallIntegerField(verbose_name="UTC offset in minutes"),
                ),
                ("systolic", models.FloatField(blank=True, null=True)),
                ("diastolic", models.FloatField(blank=True, null=True)),
                ("pulse", models.FloatField(blank=True, null=True)),
                ("weight_kg", models.FloatField(blank=True, null=True, verbose_name="weight (kg)")),
                (
                    "source",
                    models.CharField(
                        choices=[
                            ("file", "File"),
                            ("api", "API"),
                            ("admin", "Admin"),
                            ("synthetic", "Synthetic"),
                        ],
                        max_length=16,
                    ),
                ),
                ("received_at", models.DateTimeField()),
                (
                    "entry",
                    models.CharField(
                        choices=[("device", "Device"), ("typed", "Typed"), ("unknown", "Unknown")],
                        default="unknown",
                        max_length=8,
                    ),
                ),
                (
                    "state",
                    models.CharField(
                        choices=[
                            ("active", "Active"),
                            ("excluded", "Excluded"),
                            ("corrected", "Corrected"),
                            ("moved", "Moved"),
                            ("withdrawn", "Withdrawn by its sender"),
                            ("undone", "Import undone"),
                        ],
                        default="active",
                        max_length=16,
                    ),
                ),
                (
                    "external_id",
                    models.CharField(
                        blank=True,
                        help_text="The sender's name for it, by which it is corrected.",
                        max_length=255,
                    ),
                ),
                (
                    "imported_by",
                    models.ForeignKey(
                        blank=True,
                        db_index=False,
                        null=True,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="readings",
                        to="patients.import",
                    ),
                ),
                (
                    "patient",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="readings",
                        to="patients.patient",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="ReadingChange",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("at", models.DateTimeField()),
                (
                    "state",
                    models.CharField(
                        choices=[
                            ("active", "Active"),
                            ("excluded", "Excluded"),
                            ("corrected", "Corrected"),
                            ("moved", "Moved"),
                            ("withdrawn", "Withdrawn by its sender"),
                            ("undone", "Import undone"),
                        ],
                        max_length=16,
                        verbose_name="became",
                    ),
                ),
                ("reason", models.TextField()),
                (
                    "by",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "reading",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="changes",
                        to="patients.reading",
                    ),
                ),
                (
                    "replaced_by",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="+",
                        to="patients.reading",
                    ),
                ),
            ],
            options={
                "ordering": ["pk"],
            },
        ),
        migrations.CreateModel(
            name="Recording",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=100)),
                (
                    "kind",
                    models.CharField(
                        choices=[("core", "Core temperature"), ("beats", "Beat by beat")],
                        max_length=8,
                    ),
                ),
                (
                    "start",
                    models.DateTimeField(
                        blank=True, help_text="The time of second 0, if known.", null=True
                    ),
                ),
                ("samples", models.PositiveIntegerField(default=0)),
                ("last_second", models.FloatField(default=0)),
                ("features", models.JSONField(default=list)),
                ("packed", models.BinaryField()),
                (
                    "revision",
                    models.PositiveBigIntegerField(default=0, help_text="Grows with every change."),
                ),
                ("received_at", models.DateTimeField(help_text="When samples were last added.")),
                (
                    "patient",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="recordings",
                        to="patients.patient",
                    ),
                ),
            ],
        ),
        migrations.AddIndex(
            model_name="flag",
            index=models.Index(
                condition=models.Q(("status", "resolved"), _negated=True),
                fields=["-priority", "id"],
                name="worklist_order",
            ),
        ),
        migrations.AddConstraint(
            model_name="flag",
            constraint=models.UniqueConstraint(
                condition=models.Q(("status", "resolved"), _negated=True),
                fields=("patient", "kind"),
                name="one_live_flag_per_kind",
            ),
        ),
        migrations.AddConstraint(
            model_name="dailyseries",
            constraint=models.UniqueConstraint(
                fields=("patient", "measure"), name="one_series_per_measure"
            ),
        ),
        migrations.AddIndex(
            model_name="reading",
            index=models.Index(
                condition=models.Q(("external_id", ""), _negated=True),
                fields=["patient", "external_id"],
                name="reading_by_external_id",
            ),
        ),
        migrations.AddConstraint(
            model_name="reading",
            constraint=models.UniqueConstraint(
                models.F("patient"),
                models.F("measured_at"),
                django.db.models.functions.comparison.Coalesce("systolic", 0.0),
                django.db.models.functions.comparison.Coalesce("diastolic", 0.0),
                django.db.models.functions.comparison.Coalesce("pulse", 0.0),
                django.db.models.functions.comparison.Coalesce("weight_kg", 0.0),
                name="reading_stored_once",
            ),
        ),
        migrations.AddConstraint(
            model_name="recording",
            constraint=models.UniqueConstraint(
                fields=("patient", "name", "kind"), name="recording_once"
            ),
        ),
    ]
