"""Names and ranks that were stored on the readings themselves."""

from tests.patients.ingest.importing import ndjson, pressure

STORE = """
from django.db import connection
from django.db.migrations.loader import MigrationLoader
from django.utils import timezone

old = MigrationLoader(connection).project_state(("patients", "0004_versions")).apps
team = old.get_model("patients", "CareTeam").objects.create(name="north")
plan = old.get_model("patients", "CarePlan").objects.first()
ada = team.patients.create(identifier="ada", care_plan=plan)
for name, state, systolic in [
    ("kept", "active", 120),
    ("revised", "corrected", 121),
    ("revised#revised 0000000002", "active", 122),
    ("gone#withdrawn", "withdrawn", 123),
    ("early#withdrawn", "withdrawn", None),
]:
    ada.readings.create(
        external_id=f"Observation/{name}",
        state=state,
        systolic=systolic,
        diastolic=systolic and 80,
        measured_at="2026-03-04T07:30Z",
        utc_offset_minutes=60,
        received_at=timezone.now(),
    )
"""


def test_versions_go_on_as_before_the_upgrade(site):
    site.run("migrate", "patients", "0004")
    site.run("shell", "--command", STORE)
    site.run("migrate")
    sent = ndjson(
        pressure(120, id="kept"),
        pressure(130, id="kept", status="corrected"),
        pressure(121, id="revised"),
        pressure(122, id="revised", meta={"versionId": "2"}),
        pressure(123, id="gone"),
        pressure(124, id="early"),
    )

    done = site.run("import_readings", "/dev/stdin", stdin=sent)

    assert "1 new, 4 already known, 1 corrected, 0 withdrawn, 1 skipped" in done.stdout
    assert sorted(row["systolic"] for row in site.export("readings")) == ["122", "130"]
