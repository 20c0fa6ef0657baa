"""A steward is told whose data a page is about, and what an action did and did not do."""

import io
from datetime import date, datetime, timedelta
from html import unescape
from zoneinfo import ZoneInfo

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.urls import reverse

from patients.admin.field_names import with_field_names
from patients.curation import corrections
from patients.flags.lost_sensors import flag_lost_sensors
from patients.formats.rows import Row
from patients.imports import ImportOptions, import_file
from patients.measures import Values
from patients.models import AccessRecord, CarePlan, Flag, Import, Patient, Reading, Recording
from patients.security.roles import Role
from tests.clinic import NOW, because, live_flags, measure, record, store
from tests.patients.admin.test_pages import act, log_in, page
from tests.patients.ingest.versions import FIRST, SECOND, send, type_over

ADA = "H101 (Ada Müller, 1950-01-02)"
READINGS = "measured_at,systolic,diastolic\n2026-03-16 05:00,224,78\n2026-03-14 08:00,125,80\n"
SAMPLES = "seconds,core_temp_c\n0,37\n60,37.1\n"


@pytest.fixture
def ada(clinic):
    measure("H101", [120])
    Patient.objects.update(name="Ada Müller", birth_date=date(1950, 1, 2))
    return Patient.objects.get()


@pytest.fixture
def steward(client, ada):
    return log_in(client, Role.STEWARD)


def upload(steward, text, **answers):
    body = {"file": SimpleUploadedFile("omron.csv", text.encode()), "answered": 1} | answers
    return unescape(steward.post(page(Import, "add"), body, follow=True).text)


def undo(steward, **answers):
    body = {"action": "undo", "_selected_action": [Import.objects.latest("pk").pk]} | answers
    return steward.post(page(Import, "changelist"), body, follow=True).text


@pytest.mark.parametrize(("kind", "text"), [("readings", READINGS), ("recordings", SAMPLES)])
def test_every_page_of_an_import_says_whom_it_went_to(steward, ada, kind, text):
    assert f"Would go to: {ADA}" in upload(steward, text, patient="H101", kind=kind, dry_run="on")
    assert AccessRecord.objects.filter(patient_number=ada.pk, action="read").exists()
    assert ADA in upload(steward, text, patient="H101", kind=kind)
    assert ADA in steward.get(page(Import, "changelist")).text
    assert f"It went to {ADA}." in undo(steward)


def test_an_import_names_a_few_of_many_patients_and_none_who_has_left_the_team(steward, ada):
    lines = "".join(f"{name},2026-03-01,60\n" for name in ("H101", "a", "b", "c", "d"))
    upload(steward, f"patient,date,pulse\n{lines}", team=ada.team_id)
    Patient.objects.filter(pk=ada.pk).update(team=measure("far", [120], team="south").team)
    listed = steward.get(page(Import, "changelist")).text
    assert ("a; b and 2 more" in listed, "Müller" in listed) == (True, False)


@pytest.mark.parametrize(("kind", "text"), [("readings", READINGS), ("recordings", SAMPLES)])
@pytest.mark.parametrize("dry_run", ["on", ""])
def test_an_import_that_enrols_a_lookalike_says_so(steward, ada, kind, text, dry_run):
    shown = upload(steward, text, patient="h101", team=ada.team_id, kind=kind, dry_run=dry_run)
    assert "The new patient 'h101' has nearly the same identifier as patient 'H101'." in shown
    assert ("h101 (a new patient)" in shown) == bool(dry_run)


@pytest.mark.parametrize("dry_run", [True, False])
def test_lookalikes_within_a_file_are_told_once_and_another_teams_is_not_named(ada, dry_run):
    text = "patient,date,pulse\n" + "".join(
        f"{n},2026-03-01,60\n" for n in ("x7", "X-7", "h101", "y")
    )
    options = ImportOptions(team="south", dry_run=dry_run)
    notes = import_file(io.BytesIO(text.encode()), name="x.csv", options=options, now=NOW).notes
    assert [note.split(". ")[0] for note in notes if "nearly" in note] == [
        "The new patient 'h101' has nearly the same identifier as a patient in another team",
        "The new patient 'x7' has nearly the same identifier as patient 'X-7'",
    ]


