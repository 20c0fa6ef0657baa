"""FHIR Observations that their sender corrects or withdraws."""

import itertools
from datetime import timedelta

import numpy as np
import pytest

from patients import curation
from patients.curation import undo_import
from patients.flags.review import snooze
from patients.formats.rows import Row, Values
from patients.ingest import pipeline
from patients.models import DailySeries, Flag, Patient, Reading
from patients.roles import Role, add_user
from tests.clinic import NOW, because, live_flags, measure
from tests.imports.importing import (
    HEADER,
    active_systolics,
    coded,
    counts,
    hand_in,
    ndjson,
    observation,
    pressure,
)

pytestmark = pytest.mark.usefixtures("clinic")

FIRST = pressure(120)
SECOND = pressure(130, status="corrected", issued="2026-03-05T08:00:00Z")
THIRD = pressure(140, status="amended", issued="2026-03-06T08:00:00Z")
BACK_TO_FIRST = pressure(120, status="corrected", issued="2026-03-06T08:00:00Z")
WITHDRAWN = pressure(None, None, status="entered-in-error")
FRESH = {"effectiveDateTime": "2026-03-15T08:00:00Z"}
V1, V2, V3 = ({"meta": {"versionId": number}} for number in "123")


def send(*resources, **options):
    return hand_in(ndjson(*resources), **options)


def daily_systolics():
    series = DailySeries.objects.filter(measure="systolic")
    return [mean for each in series for mean in each.means if not np.isnan(mean)]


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
    assert Reading.objects.get().values == (134, 86, None, None)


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


def owners():
    return sorted(Reading.objects.active().values_list("patient__identifier", "systolic"))


def type_over(reading, *values):
    curation.correct(reading, Row(1, "ada", reading.measured_at, Values(*values)), because())


@pytest.mark.parametrize(("later", "expected"), [(SECOND, [("bob", 130)]), (WITHDRAWN, [])])
def test_later_versions_follow_a_reading_that_was_moved(later, expected):
    send(FIRST)
    bob = measure("bob", [100])
    bob.readings.all().delete()
    curation.move(Reading.objects.all(), bob, because())

    assert counts(send(FIRST)) == {"known": 1}
    send(later)

    assert owners() == expected


def test_a_reading_moved_out_of_the_senders_teams_is_not_theirs_to_change():
    send(FIRST)
    moved = list(Reading.objects.values_list("pk", flat=True))
    bob = measure("bob", [100], team="south")
    curation.move(Reading.objects.filter(pk__in=moved), bob, because())

    record = send(WITHDRAWN, by=add_user("hub", Role.GATEWAY, team="north"))

    assert record.refusals[0]["reason"] == "its reading was moved to a patient outside your teams"
    assert owners() == [("bob", 100), ("bob", 120)]


@pytest.mark.parametrize(
    ("later", "expected"), [(SECOND, [130]), (WITHDRAWN, []), (FIRST | V2, [125])]
)
def test_later_versions_follow_a_reading_that_a_steward_corrected(later, expected):
    send(FIRST)
    type_over(Reading.objects.get(), 125, 80)
    send(later)
    assert active_systolics() == daily_systolics() == expected


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
@pytest.mark.parametrize("together", [False, True])
def test_a_correction_of_the_subject_takes_the_reading_and_its_flag_along(order, together):
    urgent = pressure(200, **FRESH)
    both = [urgent, urgent | {"status": "corrected", "subject": {"reference": "Patient/bob"}}]
    sent = [both[at] for at in order]
    for file in [sent] if together else [[each] for each in sent]:
        send(*file)

    assert counts(send(*sent)) == {"known": 2}
    assert owners() == [("bob", 200)]
    assert Flag.objects.exclude(status="resolved").get().patient.identifier == "bob"


def test_another_patients_correction_under_the_same_id_ends_nothing():
    send(FIRST, SECOND | {"subject": {"reference": "Patient/bob"}})
    assert owners() == [("ada", 120), ("bob", 130)]


@pytest.mark.parametrize("revision", [pressure(128, status="corrected", **FRESH), WITHDRAWN])
def test_undoing_a_revision_brings_back_the_reading_and_its_flag(clock, revision):
    send(pressure(200, **FRESH))
    record = send(revision)
    clock.move_to(NOW + timedelta(days=5))

    undo_import(record, because())

    assert active_systolics() == daily_systolics() == [200]
    assert "severe_high" in live_flags()
    assert counts(send(revision)) == counts(record)
    assert 200 not in active_systolics()


