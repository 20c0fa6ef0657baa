import csv
import io
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from benchmarks.monthly_report import differences_from_pandas
from forecasting.curation.merging import merge_patients
from patients.care.saving import save_plan
from patients.formats.rows import Row
from patients.measures import Values
from patients.models import CarePlan, Patient, Reading
from tests.clinic import AS_OF, NOW, because, client_for, command, measure, store

MONTHS = "/api/v1/programme/months/"


def months(api):
    return {row["month"]: row for row in api.get(MONTHS).json()["results"]}


def rows(api, month):
    return {row["patient"]: row for row in api.get(f"{MONTHS}{month}/").json()["results"]}


def statuses(api, patient):
    return [rows(api, month).get(patient, {}).get("status") for month in months(api)]


def patch(api, patient, **changes):
    answer = api.patch(f"/api/v1/patients/{patient}/", changes)
    assert answer.status_code == 200, answer.text


def go_to(clock, month, day=16):
    clock.move_to(datetime(2026, month, day, 6, tzinfo=UTC))


def test_the_figures_equal_a_pandas_calculation_in_every_time_zone(api):
    random, zones = np.random.default_rng(1), {}
    readings = []
    for number, zone in enumerate(
        ["Pacific/Kiritimati", "America/Los_Angeles", "Asia/Kolkata"] * 3
    ):
        name = f"p{number}"
        zones[name] = zone
        api.post("/api/v1/patients/", {"identifier": name, "team": "north", "time_zone": zone})
        hours = random.choice(24 * (60 + 15 * number), 12 + 14 * number, replace=False)
        for hour in hours.tolist():
            pressure = random.normal([134, 82], 8).round().tolist()
            readings.append((name, NOW - timedelta(hours=hour), *pressure))
    store([Row(n, name, at, Values(*values)) for n, (name, at, *values) in enumerate(readings)])

    table = pd.DataFrame(readings, columns=["patient", "measured_at", "systolic", "diastolic"])
    assert differences_from_pandas(table, zones, now=NOW) == []
    assert differences_from_pandas(table, dict.fromkeys(zones, "UTC"), now=NOW) != []


def test_a_month_is_judged_by_the_limits_of_its_time(api, clock):
    go_to(clock, 1)
    measure("ada", [138] * 10, last_day=date(2026, 1, 14))
    go_to(clock, 2)
    patch(api, "ada", own_limits={"high_systolic": 140})
    go_to(clock, 3)
    patch(api, "ada", own_limits={"high_systolic": None}, care_plan="acc-aha")
    go_to(clock, 4)
    plan = CarePlan.objects.get(code="acc-aha")
    plan.high_systolic = 150
    save_plan(plan, now=datetime.now(UTC))
    measure("ada", [138] * 130, last_day=date(2026, 4, 14), hour=9)

    limits = [rows(api, month)["ada"]["high_systolic"] for month in months(api)]
    assert limits == [135, 135, 140, 130, 150]
    assert statuses(api, "ada") == [
        *("uncontrolled", "uncontrolled", "controlled", "uncontrolled", "controlled")
    ]


def test_a_patient_counts_until_the_month_in_which_they_leave_and_the_past_stays(api, clock):
    measure("ada", [150] * 30 + [125] * 44)
    measure("bob", [150] * 74)
    api.post("/api/v1/patients/", {"identifier": "cy", "team": "north"})
    before = months(api)

    patch(api, "ada", monitoring="ended", ended_reason="controlled")
    patch(api, "cy", monitoring="ended")
    patch(api, "cy", monitoring="paused")
    go_to(clock, 4)
    patch(api, "bob", monitoring="deceased")
    patch(
        api, "ada", ended_reason="lost", own_limits={"high_systolic": 120}, time_zone="Asia/Tokyo"
    )
    go_to(clock, 6, 1)
    patch(api, "ada", monitoring="active")

    after = months(api)
    assert [after[month] for month in ("2026-01", "2026-02")] == list(before.values())[:2]
    counts = ("patients", "controlled", "uncontrolled", "unmeasured", "enrolled", "discharged")
    assert [[row[name] for name in counts] for row in after.values()] == [
        [2, 0, 2, 0, 2, 0],
        [2, 1, 1, 0, 0, 0],
        [3, 1, 1, 1, 1, 1],
        [2, 0, 0, 2, 0, 1],
        [1, 0, 0, 1, 0, 0],
        [2, 0, 0, 2, 1, 0],
    ]
    assert after["2026-03"]["discharges"]["controlled"] == 1
    assert rows(api, "2026-04")["bob"]["discharged"] == "deceased"
    assert [row["systolic_change"] for row in after.values()][:3] == [None, -12.5, -12.5]
    assert api.get("/api/v1/patients/ada/").json()["ended_reason"] is None


