"""FHIR Observations that their sender corrects or withdraws."""

import itertools
from datetime import timedelta

import pytest

from patients.curation.corrections import undo_import
from patients.flags.review import snooze
from patients.ingest import pipeline
from patients.measures import Values
from patients.models import Flag, Patient, Reading
from tests.clinic import NOW, because, live_flags, measure
from tests.patients.ingest.importing import active_systolics, coded, counts, observation, pressure
from tests.patients.ingest.versions import (
    BACK_TO_FIRST,
    FIRST,
    FRESH,
    SECOND,
    THIRD,
    V1,
    V2,
    V3,
    WITHDRAWN,
    daily_systolics,
    send,
)

pytestmark = pytest.mark.usefixtures("clinic")


def test_a_version_changes_the_mean_of_its_own_day_alone():
    send(
        *(
            pressure(100 + day, id=f"{day}", effectiveDateTime=f"2026-03-0{day}")
            for day in (3, 4, 5)
        )
    )
    send(FIRST)
    assert daily_systolics() == [103, 112, 105]


def test_a_correction_replaces_the_reading_and_says_so():
    send(FIRST)
    assert counts(send(SECOND)) == {"new": 1, "corrected": 1}
    change = Reading.objects.get(systolic=120, state="corrected").changes.get()
    assert change.replaced_by == Reading.objects.active().get()


def test_a_withdrawal_sets_the_reading_aside_and_says_so():
    send(FIRST)
    assert counts(send(WITHDRAWN)) == {"withdrawn": 1}
    assert Reading.objects.get().changes.get().state == "withdrawn"


@pytest.mark.parametrize(
    ("versions", "expected"),
    [
        ([FIRST, SECOND, THIRD], [140]),
        ([FIRST, SECOND, BACK_TO_FIRST], [120]),
        ([FIRST, SECOND, WITHDRAWN], []),
        ([FIRST, pressure(None, None, status="corrected")], []),
        ([FIRST | V1, WITHDRAWN | V2, SECOND | V3], [130]),
        ([FIRST | V1, WITHDRAWN | V2, BACK_TO_FIRST | V3], [120]),
        ([FIRST | V1, SECOND | V2, WITHDRAWN | V3], []),
        ([pressure(110, status="preliminary"), FIRST], [120]),
        ([pressure(150, meta={"versionId": "10"}), pressure(130, meta={"versionId": "9"})], [150]),
    ],
)
@pytest.mark.parametrize("together", [False, True])
def test_the_order_and_repetition_of_versions_change_nothing(versions, expected, together):
    for order in itertools.permutations(versions):
        Patient.objects.all().delete()
        for file in [order] if together else [[version] for version in order]:
            send(*file)
        assert counts(send(*order)) == {"known": len(order)}
        assert active_systolics() == daily_systolics() == expected


def test_corrections_that_cannot_be_put_in_order_both_count_and_are_noted():
    record = send(pressure(130, status="corrected"), pressure(190, status="corrected"))
    assert active_systolics() == [130, 190]
    assert "which is the later" in record.notes[0]


def test_withdrawing_a_duplicate_keeps_the_reading():
    send(pressure(120, id="twice"), FIRST, WITHDRAWN | {"id": "twice"})
    assert active_systolics() == [120]


def test_an_id_names_a_reading_of_one_patient_only():
    send(FIRST, WITHDRAWN | {"subject": {"reference": "Patient/bob"}})
    assert active_systolics() == [120]


def test_a_correction_to_an_urgent_value_is_flagged():
    fresh = {"effectiveDateTime": "2026-03-15T08:00:00Z"}
    send(FIRST | fresh)
    send(pressure(200, status="corrected", **fresh))
    assert "severe_high" in live_flags()


@pytest.mark.parametrize("revision", [pressure(128, status="corrected"), WITHDRAWN])
@pytest.mark.parametrize("together", [False, True])
def test_a_snooze_of_a_false_reading_hides_no_true_one(revision, together):
    send(pressure(280, 90, **FRESH))
    until = NOW + timedelta(days=1)
    snooze(Flag.objects.get(), until=until, by=because().by, note="", now=NOW)
    sent = [revision | FRESH, pressure(225, 115, id=None, **FRESH)]
    for file in [sent] if together else [[each] for each in sent]:
        send(*file)
    flag = live_flags()["severe_high"]
    assert (flag.status, [c["systolic"] for c in flag.evidence["readings"]]) == ("open", [225])


def test_a_late_correction_waits_in_place_of_its_original(clock):
    send(pressure(280, **FRESH))
    clock.move_to(NOW + timedelta(days=5))
    send(pressure(200, status="corrected", **FRESH))
    assert [c["systolic"] for c in live_flags()["severe_high"].evidence["readings"]] == [200]


@pytest.mark.parametrize("name", ["one", None])
def test_an_urgent_reading_sent_again_after_an_undo_waits_again_however_late(clock, name):
    undo_import(send(urgent := pressure(200, id=name, **FRESH)), because())
    assert "severe_high" not in live_flags()
    clock.move_to(NOW + timedelta(days=5))
    send(urgent)
    assert "severe_high" in live_flags()


def test_halves_of_a_pressure_that_have_no_names_are_one_reading():
    send(observation(coded("8480-6", 134), id=None), observation(coded("8462-4", 86), id=None))
    assert Reading.objects.get().values == Values(134, 86)


def test_a_severe_panel_is_stored_in_spite_of_its_pulse():
    panel = pressure(220, 125)
    panel["component"].append(coded("8867-4", 15, "/min"))
    assert counts(send(panel)) == {"new": 1, "refused": 1}
    assert active_systolics() == [220]


def test_a_sender_cannot_restore_what_a_clinician_excluded():
    send(FIRST)
    Reading.objects.update(state="excluded")
    send(BACK_TO_FIRST)
    assert active_systolics() == []


def test_an_undone_version_counts_again_when_sent_again():
    send(FIRST)
    Reading.objects.update(state="undone")
    assert counts(send(FIRST)) == {"new": 1}
    assert active_systolics() == [120]


def test_a_dry_run_counts_versions_across_batches_as_the_import_does(monkeypatch):
    monkeypatch.setattr(pipeline, "BATCH_ROWS", 1)
    versions = [FIRST, pressure(120, id="twin"), SECOND, FIRST, WITHDRAWN, THIRD]
    dry = send(*versions, dry_run=True)
    assert not Reading.objects.exists()
    assert counts(dry) == counts(send(*versions))


def test_the_file_of_one_enrolled_patient_is_not_given_to_another():
    measure("ada", [100])
    assert "'ada'" in send(FIRST, patient="bob").error