URGENT = pressure(220, **FRESH)
FOR_BOB = {"status": "corrected", "subject": {"reference": "Patient/bob"}}


def waiting():
    flags = Flag.objects.exclude(status="resolved")
    return [(f.patient.identifier, c["systolic"]) for f in flags for c in f.evidence["readings"]]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ([[URGENT | FOR_BOB]], ("bob", 220)),
        ([[WITHDRAWN | V2], [pressure(215, **FRESH | V3)]], ("ada", 215)),
        ([[FIRST | FRESH | V2], [pressure(215, **FRESH | V3)]], ("ada", 215)),
        ([[WITHDRAWN, pressure(215, id="anew", **FRESH)]], ("ada", 215)),
    ],
)
def test_what_follows_a_flagged_reading_is_flagged_however_late(clock, files, expected):
    send(URGENT)
    clock.move_to(NOW + timedelta(days=5))
    for file in files:
        send(*file)
    assert waiting() == [expected]


def test_a_moved_reading_is_not_confused_with_one_of_the_same_id():
    send(FIRST, URGENT | {"subject": {"reference": "Patient/bob"}})
    ada, bob = Patient.objects.order_by("identifier")
    curation.move(ada.readings.all(), bob, because())
    send(SECOND)
    assert owners() == [("bob", 130), ("bob", 220)]

    curation.move(bob.readings.filter(systolic=130), ada, because())
    send(THIRD, pressure(215, **FRESH | FOR_BOB))
    assert owners() == [("ada", 140), ("bob", 215)]


def test_moving_one_of_two_readings_with_one_id_leaves_the_other():
    send(FIRST, URGENT, pressure(100, id="own", subject={"reference": "Patient/bob"}))
    curation.move(Reading.objects.filter(systolic=120), Patient.objects.last(), because())
    assert counts(send(FIRST, URGENT)) == {"known": 2}
    assert Patient.objects.first().versions.get().reading.systolic == 220


def test_a_new_measurement_under_the_id_of_a_moved_one_stays_with_its_subject():
    send(FIRST, pressure(100, id="own", subject={"reference": "Patient/bob"}))
    curation.move(Reading.objects.filter(systolic=120), Patient.objects.last(), because())
    send(URGENT)
    assert waiting() == [("ada", 220)]


@pytest.mark.parametrize("earlier", [SECOND, WITHDRAWN, FIRST | V2])
def test_an_urgent_version_is_never_outranked_in_silence_by_an_earlier_import(earlier):
    send(earlier)
    assert counts(send(URGENT, dry_run=True)) == {"refused": 1}
    assert "may be urgent" in send(URGENT).refusals[0]["reason"]


@pytest.mark.parametrize("south_first", [False, True])
def test_another_team_cannot_claim_a_reading(south_first):
    sent = [("north", URGENT), ("south", URGENT | FOR_BOB)][:: -1 if south_first else 1]
    for team, resource in sent * 2:
        send(resource, team=team, by=add_user(team, Role.GATEWAY, team=team))
    assert owners() == [("ada", 220), ("bob", 220)]


def test_a_correction_for_a_patient_who_is_refused_withdraws_nothing():
    send(URGENT)
    assert counts(send(URGENT | FOR_BOB, team=None)) == {"refused": 1}
    assert waiting() == [("ada", 220)]


@pytest.mark.parametrize("step", [1, -1])
def test_undoing_a_correction_of_the_subject_gives_the_reading_back(step):
    records = [send(each) for each in [URGENT, URGENT | FOR_BOB][::step]][::step]
    undo_import(records[1], because())
    assert waiting() == [("ada", 220)]


@pytest.mark.parametrize("table_first", [False, True])
def test_undone_versions_no_longer_hold_back_the_same_reading_from_a_table(table_first):
    table = f"{HEADER}ada,2026-03-15T08:00:00Z,220,80,,"
    if table_first:
        hand_in(table)
    undo_import(send(URGENT, SECOND), because())
    if not table_first:
        hand_in(table)
    assert waiting() == [("ada", 220)]


