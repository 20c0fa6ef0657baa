from datetime import timedelta

import pytest

from forecasting.curation.merging import merge_patients
from forecasting.curation.privacy import erase_patient, patient_record
from patients.models import Event
from tests.clinic import AS_OF, because, measure

MEDICATIONS = "/api/v1/patients/ada/medications/"


def change(api, name, dose, days_ago=0, route=MEDICATIONS):
    return api.post(route, {"name": name, "dose": dose, "day": AS_OF - timedelta(days_ago)})


def taken(api, **query):
    rows = api.get(MEDICATIONS, query).json()["results"]
    return [(row["name"], row["dose"], row["since"]) for row in rows]


def test_the_list_follows_starts_changes_and_stops_in_order_of_their_days(api):
    measure("ada", [150])
    change(api, "Amlodipine", "10 mg", 10)
    change(api, " amlodipine", "5 mg", 30)
    change(api, "Ramipril", "2.5 mg", 30)
    change(api, "Indapamide", "1.5 mg", -7)
    stop = change(api, "RAMIPRIL", None, 2)
    api.post("/api/v1/patients/ada/events/", {"kind": "medication_change", "day": AS_OF})

    assert (stop.status_code, stop.json()["dose"]) == (201, None)
    assert taken(api) == [("Amlodipine", "10 mg", "2026-03-05")]
    assert len(taken(api, history="true")) == 5
    events = api.get("/api/v1/patients/ada/events/?kind=medication_change").json()["results"]
    assert [each["text"] for each in events[:3]] == ["Indapamide 1.5 mg", "", "Ramipril stopped"]

    api.delete(f"/api/v1/patients/ada/events/{stop.json()['event']}/")
    assert taken(api)[1] == ("Ramipril", "2.5 mg", "2026-02-13")


@pytest.mark.parametrize(
    ("field", "body"),
    [
        ("dose", {"name": "amlodipine", "dose": "5MG"}),
        ("dose", {"name": "Amlodipine"}),
        ("dose", {"name": "Amlodipine", "dose": " "}),
        ("dose", {"name": "Amlodipine", "dose": "5\x07"}),
        ("name", {"name": "Amlodipin", "dose": None}),
        ("name", {"name": "Amlodipine", "dose": None, "day": "2026-01-01"}),
        ("name", {"name": "a" * 101, "dose": "1"}),
        ("name", {"name": "a\x1bb", "dose": "1"}),
        ("day", {"name": "Ramipril", "dose": "1", "day": "2062-01-01"}),
    ],
)
def test_an_entry_that_is_wrong_or_changes_nothing_is_refused(api, field, body):
    measure("ada", [150])
    change(api, "Amlodipine", "5 mg", 10)
    answer = api.post(MEDICATIONS, body)
    assert (answer.status_code, list(answer.json()["errors"])) == (400, [field])
    assert Event.objects.count() == 1


def test_merging_the_export_and_erasure_cover_the_list_and_the_minutes(api):
    kept, duplicate = measure("ada", [150]), measure("ada2", [151], hour=9)
    for name, minutes in (("ada", 10), ("ada2", 20)):
        change(api, "Amlodipine", "5 mg", 10, f"/api/v1/patients/{name}/medications/")
        contact = {"kind": "contact", "day": AS_OF, "minutes": minutes}
        api.post(f"/api/v1/patients/{name}/events/", contact)
    change(api, "Ramipril", "5 mg", 3, "/api/v1/patients/ada2/medications/")

    merge_patients(duplicate, kept, because())

    assert [name for name, *_ in taken(api, history="true")] == ["Amlodipine", "Ramipril"]
    events = patient_record(kept)["events"]
    assert {each["drug"] for each in events} == {"Amlodipine", "Ramipril", ""}
    assert sum(each["minutes"] or 0 for each in events) == 30
    erase_patient(kept, by=because().by)
    assert not Event.with_removed.exists()
