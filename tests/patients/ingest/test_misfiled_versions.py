"""Versions of readings that change hands, or that a steward corrects or undoes."""

from datetime import timedelta

import pytest

from patients.curation import corrections
from patients.curation.corrections import undo_import
from patients.models import Flag, Patient, Reading
from patients.security.roles import Role, add_user
from tests.clinic import NOW, because, live_flags, measure
from tests.patients.ingest.importing import HEADER, active_systolics, counts, hand_in, pressure
from tests.patients.ingest.versions import (
    FIRST,
    FOR_BOB,
    FRESH,
    SECOND,
    THIRD,
    URGENT,
    V1,
    V2,
    V3,
    WITHDRAWN,
    daily_systolics,
    owners,
    send,
    type_over,
    waiting,
)

pytestmark = pytest.mark.usefixtures("clinic")


@pytest.mark.parametrize(("later", "expected"), [(SECOND, [("bob", 130)]), (WITHDRAWN, [])])
def test_later_versions_follow_a_reading_that_was_moved(later, expected):
    send(FIRST)
    bob = measure("bob", [100])
    bob.readings.all().delete()
    corrections.move(Reading.objects.all(), bob, because())

    assert counts(send(FIRST)) == {"known": 1}
    send(later)

    assert owners() == expected


def test_a_reading_moved_out_of_the_senders_teams_is_not_theirs_to_change():
    send(FIRST)
    moved = list(Reading.objects.values_list("pk", flat=True))
    bob = measure("bob", [100], team="south")
    corrections.move(Reading.objects.filter(pk__in=moved), bob, because())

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
    corrections.move(ada.readings.all(), bob, because())
    send(SECOND)
    assert owners() == [("bob", 130), ("bob", 220)]

    corrections.move(bob.readings.filter(systolic=130), ada, because())
    send(THIRD, pressure(215, **FRESH | FOR_BOB))
    assert owners() == [("ada", 140), ("bob", 215)]


def test_moving_one_of_two_readings_with_one_id_leaves_the_other():
    send(FIRST, URGENT, pressure(100, id="own", subject={"reference": "Patient/bob"}))
    corrections.move(Reading.objects.filter(systolic=120), Patient.objects.last(), because())
    assert counts(send(FIRST, URGENT)) == {"known": 2}
    assert Patient.objects.first().versions.get().reading.systolic == 220


def test_a_new_measurement_under_the_id_of_a_moved_one_stays_with_its_subject():
    send(FIRST, pressure(100, id="own", subject={"reference": "Patient/bob"}))
    corrections.move(Reading.objects.filter(systolic=120), Patient.objects.last(), because())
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


@pytest.mark.parametrize("is_undone", [True, False])
def test_a_stewards_correction_goes_with_an_undo_or_a_withdrawal(is_undone):
    record = send(FIRST)
    type_over(Reading.objects.get(), 125, 80)
    assert active_systolics() == [125]
    if is_undone:
        undo_import(record, because())
    else:
        send(WITHDRAWN)
    assert active_systolics() == []


def test_a_later_version_replaces_one_that_a_steward_restored():
    send(FIRST | V1, WITHDRAWN | V2)
    corrections.restore(Reading.objects.all(), because())
    send(SECOND | V3)
    assert active_systolics() == [130]