def test_adding_a_lookalike_by_hand_gives_a_warning(steward, ada):
    measure("K7", [120], team="south")
    fields = {"team": ada.team_id, "time_zone": "UTC", "care_plan": ada.care_plan_id}

    def add(identifier):
        body = fields | {"identifier": identifier, "monitoring": "active"}
        return steward.post(page(Patient, "add"), body, follow=True).text

    assert f"The identifier h101 is nearly the same as {ADA}" in add("h101")
    assert "nearly the same" not in add("k7")
    assert Patient.objects.count() == 4


def test_the_pickers_and_the_erasure_page_show_names(steward, ada):
    query = {"app_label": "patients", "model_name": "reading", "field_name": "patient"}
    offered = steward.get(reverse("admin:autocomplete"), query).json()["results"]
    assert [each["text"] for each in offered] == [ADA]
    bob = measure("bob", [121])
    refused = act(steward, "move_readings", bob.readings.all(), reason="", patient=ada.pk)
    assert f"selected>{ADA}</option>" in refused.text
    assert ADA in steward.get(reverse("admin:patient_merge", args=[ada.pk])).text
    assert ADA in steward.get(page(Patient, "delete", ada.pk)).text


def test_the_erasure_page_says_what_other_records_hold(steward, ada):
    measure("bob", [121])
    upload(steward, READINGS, patient="bob")
    undo(steward, answered=1, reason="wrong patient")
    upload(steward, READINGS, patient="H101")
    record("bob", {"core_temp_c": [37, 37]}, name="ada muller run")
    left = "Not erased, in the record bob: recordings that mention this name: 1."

    shown = steward.get(page(Patient, "delete", ada.pk)).text
    assert "set aside there, will be deleted too: 2." in shown
    assert ("urgent flag that nobody has reviewed" in shown, left in shown) == (True, True)
    answers = {"answered": 1, "identifier": "H101"}
    assert left in steward.post(page(Patient, "delete", ada.pk), answers, follow=True).text
    assert Reading.objects.get().systolic == 121


def test_an_undo_takes_a_correction_and_its_urgent_flag_along(steward, ada):
    text = "measured_at,systolic\n2026-03-16 05:00,224\n"
    upload(steward, text, patient="H101")
    type_over(Reading.objects.get(systolic=224), 214)
    type_over(Reading.objects.get(systolic=214), 204)
    assert "severe_high" in live_flags()

    assert "Staff have corrected 1 of its readings" in undo(steward)
    undo(steward, answered=1, reason="wrong patient")

    assert (list(ada.readings.active().values_list("systolic", flat=True)), live_flags()) == (
        [120],
        {},
    )
    upload(steward, text, patient="H101")
    assert sorted(ada.readings.active().values_list("systolic", flat=True)) == [120, 224]


def test_an_undo_takes_the_correction_of_a_senders_version_along(clinic):
    imported = send(FIRST)
    type_over(Reading.objects.get(), 204, 90)
    assert corrections.undo_effect(imported, now=NOW).set_aside == 1
    corrections.undo_import(imported, because())
    assert (Reading.objects.active().count(), imported.versions.count(), live_flags()) == (0, 0, {})
    assert (send(FIRST).new, Reading.objects.active().count()) == (1, 1)


def test_an_undo_says_that_a_senders_later_correction_stays(steward):
    first, second = send(FIRST), send(SECOND)
    warning = "Corrected by a later post or file, and still counting: 1 of its readings."
    assert warning in undo(steward, _selected_action=[first.pk])
    assert warning in undo(steward, _selected_action=[first.pk], answered=1, reason="x")
    assert second.readings.active().exists()


def test_a_file_that_stored_nothing_is_not_called_undone(steward):
    upload(steward, "no table", patient="H101")
    assert "was refused, so there is nothing to undo" in undo(steward, answered=1, reason="x")
    corrections.undo_import(Import.objects.get(), because())
    assert Import.objects.get().status == "file_refused"
    for _ in range(2):
        upload(steward, READINGS, patient="H101")
    assert "stored nothing, so there is nothing to undo" in undo(steward, answered=1, reason="x")
    assert not Import.objects.filter(status="undone").exists()


