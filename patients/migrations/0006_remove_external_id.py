from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [("patients", "0005_versions_from_external_ids")]

    operations = [
        migrations.RemoveIndex(model_name="reading", name="reading_by_external_id"),
        migrations.RemoveField(model_name="reading", name="external_id"),
    ]
