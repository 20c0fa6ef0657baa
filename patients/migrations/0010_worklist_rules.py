import django.db.models.deletion
import django.db.models.functions.comparison
from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("patients", "0009_recordings_in_pieces"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Sighting",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("revision", models.PositiveIntegerField()),
            ],
        ),
        migrations.RemoveConstraint(
            model_name="reading",
            name="reading_stored_once",
        ),
        migrations.AddField(
            model_name="careplan",
            name="falling_mmhg",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="Below the usual level; 0 is off. 15 if set nowhere.",
                null=True,
                verbose_name="falling (mmHg)",
            ),
        ),
        migrations.AddField(
            model_name="careplan",
            name="fast_pulse",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="One reading above this is a warning. 130 if set nowhere.",
                null=True,
                verbose_name="fast pulse",
            ),
        ),
        migrations.AddField(
            model_name="careplan",
            name="high_hours_apart",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="Two high readings this far apart are enough, as in pregnancy; 0 is off.",
                null=True,
                verbose_name="high hours apart",
            ),
        ),
        migrations.AddField(
            model_name="careplan",
            name="irregular_days",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="Marked days among the last 7 measured; 0 is off. 3 if set nowhere.",
                null=True,
                verbose_name="irregular days",
            ),
        ),
        migrations.AddField(
            model_name="careplan",
            name="low_diastolic",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="One reading below this is a warning. 40 if set nowhere.",
                null=True,
                verbose_name="low diastolic",
            ),
        ),
        migrations.AddField(
            model_name="careplan",
            name="low_spo2",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="One reading below this is a warning. 92 if set nowhere.",
                null=True,
                verbose_name="low spo2",
            ),
        ),
        migrations.AddField(
            model_name="careplan",
            name="severe_fast_pulse",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="One reading at or above this is urgent. 150 if set nowhere.",
                null=True,
                verbose_name="severe fast pulse",
            ),
        ),
        migrations.AddField(
            model_name="careplan",
            name="severe_low_spo2",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="One reading below this is urgent. 88 if set nowhere.",
                null=True,
                verbose_name="severe low spo2",
            ),
        ),
        migrations.AddField(
            model_name="careplan",
            name="severe_low_systolic",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="One reading this low is urgent. By default 10 under low systolic.",
                null=True,
                verbose_name="severe low systolic",
            ),
        ),
        migrations.AddField(
            model_name="careplan",
            name="severe_slow_pulse",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="One reading at or below this is urgent. 35 if set nowhere.",
                null=True,
                verbose_name="severe slow pulse",
            ),
        ),
        migrations.AddField(
            model_name="careplan",
            name="slow_pulse",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="One reading below this is a warning. 40 if set nowhere.",
                null=True,
                verbose_name="slow pulse",
            ),
        ),
        migrations.AddField(
            model_name="careplan",
            name="weight_gain_week_kg",
            field=models.FloatField(
                blank=True,
                help_text="Within a week. If set nowhere, 15% over the limit for 3 days.",
                null=True,
                verbose_name="weight gain week kg",
            ),
        ),
        migrations.AddField(
            model_name="flag",
            name="awaits_follow_up",
            field=models.BooleanField(default=False),
        ),
        migrations.AddField(
            model_name="flag",
            name="evidence_at",
            field=models.DateTimeField(
                help_text="When its newest evidence was measured.", null=True
            ),
        ),
        migrations.AddField(
            model_name="flag",
            name="follow_up_on",
            field=models.DateField(
                blank=True,
                help_text="When it returns, unless the pressure has come down.",
                null=True,
            ),
        ),
        migrations.AddField(
            model_name="flag",
            name="is_new",
            field=models.BooleanField(
                default=True, help_text="Or worse; else it is being followed.", verbose_name="new"
            ),
        ),
        migrations.AddField(
            model_name="flag",
            name="news_on",
            field=models.DateField(
                help_text="The night on which it was raised or got worse.", null=True
            ),
        ),
        migrations.AddField(
            model_name="flag",
            name="revision",
            field=models.PositiveIntegerField(
                default=1, help_text="Grows each time it gets worse."
            ),
        ),
        migrations.AddField(
            model_name="patient",
            name="earlier_zones",
            field=models.JSONField(
                default=list,
                editable=False,
                help_text="Oldest first, each as [its last instant, zone].",
            ),
        ),
        migrations.AddField(
            model_name="patient",
            name="falling_mmhg",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="Below the usual level; 0 is off. 15 if set nowhere.",
                null=True,
                verbose_name="falling (mmHg)",
            ),
        ),
        migrations.AddField(
            model_name="patient",
            name="fast_pulse",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="One reading above this is a warning. 130 if set nowhere.",
                null=True,
                verbose_name="fast pulse",
            ),
        ),
        migrations.AddField(
            model_name="patient",
            name="high_hours_apart",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="Two high readings this far apart are enough, as in pregnancy; 0 is off.",
                null=True,
                verbose_name="high hours apart",
            ),
        ),
        migrations.AddField(
            model_name="patient",
            name="irregular_days",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="Marked days among the last 7 measured; 0 is off. 3 if set nowhere.",
                null=True,
                verbose_name="irregular days",
            ),
        ),
        migrations.AddField(
            model_name="patient",
            name="low_diastolic",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="One reading below this is a warning. 40 if set nowhere.",
                null=True,
                verbose_name="low diastolic",
            ),
        ),
        migrations.AddField(
            model_name="patient",
            name="low_spo2",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="One reading below this is a warning. 92 if set nowhere.",
                null=True,
                verbose_name="low spo2",
            ),
        ),
        migrations.AddField(
            model_name="patient",
            name="paused_until",
            field=models.DateField(blank=True, help_text="A pause's last day.", null=True),
        ),
        migrations.AddField(
            model_name="patient",
            name="severe_fast_pulse",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="One reading at or above this is urgent. 150 if set nowhere.",
                null=True,
                verbose_name="severe fast pulse",
            ),
        ),
        migrations.AddField(
            model_name="patient",
            name="severe_low_spo2",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="One reading below this is urgent. 88 if set nowhere.",
                null=True,
                verbose_name="severe low spo2",
            ),
        ),
        migrations.AddField(
            model_name="patient",
            name="severe_low_systolic",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="One reading this low is urgent. By default 10 under low systolic.",
                null=True,
                verbose_name="severe low systolic",
            ),
        ),
        migrations.AddField(
            model_name="patient",
            name="severe_slow_pulse",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="One reading at or below this is urgent. 35 if set nowhere.",
                null=True,
                verbose_name="severe slow pulse",
            ),
        ),
        migrations.AddField(
            model_name="patient",
            name="slow_pulse",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="One reading below this is a warning. 40 if set nowhere.",
                null=True,
                verbose_name="slow pulse",
            ),
        ),
        migrations.AddField(
            model_name="patient",
            name="weight_gain_week_kg",
            field=models.FloatField(
                blank=True,
                help_text="Within a week. If set nowhere, 15% over the limit for 3 days.",
                null=True,
                verbose_name="weight gain week kg",
            ),
        ),
        migrations.AddField(
            model_name="reading",
            name="irregular",
            field=models.BooleanField(
                db_default=False,
                default=False,
                help_text="The cuff's mark.",
                verbose_name="irregular beat",
            ),
        ),
        migrations.AddField(
            model_name="reading",
            name="is_stray",
            field=models.BooleanField(
                db_default=False,
                default=False,
                help_text="Far from its neighbours, so flags pass over it.",
                verbose_name="someone else's weight?",
            ),
        ),
        migrations.AddField(
            model_name="reading",
            name="note",
            field=models.TextField(
                blank=True, db_default="", default="", help_text="The patient's own words."
            ),
        ),
        migrations.AddField(
            model_name="reading",
            name="spo2",
            field=models.FloatField(blank=True, null=True, verbose_name="oxygen saturation (%)"),
        ),
        migrations.AlterField(
            model_name="careplan",
            name="heat_urgent_c",
            field=models.FloatField(
                blank=True,
                help_text="Core temperature. 39.5 if set nowhere.",
                null=True,
                verbose_name="heat urgent (°C)",
            ),
        ),
        migrations.AlterField(
            model_name="careplan",
            name="heat_warning_c",
            field=models.FloatField(
                blank=True,
                help_text="Core temperature. 39 if set nowhere.",
                null=True,
                verbose_name="heat warning (°C)",
            ),
        ),
        migrations.AlterField(
            model_name="careplan",
            name="high_pulse",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="A mean above this is flagged.",
                null=True,
                verbose_name="high pulse",
            ),
        ),
        migrations.AlterField(
            model_name="careplan",
            name="high_weight_kg",
            field=models.FloatField(
                blank=True,
                help_text="A mean above this is flagged.",
                null=True,
                verbose_name="high weight kg",
            ),
        ),
        migrations.AlterField(
            model_name="careplan",
            name="low_pulse",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="A mean below this is flagged.",
                null=True,
                verbose_name="low pulse",
            ),
        ),
        migrations.AlterField(
            model_name="careplan",
            name="low_weight_kg",
            field=models.FloatField(
                blank=True,
                help_text="A mean below this is flagged.",
                null=True,
                verbose_name="low weight kg",
            ),
        ),
        migrations.AlterField(
            model_name="careplan",
            name="rising_mmhg",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="Above the usual level.",
                null=True,
                verbose_name="rising (mmHg)",
            ),
        ),
        migrations.AlterField(
            model_name="careplan",
            name="silent_days",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="Without a measure that is expected.",
                null=True,
                verbose_name="silent days",
            ),
        ),
        migrations.AlterField(
            model_name="careplan",
            name="weight_gain_kg",
            field=models.FloatField(
                blank=True, help_text="Within 3 days.", null=True, verbose_name="weight gain kg"
            ),
        ),
        migrations.AlterField(
            model_name="flag",
            name="priority",
            field=models.FloatField(
                help_text="Orders the worklist: severity, then new, then danger."
            ),
        ),
        migrations.AlterField(
            model_name="flag",
            name="reviewed_excess",
            field=models.JSONField(
                default=dict, help_text="The same, when it was last news or reviewed."
            ),
        ),
        migrations.AlterField(
            model_name="patient",
            name="heat_urgent_c",
            field=models.FloatField(
                blank=True,
                help_text="Core temperature. 39.5 if set nowhere.",
                null=True,
                verbose_name="heat urgent (°C)",
            ),
        ),
        migrations.AlterField(
            model_name="patient",
            name="heat_warning_c",
            field=models.FloatField(
                blank=True,
                help_text="Core temperature. 39 if set nowhere.",
                null=True,
                verbose_name="heat warning (°C)",
            ),
        ),
        migrations.AlterField(
            model_name="patient",
            name="high_pulse",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="A mean above this is flagged.",
                null=True,
                verbose_name="high pulse",
            ),
        ),
        migrations.AlterField(
            model_name="patient",
            name="high_weight_kg",
            field=models.FloatField(
                blank=True,
                help_text="A mean above this is flagged.",
                null=True,
                verbose_name="high weight kg",
            ),
        ),
        migrations.AlterField(
            model_name="patient",
            name="low_pulse",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="A mean below this is flagged.",
                null=True,
                verbose_name="low pulse",
            ),
        ),
        migrations.AlterField(
            model_name="patient",
            name="low_weight_kg",
            field=models.FloatField(
                blank=True,
                help_text="A mean below this is flagged.",
                null=True,
                verbose_name="low weight kg",
            ),
        ),
        migrations.AlterField(
            model_name="patient",
            name="monitoring",
            field=models.CharField(
                choices=[
                    ("active", "Active"),
                    ("paused", "Paused"),
                    ("ended", "Ended"),
                    ("deceased", "Deceased"),
                ],
                default="active",
                help_text="Paused or ended, only dangerous readings are flagged. "
                "Deceased, nothing is.",
                max_length=8,
            ),
        ),
        migrations.AlterField(
            model_name="patient",
            name="rising_mmhg",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="Above the usual level.",
                null=True,
                verbose_name="rising (mmHg)",
            ),
        ),
        migrations.AlterField(
            model_name="patient",
            name="silent_days",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="Without a measure that is expected.",
                null=True,
                verbose_name="silent days",
            ),
        ),
        migrations.AlterField(
            model_name="patient",
            name="weight_gain_kg",
            field=models.FloatField(
                blank=True, help_text="Within 3 days.", null=True, verbose_name="weight gain kg"
            ),
        ),
        migrations.AlterField(
            model_name="reading",
            name="state",
            field=models.CharField(
                choices=[
                    ("active", "Active"),
                    ("excluded", "Excluded"),
                    ("corrected", "Corrected"),
                    ("moved", "Moved"),
                    ("withdrawn", "Withdrawn by its sender"),
                    ("undone", "Import undone"),
                    ("misdated", "Its date cannot be right"),
                ],
                default="active",
                max_length=16,
            ),
        ),
        migrations.AlterField(
            model_name="readingchange",
            name="state",
            field=models.CharField(
                choices=[
                    ("active", "Active"),
                    ("excluded", "Excluded"),
                    ("corrected", "Corrected"),
                    ("moved", "Moved"),
                    ("withdrawn", "Withdrawn by its sender"),
                    ("undone", "Import undone"),
                    ("misdated", "Its date cannot be right"),
                ],
                max_length=16,
                verbose_name="became",
            ),
        ),
        migrations.AddIndex(
            model_name="reading",
            index=models.Index(
                condition=models.Q(
                    ("irregular", True), models.Q(("note", ""), _negated=True), _connector="OR"
                ),
                fields=["patient", "measured_at"],
                name="remarked",
            ),
        ),
        migrations.AddIndex(
            model_name="reading",
            index=models.Index(
                condition=models.Q(("is_stray", True)), fields=["patient"], name="strays"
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
                django.db.models.functions.comparison.Coalesce("spo2", 0.0),
                name="reading_stored_once",
            ),
        ),
        migrations.AddField(
            model_name="sighting",
            name="flag",
            field=models.ForeignKey(
                db_constraint=False,
                db_index=False,
                on_delete=django.db.models.deletion.CASCADE,
                related_name="sightings",
                to="patients.flag",
            ),
        ),
        migrations.AddField(
            model_name="sighting",
            name="user",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.CASCADE,
                related_name="+",
                to=settings.AUTH_USER_MODEL,
            ),
        ),
        migrations.AddConstraint(
            model_name="sighting",
            constraint=models.UniqueConstraint(fields=("flag", "user"), name="sighting_once"),
        ),
    ]