@pytest.mark.parametrize("from_the_list", [False, True])
def test_deleting_a_recording_takes_its_episodes_off_the_flag(steward, ada, from_the_list):
    for name, peak in (("first", 40.5), ("second", 40)):
        record("H101", {"core_temp_c": [peak] * 12}, name=name)

    def delete(name):
        key = Recording.objects.get(name=name).pk
        if from_the_list:
            body = {"action": "delete_selected", "_selected_action": key, "post": "yes"}
            steward.post(page(Recording, "changelist"), body)
        else:
            steward.post(page(Recording, "delete", key), {"post": "yes"})

    assert "40.5" in live_flags()["heat"].reason
    delete("first")
    assert "40.5" not in live_flags()["heat"].reason
    delete("second")
    assert Flag.objects.values_list("status", "outcome").get() == ("resolved", "data_corrected")


@pytest.mark.parametrize("by_undoing", [False, True])
def test_a_recording_that_is_gone_leaves_no_flag_for_its_lost_sensor(steward, ada, by_undoing):
    Patient.objects.update(care_plan=CarePlan.objects.get(code="heat-work"))
    upload(steward, SAMPLES, patient="H101", kind="recordings", start="2026-03-16 05:40")
    flag_lost_sensors(NOW)
    assert live_flags().keys() == {"sensor_lost"}
    if by_undoing:
        undo(steward, answered=1, reason="wrong patient")
    else:
        steward.post(page(Recording, "delete", Recording.objects.get().pk), {"post": "yes"})
    assert (Recording.objects.count(), live_flags()) == (0, {})


def test_readings_are_found_by_name_and_by_the_day_on_the_patients_clock(steward, ada):
    midnight = datetime(2026, 3, 10, tzinfo=ZoneInfo("Asia/Tokyo"))
    minutes = {131: -1, 132: 0, 133: 24 * 60 - 1, 134: 24 * 60}
    store(Row(1, "H101", midnight + timedelta(minutes=m), Values(s)) for s, m in minutes.items())

    def listed(**query):
        shown = steward.get(page(Reading, "changelist"), query).context["cl"].result_list
        return sorted(each.systolic for each in shown)

    assert listed(measured_from="2026-03-10", measured_to="2026-03-10") == [132, 133]
    assert listed(measured_from="2026-03-11", measured_to="") == [120, 134]
    assert listed(measured_to="2026-03-09") == [131]
    measure("bob", [140])
    assert listed(q="muller", measured_from="2026-03-11") == [120, 134]
    for nonsense in ("soon", "9999-12-31"):
        assert steward.get(page(Reading, "changelist"), {"measured_to": nonsense}).url.endswith(
            "e=1"
        )


@pytest.mark.parametrize(
    "text",
    [
        READINGS,
        "patient,date,pulse\nnobody,2026-03-01,60\n",
        "patient,date,pulse\nH101,03/02/2026,60\n",
        "patient,date,upper\nH101,2026-03-01,60\nH101,2026-03-02,x\n",
    ],
)
def test_no_upload_page_names_a_command_line_option(steward, text):
    assert " --" not in steward.get(page(Import, "add")).text.replace("<!--", "").replace("-->", "")
    assert " --" not in upload(steward, text).replace("-->", "")


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("name the owner with --patient", "name the owner with the field “Patient”"),
        ("; --team would enrol them", "; the field “Team” would enrol them"),
        ("With no --start, samples", "With nothing in the field “Start”, samples"),
        ("as in --encoding cp1251", "as in cp1251 in the field “Encoding”"),
        ("give --encoding.", "give the field “Encoding”."),
        (
            "give --date-order dmy or --date-order mdy",
            "give “Day first” or “Month first” in the field “Date order”",
        ),
        (
            "give --column systolic='Upper, left', or --column 'ignore=#2'; else",
            "give systolic='Upper, left' in the field “Columns”, or "
            "'ignore=#2' in the field “Columns”; else",
        ),
        ("--column names 'x'", "the field “Columns” names 'x'"),
        ("patient '--team' is not", "patient '--team' is not"),
    ],
)
def test_advice_on_an_option_becomes_advice_on_a_field(message, shown):
    assert with_field_names(message) == shown
