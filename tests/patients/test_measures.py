"""The recipe in docs/developer/extending.md, followed on a copy of the source."""

import pickle
import shutil
from pathlib import Path

import pytest

from patients.measures import Values
from tests.processes import Site

ROOT = Path(__file__).parents[2]
ROW = """    "glucose": Measure(
        "Glucose", "mmol/L", (1, 50), {"mmoll": 1}, Codes("15074-8", "", ""),
        limits=(), typical_noise=1.0, notable_change=1.0, decimals=1,
    ),
}


MEASURES = """
PROGRAM = """
import io
from django.core.management import call_command
from patients.measures import Values
from patients.models import DailySeries, Reading
from patients.security.roles import Role, add_user
from rest_framework.test import APIClient

call_command("makemigrations", "patients", verbosity=0)
call_command("migrate", verbosity=0)
for name in ("wide.csv", "long.csv"):
    call_command("import_readings", name, patient="ada", team="north", stdout=io.StringIO())
api = APIClient(SERVER_NAME="localhost")
api.force_authenticate(add_user("nurse", role=Role.CLINICIAN, team="north"))
for version in (1, 2):
    row = {"measured_at": "2024-03-04T08:00Z", "glucose": 7 + version, "version": version}
    api.post("/api/v1/patients/ada/readings/", [row | {"external_id": "a"}], format="json")
served = api.get("/fhir/Observation?code=15074-8&_sort=date").json()["entry"]
assert [each["resource"]["valueQuantity"]["value"] for each in served] == [5.5, 6, 7, 9], served

first = Reading.objects.earliest("measured_at").values
systolic, diastolic, pulse, weight_kg, spo2 = first
assert (systolic, first.glucose, first._replace(pulse=60).glucose) == (120, 5.5, 5.5)
assert first != Values(120, 80) and first == Values(120, 80, glucose=5.5)
assert DailySeries.objects.filter(measure="glucose").exists()
call_command("export", "readings")
"""


def test_values_are_still_a_tuple_of_five():
    values = Values(120, 80, spo2=97)
    assert values == pickle.loads(pickle.dumps(values)) == (120, 80, None, None, 97)
    assert values._replace(pulse=60) == Values(120, 80, 60, None, 97) != values
    with pytest.raises(TypeError, match="one value for each"):
        Values(sistolic=120)


def test_a_sixth_measure_is_carried_everywhere_and_breaks_no_unpacking(tmp_path):
    site = Site(tmp_path)
    site.migrate()
    # The copy is found first, as the command runs in its folder.
    shutil.copytree(ROOT / "patients", tmp_path / "patients")

    def edit(path, old, new):
        file = tmp_path / "patients" / path
        assert old in file.read_text("utf-8")
        file.write_text(file.read_text("utf-8").replace(old, new, 1), "utf-8")

    edit("measures.py", "}\n\n\nMEASURES = ", ROW)
    field = "    glucose = models.FloatField(null=True, blank=True)\n"
    edit("models/readings.py", "    irregular = ", f"{field}    irregular = ")
    edit("formats/vocabulary.toml", "\nspo2 = [", '\nglucose = ["glucose"]\nspo2 = [')
    (tmp_path / "wide.csv").write_text(
        "date,sys,dia,glucose\n2024-03-01,120,80,5.5\n2024-03-02,,,6\n"
    )
    (tmp_path / "long.csv").write_text("date,type,value\n2024-03-03,glucose,7\n")

    exported = site.run("shell", "--no-imports", "-c", PROGRAM, PYTHONPATH=str(tmp_path)).stdout

    last_column = [line.rpartition(",")[2] for line in exported.splitlines()]
    assert last_column == ["glucose", "5.5", "6", "7", "9"]
