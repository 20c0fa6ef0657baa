"""The forecasts' JSON columns become bytes. What they hold stays JSON, which is still read."""

from typing import Any

from django.db import migrations, models

import forecasting.fields

COLUMNS = ("columns", "explanation", "parts", "similar")


def to_bytes(apps: Any, schema_editor: Any) -> None:
    """All four at once: each `AlterField` would copy the largest table of all."""
    if schema_editor.connection.vendor == "postgresql":
        changes = (
            f"""ALTER "{name}" TYPE bytea USING convert_to("{name}"::text, 'UTF8')"""
            for name in COLUMNS
        )
        schema_editor.execute(f"ALTER TABLE forecasting_forecast {', '.join(changes)}")
        return
    # SQLite makes the table anew, with every column as the model now has it.
    model, before = apps.get_model("forecasting", "Forecast"), models.JSONField()
    before.set_attributes_from_name("similar")
    before.model = model
    schema_editor.alter_field(model, before, model._meta.get_field("similar"))
    casts = ", ".join(f'"{name}" = CAST("{name}" AS BLOB)' for name in COLUMNS)
    schema_editor.execute(f"UPDATE forecasting_forecast SET {casts}")


class Migration(migrations.Migration):
    dependencies = [("forecasting", "0001_initial")]

    operations = [
        migrations.CreateModel(
            name="Donor",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "owner",
                    models.BigIntegerField(
                        db_index=True, help_text="The patient's key before any merge."
                    ),
                ),
                ("measure", models.CharField(max_length=16)),
                ("first_day", models.DateField()),
                ("packed", models.BinaryField(help_text="Little-endian doubles, deflated.")),
                ("last_night", models.DateField(help_text="The latest that may refer to it.")),
            ],
        ),
        migrations.SeparateDatabaseAndState(
            state_operations=[
                migrations.AlterField(
                    model_name="forecast",
                    name="columns",
                    field=forecasting.fields.CompactField(
                        default=dict, help_text="Value and bounds, each a list by day."
                    ),
                ),
                migrations.AlterField(
                    model_name="forecast",
                    name="explanation",
                    field=forecasting.fields.CompactField(default=dict),
                ),
                migrations.AlterField(
                    model_name="forecast",
                    name="parts",
                    field=forecasting.fields.CompactField(
                        default=dict, help_text="What a blend was made of, to score it."
                    ),
                ),
                migrations.AlterField(
                    model_name="forecast",
                    name="similar",
                    field=forecasting.fields.SimilarField(default=list),
                ),
            ]
        ),
        migrations.RunPython(to_bytes),
        migrations.AddIndex(
            model_name="forecast",
            index=models.Index(
                condition=models.Q(("similar__gte", b"[{")),
                fields=["id"],
                name="forecast_with_copies",
            ),
        ),
    ]
