"""Export and erasure reach all that is a patient's, and nothing that is another's."""

import io

import pytest
from django.apps import apps
from django.contrib.auth.models import User
from django.db.models import CASCADE

from forecasting.curation.privacy import TABLES, erase_patient, patient_record
from patients.imports import ImportOptions, import_file
from patients.models import Import, Patient
from tests.clinic import NOW, because, measure

# By model, the key under which the export has it in a shape of its own.
RESHAPED = {
    "patients.Import_patients": "imports",
    "patients.Recording": "recordings",
    "patients.RecordingPiece": "recordings",
    "forecasting.Analysis": "analyses",
    "forecasting.Forecast": "forecasts",
}
# They hold nothing but what the exported rows give.
DERIVED = {"patients.DailySeries"}


def relations_to(model):
    """Every foreign key that points at it, those with no reverse name too."""
    every = (each._meta.fields for each in apps.get_models(include_auto_created=True))
    return [field for fields in every for field in fields if field.related_model is model]


def owned_by(model, found=frozenset()):
    for field in relations_to(model):
        if field.model not in found:
            found = owned_by(field.model, found | {field.model})
    return found


def test_the_export_accounts_for_every_model_that_leads_to_a_patient(clinic):
    exported = {model._meta.label for model, _ in TABLES.values()}
    assert {each._meta.label for each in owned_by(Patient)} == {*exported, *RESHAPED, *DERIVED}
    assert patient_record(measure("ada", [120])).keys() >= {*TABLES, *RESHAPED.values()}


def test_erasure_deletes_every_row_that_points_at_the_patient():
    assert {field.remote_field.on_delete for field in relations_to(Patient)} == {CASCADE}


def send(name, *rows, team="north"):
    file = io.BytesIO("\n".join(["patient,measured_at,pulse", *rows]).encode())
    return import_file(file, name=name, options=ImportOptions(team=team), now=NOW).pk


def report(key):
    return Import.objects.values().get(pk=key)


@pytest.mark.parametrize(
    ("name", "team"),
    [("ward-12.csv", "south"), ("ward-12.csv", "north"), ("2012.csv", "north"), ("x", "north")],
)
def test_erasure_leaves_the_reports_on_other_patients(clinic, name, team):
    gone = measure("12", [120])
    key = send(name, "bob,2026-03-01,60", "bob,12,60", team=team)
    before = report(key)
    assert "'12'" in before["refusals"][0]["reason"]
    erase_patient(gone, by=because().by)
    assert report(key) == before


def test_erasure_takes_the_patient_out_of_every_report_that_names_them(clinic):
    rows = ("ab-17,2026-03-01,60", "ab-17,2026-03-02,6")
    first, again = send("x.csv", *rows), send("AB_17 Synthetic One.csv", *rows)
    Patient.objects.update(name="Synthetic One")
    file = io.BytesIO(b"patient,measured_at,pulse\nab-17,2026-03-01,60\nbob,2026-03-01,60\n")
    stranger = User.objects.create_user("stranger")
    theirs = import_file(file, name="y.csv", options=ImportOptions(), now=NOW, by=stranger).pk

    erase_patient(Patient.objects.get(), by=because().by)

    assert (report(first)["name"], report(first)["refusals"]) == ("(erased)", [])
    assert report(again)["name"] == "(erased) (erased).csv"
    assert [each["reason"].split(" is")[0] for each in report(theirs)["refusals"]] == [
        "patient (erased)",
        "patient 'bob'",
    ]
