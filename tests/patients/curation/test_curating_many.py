"""Excluding, restoring or moving many readings takes short steps, and ends as one step would."""

from datetime import timedelta
from math import isnan

import pytest
from django.core.exceptions import ValidationError

from patients.curation import corrections
from patients.db import steps
from patients.models import AccessRecord, Flag, Reading
from patients.security.roles import Role
from tests.clinic import AS_OF, NOW, because, live_flags, measure
from tests.patients.admin.test_pages import act, log_in


@pytest.fixture
def between_steps(monkeypatch):
    """Steps of one reading. Functions added to this list are called after each."""
    monkeypatch.setattr(steps, "STEP_ROWS", 1)
    watchers, by_cost = [], steps.by_cost

    def watched(*arguments):
        for keys in by_cost(*arguments):
            yield keys
            for watcher in watchers:
                watcher()

    monkeypatch.setattr(corrections, "by_cost", watched)
    return watchers


def means(patient):
    series = patient.series.filter(measure="systolic")
    return [mean for each in series for mean in each.means if not isnan(mean)]


def test_a_step_holds_fewer_readings_if_they_belong_to_many_patients():
    assert [*map(len, steps.by_cost(((key, 1) for key in range(6000)), 1))] == [4900, 1100]
    assert [*map(len, steps.by_cost(((key, key) for key in range(60)), 1))] == [50, 10]


def test_the_daily_means_are_true_after_each_step(clinic, between_steps):
    ada, seen = measure("ada", [120, 122, 124]), []
    between_steps.append(lambda: seen.append(means(ada)))

    corrections.exclude(Reading.objects.all(), because())
    corrections.restore(Reading.objects.all(), because())

    assert seen == [[122, 124], [124], [], [124], [122, 124], [120, 122, 124]]


def test_a_calmed_reading_is_never_urgent_between_steps(clinic, between_steps, api):
    measure("ada", [120])
    sitting = [(NOW - timedelta(minutes=9), 183, 97), (NOW - timedelta(minutes=5), 138, 84)]
    body = [{"measured_at": at.isoformat(), "systolic": s, "diastolic": d} for at, s, d in sitting]
    api.post("/api/v1/patients/ada/readings/", body)
    seen = []
    between_steps.append(lambda: seen.extend(each.severity for each in live_flags().values()))

    corrections.exclude(Reading.objects.all(), because())
    corrections.restore(Reading.objects.all(), because())

    assert set(seen) == {"warning"}
    assert Flag.objects.get(status="open").kind == "severe_high"


@pytest.fixture
def misfiled(threaded_clinic, between_steps):
    """The last cannot be taken in again."""
    ada, bob = measure("ada", [120, 122, 124]), measure("bob", [110], last_day=AS_OF - timedelta(9))
    ada.readings.filter(systolic=124).update(measured_at=NOW + timedelta(30))
    return ada, bob


def test_a_move_that_is_refused_half_way_says_what_was_done(misfiled, client):
    ada, bob = misfiled
    steward = log_in(client, Role.STEWARD)

    answer = act(steward, "move_readings", ada.readings.all(), reason="x", patient=bob.pk)

    assert "is in the future" in answer.text
    assert "The first 2 readings were done" in answer.text
    assert means(bob) == [110, 120, 122]
    changed = AccessRecord.objects.filter(action="change").values_list("patient_number", flat=True)
    assert set(changed) == {ada.pk, bob.pk}


def test_the_plain_function_moves_all_or_none(misfiled):
    ada, bob = misfiled
    with pytest.raises(ValidationError) as refusal:
        corrections.move(ada.readings.all(), bob, because())
    assert "were done" not in str(refusal.value)
    assert means(bob) == [110]