def test_a_stewards_correction_outlives_an_undo_and_can_still_be_withdrawn():
    record = send(FIRST)
    type_over(Reading.objects.get(), 125, 80)
    undo_import(record, because())
    assert active_systolics() == [125]
    send(WITHDRAWN)
    assert active_systolics() == []


def test_a_later_version_replaces_one_that_a_steward_restored():
    send(FIRST | V1, WITHDRAWN | V2)
    curation.restore(Reading.objects.all(), because())
    send(SECOND | V3)
    assert active_systolics() == [130]


def half(code, value, **fields):
    return observation(coded(code, value), id=code, **FRESH | fields)


HIGH, LOW = half("8480-6", 190), half("8462-4", 125)
NO_LOW = half("8462-4", None, status="entered-in-error")


def pressures():
    return sorted(Reading.objects.active().values_list("systolic", "diastolic"), key=str)


def test_named_halves_are_one_reading_on_one_flag():
    assert counts(send(HIGH, LOW)) == {"new": 1}
    assert Reading.objects.get().values == (190, 125, None, None)
    assert live_flags()["severe_high"].reason.startswith("Measured 190/125")


@pytest.mark.parametrize(
    ("versions", "expected"),
    [
        ([HIGH, LOW], [(190, 125)]),
        ([HIGH, LOW, half("8462-4", 95, status="corrected")], [(190, 95)]),
        ([HIGH, LOW, NO_LOW], [(190, None)]),
        ([HIGH, LOW, NO_LOW, half("8480-6", None, status="cancelled")], []),
        ([HIGH, LOW, half("8462-4", 70) | {"id": "x"}], [(190, None), (None, 125), (None, 70)]),
        ([HIGH, half("8462-4", 195)], [(190, None), (None, 195)]),
        (
            [HIGH, LOW, LOW | {"status": "amended", "effectiveDateTime": "2026-03-15T09:00:00Z"}],
            [(190, None), (None, 125)],
        ),
    ],
)
@pytest.mark.parametrize("together", [False, True])
def test_halves_are_corrected_alone_and_in_any_order(versions, expected, together):
    for order in itertools.permutations(versions):
        Patient.objects.all().delete()
        for file in [order] if together else [[version] for version in order]:
            send(*file)
        assert counts(send(*order)) == {"known": len(order)}
        assert pressures() == expected
        assert daily_systolics() == [high for high, _ in expected if high]
        shown = [c for flag in live_flags().values() for c in flag.evidence["readings"]]
        assert {(c["systolic"], c["diastolic"]) for c in shown} == set(expected) - {(None, 70)}


def test_withdrawing_one_half_revives_nothing_that_a_steward_put_right():
    send(HIGH, LOW)
    type_over(Reading.objects.get(), 140, 125)
    send(NO_LOW)
    assert pressures() == [(140, None)]


def test_withdrawing_one_half_revives_nothing_that_a_steward_excluded():
    send(HIGH, LOW)
    curation.exclude(Reading.objects.all(), because())
    send(NO_LOW)
    assert pressures() == []


def test_correcting_the_bad_half_of_an_excluded_pressure_brings_back_the_good_one():
    send(HIGH, half("8462-4", 25))
    curation.exclude(Reading.objects.all(), because())
    send(half("8462-4", 95, status="corrected"))
    assert pressures() == [(190, 95)]


def test_halves_in_different_batches_count_as_one_reading(monkeypatch):
    monkeypatch.setattr(pipeline, "BATCH_ROWS", 1)
    assert counts(send(HIGH, LOW, dry_run=True)) == counts(send(HIGH, LOW)) == {"new": 1}


@pytest.mark.parametrize(("undone", "expected"), [(0, (None, 125)), (1, (190, None))])
def test_undoing_the_import_of_one_half_leaves_the_other(undone, expected):
    undo_import([send(HIGH), send(LOW)][undone], because())
    assert pressures() == [expected]
    send(HIGH, LOW)
    assert pressures() == [(190, 125)]


def test_a_dry_run_joins_halves_across_batches_as_the_import_does(monkeypatch):
    monkeypatch.setattr(pipeline, "BATCH_ROWS", 1)
    versions = [HIGH, LOW, NO_LOW, HIGH | {"status": "cancelled"}, LOW]
    assert counts(send(*versions, dry_run=True)) == counts(send(*versions))
