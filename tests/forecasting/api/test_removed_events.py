from forecasting.curation.merging import merge_patients
from forecasting.curation.privacy import patient_record
from patients.models import Event
from tests.clinic import AS_OF, because, client_for, measure

EVENTS = "/api/v1/patients/ada/events/"


def record_and_remove(api):
    change = {"kind": "medication_change", "day": AS_OF, "text": "Ramipril 5 mg"}
    event = api.post(EVENTS, change).json()["id"]
    api.post(EVENTS, {"kind": "contact", "day": AS_OF})
    assert client_for("colleague", team="north").delete(f"{EVENTS}{event}/").status_code == 204
    return event


def test_a_removed_event_is_listed_apart_with_who_removed_it(api):
    measure("ada", [120])
    event = record_and_remove(api)

    for query in ({}, {"removed": "false"}):
        assert [each["kind"] for each in api.get(EVENTS, query).json()["results"]] == ["contact"]
    (removed,) = api.get(EVENTS, {"removed": "true"}).json()["results"]
    assert (removed["id"], removed["by"], removed["removed_by"]) == (event, "nurse", "colleague")
    assert removed["removed_at"] == "2026-03-16T06:00:00Z"
    assert api.get(f"{EVENTS}{event}/").status_code == 404
    assert api.delete(f"{EVENTS}{event}/").status_code == 404


def test_a_removed_event_survives_a_merge_and_is_exported(api):
    duplicate, kept = measure("ada", [120]), measure("kept", [125])
    event = record_and_remove(api)
    merge_patients(duplicate, kept, because())

    assert Event.with_removed.get(pk=event).patient == kept
    assert event in [each["id"] for each in patient_record(kept)["events"]]
