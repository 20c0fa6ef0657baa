"""Pressures sent as two Observations."""

import itertools

import pytest

from patients.curation import corrections
from patients.curation.corrections import undo_import
from patients.ingest import pipeline
from patients.measures import Values
from patients.models import Patient, Reading
from tests.clinic import because, live_flags
from tests.patients.ingest.importing import coded, counts, observation
from tests.patients.ingest.versions import FRESH, V1, V2, V3, daily_systolics, send, type_over

pytestmark = pytest.mark.usefixtures("clinic")


def half(code, value, **fields):
    return observation(coded(code, value), id=code, **FRESH | fields)


HIGH, LOW = half("8480-6", 190), half("8462-4", 125)
NO_LOW = half("8462-4", None, status="entered-in-error")


def pressures():
    return sorted(Reading.objects.active().values_list("systolic", "diastolic"), key=str)


def test_named_halves_are_one_reading_on_one_flag():
    assert counts(send(HIGH, LOW)) == {"new": 1}
    assert Reading.objects.get().values == Values(190, 125)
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
    corrections.exclude(Reading.objects.all(), because())
    send(NO_LOW)
    assert pressures() == []


def test_correcting_the_bad_half_of_an_excluded_pressure_brings_back_the_good_one():
    send(HIGH, half("8462-4", 25))
    corrections.exclude(Reading.objects.all(), because())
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


def test_a_half_sent_again_under_a_later_rank_leaves_a_stewards_correction():
    for version in (V1, V2):
        send(half("8480-6", 190, **version))
    send(LOW)
    type_over(Reading.objects.active().get(), 150, 95)
    send(half("8480-6", 190, **V3))
    assert pressures() == [(150, 95)]
