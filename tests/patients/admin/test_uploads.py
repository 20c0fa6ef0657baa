"""A dry run in the admin, and the button that then imports."""

import html
import re

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.urls import reverse

from patients.admin import uploading
from patients.models import AccessRecord, CareTeam, Import, Patient
from patients.security.roles import Role
from tests.clinic import measure
from tests.patients.admin.test_pages import HOSTILE, log_in

ROSTER = "/admin/patients/patient/roster/"


@pytest.fixture
def steward(client, clinic):
    return log_in(client, Role.STEWARD)


def upload(client, url, text, **answers):
    file = SimpleUploadedFile("list.csv", text.encode())
    return client.post(url, {"answered": 1, "file": file} | answers)


def hidden_fields(response):
    found = re.findall(r'<input type="hidden" name="(\w+)" value="([^"]*)"', response.text)
    return {name: html.unescape(value) for name, value in found}


def test_a_roster_is_tried_and_then_imported_with_the_same_answers(steward):
    assert ROSTER in steward.get(reverse("admin:patients_patient_changelist")).text
    answers = {"team": CareTeam.objects.get().pk, "date_order": "mdy", "columns": "patient=Code"}
    text = f"Code,name,dob,{HOSTILE}\na,{HOSTILE},03/04/1952,\n"

    tried = upload(steward, ROSTER, text, dry_run="on", **answers)
    assert (Patient.objects.exists(), HOSTILE in tried.text) == (False, False)
    done = steward.post(ROSTER, hidden_fields(tried) | {"answered": "Import"})

    patient = Patient.objects.get()
    assert (patient.name, str(patient.birth_date)) == (HOSTILE, "1952-03-04")
    assert 'value="Import"' in tried.text
    assert 'value="Import"' not in done.text
    assert AccessRecord.objects.get(patient_number=patient.pk).action == "change"


def test_readings_are_tried_and_then_imported(steward):
    ada, url = measure("ada", [120]), reverse("admin:patients_import_add")
    text = "date,systolic\n03/02/2026,130\n"
    tried = upload(steward, url, text, dry_run="on", patient="ada", date_order="dmy")
    assert (ada.readings.count(), Import.objects.count()) == (1, 0)

    steward.post(url, hidden_fields(tried) | {"answered": "Import"})

    added = Import.objects.get(name="list.csv").readings.get()
    assert (added.patient, str(added.measured_at.date())) == (ada, "2026-02-03")


def test_a_roster_keeps_to_the_stewards_teams(steward):
    measure("theirs", [120], team="south")
    before = list(Patient.objects.values())
    text = "patient,name,team\ntheirs,Synthetic,\ntheirs,Synthetic,north\nnew,,south\nnew,,west\n"

    report = upload(steward, ROSTER, text).text

    assert list(Patient.objects.values()) == before
    assert report.count("is not one of yours") == 2
    assert not AccessRecord.objects.exists()


def test_a_clinician_uploads_no_roster(client, clinic):
    assert upload(log_in(client, Role.CLINICIAN), ROSTER, "patient\na\n").status_code == 403


def test_a_file_too_large_for_the_page_is_asked_for_again(steward, monkeypatch):
    monkeypatch.setattr(uploading, "_LARGEST_PACKED", 5)
    tried = upload(steward, ROSTER, "patient\na\n", dry_run="on", team=CareTeam.objects.get().pk)
    assert "Choose it again" in tried.text
    upload(steward, ROSTER, "patient\na\n", **hidden_fields(tried))
    assert Patient.objects.count() == 1


def test_a_file_that_comes_back_cut_short_is_not_imported(steward):
    fields = hidden_fields(upload(steward, ROSTER, "patient,team\na,north\n", dry_run="on"))
    answer = steward.post(ROSTER, fields | {"answered": 1, "tried": fields["tried"][:-8]})
    assert (list(answer.context["form"].errors), Patient.objects.count()) == (["file"], 0)