def test_a_patient_whose_discharge_was_not_recorded_leaves_with_their_last_reading(api):
    measure("ada", [125] * 40, last_day=date(2026, 1, 20))
    measure("bob", [125])
    Patient.objects.filter(identifier="ada").update(monitoring="ended")
    assert statuses(api, "ada") == ["controlled", "controlled", None, None]
    assert months(api)["2026-01"]["discharges"]["not_given"] == 1


def test_the_history_of_a_merged_record_does_not_discharge_the_patient(api, clock):
    kept, duplicate = measure("ada", [125] * 10), measure("ada2", [125], hour=9)
    patch(api, "ada2", monitoring="ended")
    go_to(clock, 4)
    duplicate.refresh_from_db()
    merge_patients(duplicate, kept, because())
    assert [(row["patients"], row["discharged"]) for row in months(api).values()] == [(1, 0)] * 2


def test_workers_and_other_teams_are_left_out(api):
    measure("ada", [125] * 10)
    measure("worker", [160] * 10)
    measure("elsewhere", [160] * 40, team="south")
    patch(api, "worker", care_plan="heat-work")
    assert [(row["month"], row["patients"]) for row in months(api).values()] == [("2026-03", 1)]
    assert api.get("/api/v1/programme/").json()["patients"] == 1
    assert months(client_for("lonely", team="west")) == {}


def test_days_and_minutes_download_as_csv_in_which_text_stays_text(api):
    measure("=ada", [125] * 20)
    Reading.objects.update(entry="device")
    Reading.objects.filter(measured_at__day__lte=3).update(entry="typed")
    measure("=ada", [125], last_day=date(2026, 3, 1), hour=20)
    note = {"measured_at": NOW, "note": "Away this week", "entry": "device"}
    assert api.post("/api/v1/patients/=ada/readings/", [note]).status_code == 201
    events = "/api/v1/patients/=ada/events/"
    for days_ago, minutes in ((1, 12), (2, 8), (20, 30), (3, 99)):
        contact = {"kind": "contact", "day": AS_OF - timedelta(days_ago), "minutes": minutes}
        last = api.post(events, contact).json()["id"]
    api.delete(f"{events}{last}/")

    download = api.get(f"{MONTHS}2026-03/?format=csv")
    (row,) = csv.DictReader(io.StringIO(download.text))
    names = ("patient", "status", "device_days", "typed_days", "measured_days", "minutes")
    assert [row[name] for name in names] == ["'=ada", "controlled", "12", "2", "15", "20"]
    assert command("export", "months")[1] == api.get(f"{MONTHS}?format=csv").text
    by_patient = command("export", "months", "--patients")[1].splitlines()
    assert (len(by_patient), by_patient[-1]) == (3, download.text.splitlines()[-1])


def test_a_months_patients_are_paged(api, monkeypatch):
    monkeypatch.setattr("patients.care.months._PATIENTS_AT_ONCE", 2)
    for name in "edcba":
        measure(name, [125] * (1 if name == "b" else 20))
    first = api.get(f"{MONTHS}2026-02/?limit=3").json()
    second = api.get(first["next"]).json()
    assert [row["patient"] for row in first["results"] + second["results"]] == list("acde")
    assert (second["next"], months(api)["2026-02"]["patients"]) == (None, 4)


@pytest.mark.parametrize("month", ["2026-13", "2026-3", "0000-01", "march", "2026-03-01"])
def test_what_is_no_month_is_not_found(api, month):
    assert api.get(f"{MONTHS}{month}/").status_code == 404
    assert api.get(f"{MONTHS}{month}/?format=csv").status_code == 404
