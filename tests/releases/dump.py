"""Keep today's format: `python -m tests.releases.dump`, once for each release that changes it."""

import gzip
import json
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

from tests.processes import Site
from tests.servers import Postgres
from tests.telehealth.cluster.conftest import NIGHT, load

FOLDER = Path(__file__).parent
EXPORTS = ("readings", "forecasts", "flags")
OBSERVATION = {
    "resourceType": "Observation",
    "id": "kept",
    "status": "final",
    "subject": {"reference": "Patient/synthetic-003"},
    "effectiveDateTime": f"{NIGHT}T05:00:00Z",
    "code": {"coding": [{"system": "http://loinc.org", "code": "8480-6"}]},
    "valueQuantity": {"value": 131.5, "code": "mm[Hg]"},
}
ROSTER = "patient,name,birth_date,high_systolic\nsynthetic-004,Synthetic Patient,1950-02-03,140\n"
MARKED = f"patient,measured_at,spo2,irregular,note\nsynthetic-004,{NIGHT}T04:00Z,86,yes,dizzy\n"
# An event, a drug, a reading in the inbox, and an undo that nobody has begun.
BY_HAND = f"""
import datetime
from django.utils import timezone
from patients.care import events, medications
from patients.curation import states, undoing
from patients.formats.json_rows import parse_json_rows
from patients.ingest.inbox import keep_for_unknown
by, now, day = User.objects.get(), timezone.now(), datetime.date.fromisoformat("{NIGHT}")
patient = Patient.objects.get(identifier="synthetic-004")
events.record_event(patient, kind="medication_change", day=day, text="More", by=by, now=now)
medications.change_medication(patient, name="Synthetic", dose="5 mg", day=day, by=by, now=now)
stray = {{"measured_at": now.isoformat(), "systolic": 225, "diastolic": 125}}
keep_for_unknown(parse_json_rows([stray], patient="nobody", source="hub"), by=by, now=now)
undoing.create_undo_job(Import.objects.latest("pk"), states.ChangeReason(by, "The wrong file", now))
"""
# What no export shows of a forecast.
INSIDE_FORECASTS = """
import json
rows = Forecast.objects.order_by("pk")
print(json.dumps([[each.parts, each.explanation, each.similar] for each in rows]))
"""
# What was first stored by 0.4.0, and is in no export.
UNEXPORTED = """
import json
print(json.dumps({
    "precedents": list(Forecast.objects.order_by("pk").values_list("precedents", flat=True)),
    "drugs": list(Event.objects.exclude(drug="").values_list("drug", "dose")),
    "inbox": list(UnmatchedReading.objects.values_list("identifier", "values")),
    "recordings": list(RecordingState.objects.order_by("pk").values_list("value", "last_hour")),
}))
"""


def shell(site, code):
    return site.run("shell", "--verbosity", 0, "--command", code).stdout


def fill(site):
    load(site, patients=5)
    site.run("import_readings", "/dev/stdin", stdin=json.dumps(OBSERVATION))
    site.run("import_patients", "/dev/stdin", stdin=ROSTER)
    site.run("import_readings", "/dev/stdin", stdin=MARKED)
    site.run("add_steward", "steward", "--team", "north")
    # The nights that follow the upgrade must score this one's forecasts.
    site.run("nightly", "--as-of", NIGHT)
    shell(site, BY_HAND)
    inside = json.loads(shell(site, INSIDE_FORECASTS))
    hidden = {"inside_forecasts": inside, "unexported": json.loads(shell(site, UNEXPORTED))}
    return {what: site.export(what) for what in EXPORTS} | hidden


def dump(folder, server):
    target = FOLDER / version("telehealth")
    target.mkdir()
    embedded, served = Site(folder), Site(folder, server.new_database())
    exports = {"sqlite": fill(embedded), "postgresql": fill(served)}
    with closing(sqlite3.connect(embedded.home / "telehealth.sqlite3")) as database:
        (target / "sqlite.sql.gz").write_bytes(
            gzip.compress("\n".join(database.iterdump()).encode())
        )
    command = [server.programs / "pg_dump", "-Fc", "-f", target / "postgresql.dump"]
    subprocess.run([*command, served.env["DATABASE_URL"]], check=True)
    (target / "exports.json.gz").write_bytes(gzip.compress(json.dumps(exports).encode()))


if __name__ == "__main__":
    postgres = Postgres()
    try:
        with tempfile.TemporaryDirectory() as scratch:
            dump(Path(scratch), postgres)
    finally:
        postgres.stop()
