"""What the pages and the report say must be true, and about the right thing."""

from datetime import UTC, datetime, timedelta

import pytest

from patients.care.events import record_event
from patients.formats.rows import Row
from patients.measures import Values
from patients.models import CarePlan, Flag, Patient
from tests.clinic import AS_OF, NOW, live_flags, measure, night, store
from tests.rendered import form_of
from tests.telehealth.review.browsing import review, words

PAGE, REPORT = "/review/patients/ada/", "/review/patients/ada/report/"


def note(patient, kind, days_ago, text):
    record_event(patient, kind=kind, day=AS_OF - timedelta(days_ago), text=text, by=None, now=NOW)


@pytest.mark.parametrize(
    ("zone", "now", "earlier"),
    [
        ("America/Los_Angeles", "15 Mar 2026, 23:00", "2026-03-15T15:19"),
        ("Pacific/Kiritimati", "16 Mar 2026, 20:00", "2026-03-15T15:19"),
    ],
)
def test_the_timeline_is_on_the_patients_clock(nurse, zone, now, earlier):
    measure("ada", [120], last_day=AS_OF - timedelta(2))
    Patient.objects.update(time_zone=zone)
    form_of(nurse.get(PAGE), form="event").submit(text="Rang")
    shown = form_of(nurse.get(PAGE), form="reading").submit(systolic=200, measured_at=earlier)

    lines = [(line.time_text, line.title) for line in shown.context["lines"]]
    assert set(lines[:2]) == {(now, "Contact"), (now, "Severe high raised")}
    assert lines[2] == ("15 Mar 2026, 15:19", "Contact")
    assert f"on the patient's clock ({zone})" in words(shown)
    assert now in words(nurse.get(f"/review/flags/{Flag.objects.get().pk}/"))


def test_the_report_keeps_the_advice_and_what_matters_and_counts_the_rest(nurse):
    said = [f"{word} and short of breath. " * 20 for word in ("Chest pain", "Dizzy")]
    at = datetime(2026, 3, 15, 8, tzinfo=UTC)
    store([Row(n, "ada", at + timedelta(hours=n), Values(240, 130), note=said[n]) for n in (0, 1)])
    ada = Patient.objects.get()
    note(ada, "medication_change", 40, "Ramipril stopped: angioedema")
    note(ada, "admission", 39, "Admitted overnight")
    for days_ago in (-7, 3, 20):
        note(ada, "medication_change", days_ago, "Amlodipine raised")
    for _ in range(9):
        note(ada, "contact", 0, "No answer")

    report = words(nurse.get(REPORT))

    assert live_flags()["severe_high"].reason.rpartition("”")[2] in report
    for text in (
        "angioedema",
        "Admitted overnight",
        "Planned for 22 Mar 2026",
        "Left out: 6 contacts",
    ):
        assert text in report
    assert report.count("Planned") == 1


def test_a_heart_failure_patients_pages_are_about_weight(nurse):
    ada = measure("ada", [120] * 14)
    Patient.objects.update(care_plan=CarePlan.objects.get(code="heart-failure"))
    days = [NOW - timedelta(days_ago) for days_ago in range(14)]
    store([Row(1, "ada", at, Values(weight_kg=83.4 if at == NOW else 80)) for at in days])
    night()

    for address in (PAGE, REPORT):
        shown = nurse.get(address)
        assert shown.context["panels"][0].group == ("weight_kg",)
        assert "a gain of 2 kg in 3 days" in words(shown)
        assert "within limits" not in words(shown)
        assert "high from a mean" not in words(shown)
    assert "Weight 83.4 kg (16 Mar, 06:00)" in words(shown)

    measure(ada.identifier, [210], hour=20)
    assert "Days within limits" in words(nurse.get(PAGE))


def test_a_first_weight_is_not_missed_on_the_day_of_enrolment(clinic, clock):
    measure("ada", [120] * 20)
    Patient.objects.update(care_plan=CarePlan.objects.get(code="heart-failure"))
    night()
    assert "silent" not in live_flags()

    clock.shift(timedelta(6))
    measure("ada", [120] * 6, last_day=AS_OF + timedelta(6))
    night(AS_OF + timedelta(6))
    assert "No weight since enrolment" in live_flags()["silent"].reason


def test_a_mean_is_rounded_once_and_needs_enough_days(nurse):
    # The mean is 141.46, and only the last of these days lies in the week.
    measure("ada", [*[141] * 7, *[142] * 5, *[None] * 6, 142])
    said = words(nurse.get(PAGE))
    assert "Blood pressure (mmHg) – 141/70 Morning pressure – 141/70" in said
    assert "Days within limits – 0% Days with a pressure 1 13" in said


def test_snoozed_patients_are_counted_and_not_their_flags(nurse):
    measure("ada", [200, 70])
    for flag in Flag.objects.all():
        review(nurse, flag, "snooze", hours=1)
    assert (Flag.objects.count(), nurse.get("/review/").context["snoozed"]) == (2, 1)


def test_a_reading_flagged_on_its_diastolic_is_marked_on_the_sparkline(nurse):
    measure("ada", [120, (150, 125)])
    (row,) = nurse.get("/review/").context["rows"]
    assert [each.text for each in row.sparkline.texts if each.style == "flagged"] == ["▲"]


def test_a_change_of_severity_alone_changes_the_queues_version(nurse):
    measure("ada", [200])
    before = nurse.get("/review/news/").json()["version"]
    Flag.objects.update(severity="warning")
    assert nurse.get("/review/news/").json()["version"] != before
