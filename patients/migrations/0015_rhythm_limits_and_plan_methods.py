from django.apps.registry import Apps
from django.db import migrations, models
from django.db.backends.base.schema import BaseDatabaseSchemaEditor

BUILT_IN_PLANS = ("esh-nice", "acc-aha", "pregnancy", "heart-failure")


def move_plans(apps: Apps, editor: BaseDatabaseSchemaEditor) -> None:
    """A plan whose rule a clinic chose goes on warning as it did."""
    plans = apps.get_model("patients", "CarePlan").objects
    plans.update(heat_method="direct")
    untouched = plans.filter(code__in=BUILT_IN_PLANS, heat_rule="model_interval")
    untouched.update(heat_method="damped", heat_rule="approach")


def move_back(apps: Apps, editor: BaseDatabaseSchemaEditor) -> None:
    plans = apps.get_model("patients", "CarePlan").objects
    plans.filter(heat_rule="approach").update(heat_rule="model_interval")


class Migration(migrations.Migration):
    dependencies = [
        ("patients", "0014_sittings_for_existing_sites"),
    ]

    operations = [
        migrations.AddField(
            model_name="careplan",
            name="beat_method",
            field=models.CharField(
                choices=[
                    ("blend", "blend"),
                    ("mf_kf", "mf_kf"),
                    ("sf_kf", "sf_kf"),
                    ("mean10", "mean10"),
                    ("last", "last"),
                ],
                default="blend",
                max_length=16,
            ),
        ),
        migrations.AddField(
            model_name="careplan",
            name="beat_settings",
            field=models.JSONField(
                blank=True,
                default=dict,
                help_text='Those that are not the default, as in {"order": 5}.',
            ),
        ),
        migrations.AddField(
            model_name="careplan",
            name="heat_horizon_minutes",
            field=models.PositiveSmallIntegerField(
                choices=[(10, "10"), (15, "15"), (20, "20"), (25, "25"), (30, "30")], default=20
            ),
        ),
        migrations.AddField(
            model_name="careplan",
            name="heat_method",
            field=models.CharField(
                choices=[
                    ("damped", "damped"),
                    ("direct", "direct"),
                    ("ar5", "ar5"),
                    ("butterworth_ar", "butterworth_ar"),
                    ("last", "last"),
                ],
                default="damped",
                max_length=16,
            ),
        ),
        migrations.AddField(
            model_name="careplan",
            name="rhythm_high_bpm",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="Sustained in a beat recording; 0 is off. 150 if set nowhere.",
                null=True,
                verbose_name="rhythm high bpm",
            ),
        ),
        migrations.AddField(
            model_name="careplan",
            name="rhythm_low_bpm",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="Sustained in a beat recording; 0 is off. 40 if set nowhere.",
                null=True,
                verbose_name="rhythm low bpm",
            ),
        ),
        migrations.AddField(
            model_name="careplan",
            name="rhythm_pause_s",
            field=models.FloatField(
                blank=True,
                help_text="Between two beats of a recording; 0 is off. 3 if set nowhere.",
                null=True,
                verbose_name="rhythm pause s",
            ),
        ),
        migrations.AddField(
            model_name="patient",
            name="rhythm_high_bpm",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="Sustained in a beat recording; 0 is off. 150 if set nowhere.",
                null=True,
                verbose_name="rhythm high bpm",
            ),
        ),
        migrations.AddField(
            model_name="patient",
            name="rhythm_low_bpm",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="Sustained in a beat recording; 0 is off. 40 if set nowhere.",
                null=True,
                verbose_name="rhythm low bpm",
            ),
        ),
        migrations.AddField(
            model_name="patient",
            name="rhythm_pause_s",
            field=models.FloatField(
                blank=True,
                help_text="Between two beats of a recording; 0 is off. 3 if set nowhere.",
                null=True,
                verbose_name="rhythm pause s",
            ),
        ),
        migrations.AlterField(
            model_name="careplan",
            name="heat_rule",
            field=models.CharField(
                choices=[
                    ("approach", "Approach: the forecast nears the limit"),
                    ("model_interval", "Model + interval: misses least, and warns very often"),
                    ("sprt", "SPRT"),
                    ("model", "Model alone"),
                    ("median", "Median of five"),
                ],
                default="approach",
                max_length=16,
            ),
        ),
        migrations.RunPython(move_plans, move_back),
    ]
