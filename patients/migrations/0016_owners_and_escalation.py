import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("patients", "0015_rhythm_limits_and_plan_methods"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.AddField(
            model_name="careplan",
            name="escalate_minutes",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="To acknowledge an urgent flag; 0 is off. 60 if set nowhere.",
                null=True,
                verbose_name="escalate minutes",
            ),
        ),
        migrations.AddField(
            model_name="flag",
            name="escalated_at",
            field=models.DateTimeField(blank=True, help_text="Until it is reviewed.", null=True),
        ),
        migrations.AddField(
            model_name="flag",
            name="owner",
            field=models.ForeignKey(
                blank=True,
                null=True,
                on_delete=django.db.models.deletion.SET_NULL,
                related_name="+",
                to=settings.AUTH_USER_MODEL,
            ),
        ),
        migrations.AddField(
            model_name="flag",
            name="unanswered_since",
            field=models.DateTimeField(
                help_text="While it is urgent and awaits a review.", null=True
            ),
        ),
        migrations.AddField(
            model_name="patient",
            name="escalate_minutes",
            field=models.PositiveSmallIntegerField(
                blank=True,
                help_text="To acknowledge an urgent flag; 0 is off. 60 if set nowhere.",
                null=True,
                verbose_name="escalate minutes",
            ),
        ),
        migrations.AlterField(
            model_name="flagevent",
            name="action",
            field=models.CharField(
                choices=[
                    ("raised", "Raised"),
                    ("worsened", "Worsened"),
                    ("revised", "Revised"),
                    ("noted", "Noted"),
                    ("assigned", "Assigned"),
                    ("escalated", "Escalated"),
                    ("acknowledged", "Acknowledged"),
                    ("snoozed", "Snoozed"),
                    ("resolved", "Resolved"),
                ],
                max_length=16,
            ),
        ),
        migrations.AddIndex(
            model_name="flag",
            index=models.Index(
                condition=models.Q(("escalated_at", None), ("unanswered_since__isnull", False)),
                fields=["unanswered_since"],
                name="may_escalate",
            ),
        ),
    ]
