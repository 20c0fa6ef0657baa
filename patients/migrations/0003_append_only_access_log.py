from django.apps.registry import Apps
from django.db import migrations
from django.db.backends.base.schema import BaseDatabaseSchemaEditor

CHANGES = ("UPDATE", "DELETE")
REFUSAL = "The access log is append-only"


def protect(apps: Apps, editor: BaseDatabaseSchemaEditor) -> None:
    """SQLite drops these whenever a migration rebuilds the table, so call this again then."""
    action = f"BEGIN SELECT RAISE(ABORT, '{REFUSAL}'); END"
    if editor.connection.vendor == "postgresql":
        editor.execute(
            "CREATE OR REPLACE FUNCTION refuse_access_log_change() RETURNS trigger "
            f"LANGUAGE plpgsql AS $$ BEGIN RAISE EXCEPTION '{REFUSAL}'; END $$"
        )
        action = "EXECUTE FUNCTION refuse_access_log_change()"
    for change in CHANGES:
        editor.execute(
            f"CREATE TRIGGER access_log_no_{change.lower()} BEFORE {change} "
            f"ON patients_accessrecord FOR EACH ROW {action}"
        )


def unprotect(apps: Apps, editor: BaseDatabaseSchemaEditor) -> None:
    table = " ON patients_accessrecord" if editor.connection.vendor == "postgresql" else ""
    for change in CHANGES:
        editor.execute(f"DROP TRIGGER IF EXISTS access_log_no_{change.lower()}{table}")


class Migration(migrations.Migration):
    dependencies = [("patients", "0002_guideline_care_plans")]
    operations = [migrations.RunPython(protect, unprotect)]
