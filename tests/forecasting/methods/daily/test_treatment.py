from datetime import date, timedelta

import numpy as np
import pytest
from numpy import nan

from benchmarks.scenarios import treated
from forecasting.methods.daily.history import History, MedicationChange
from forecasting.methods.daily.treatment import estimate_response

DAY = date(2026, 1, 15)


def respond(before, after, *, others=(), days_on=28):
    changes = tuple(MedicationChange(DAY + timedelta(each), DAY) for each in (0, *others))
    means = np.array([*before, *after], dtype=float)
    history = History(0, DAY - timedelta(len(before) - 1), means, changes=changes)
    return estimate_response(history, DAY, as_of=DAY + timedelta(days_on), typical_noise=8)


@pytest.mark.parametrize("effect", [0, -10])
def test_the_provisional_response_of_day_14_is_near_the_truth(effect):
    estimates = []
    for patient in treated("steady", 100, effect=effect, seed=6):
        day = patient.changes[0].day
        found = estimate_response(patient, day, as_of=day + timedelta(14), typical_noise=8)
        estimates += [found] if found else []

    assert len(estimates) > 80
    assert not any(each.final for each in estimates)
    assert np.mean([each.change for each in estimates]) == pytest.approx(effect, abs=3)
    assert np.mean([each.lower_95 <= effect <= each.upper_95 for each in estimates]) >= 0.9


def test_a_response_uses_no_day_that_has_not_come_and_is_final_when_its_period_ends():
    after = [150] * 7 + [140] * 7 + [100] * 14
    early = respond([150] * 60, after, days_on=14)
    assert (early.change, early.days_after, early.final) == (-10, 7, False)
    assert [respond([150] * 60, after, days_on=day).final for day in (27, 28)] == [False, True]
    assert respond([150] * 60, after, days_on=14, others=[14]).final


def test_changes_under_8_days_apart_are_judged_as_one():
    after = [145] * 14 + [130] * 21
    together = respond([150] * 60, after, others=[7], days_on=35)
    assert (together.change, together.days_before, together.days_after) == (-20, 60, 21)
    assert respond([150] * 60, after, others=[7], days_on=20) is None
    assert respond([150] * 60, after, others=[8], days_on=35) is None


@pytest.mark.parametrize("effect", [0, -10])
def test_treating_the_highest_week_is_not_credited_with_the_return_from_it(effect):
    patients = treated("steady", 100, effect=effect, seed=5)
    estimates = [
        estimate_response(each, each.changes[0].day, as_of=date(2021, 1, 1), typical_noise=8)
        for each in patients
    ]
    changes, lower, upper = np.array([(x.change, x.lower_95, x.upper_95) for x in estimates]).T
    around = np.array([each.recent(each.changes[0].day + timedelta(28), 35) for each in patients])

    assert np.nanmean(around[:, 14:]) - np.nanmean(around[:, :7]) < effect - 4
    assert changes.mean() == pytest.approx(effect, abs=2)
    assert ((lower <= effect) & (effect <= upper)).mean() >= 0.9
    assert np.quantile(upper - lower, 0.9) <= 20


def test_only_days_8_to_28_count():
    response = respond([150] * 60, [200] * 7 + [138] * 21 + [90] * 30, days_on=100)
    assert (response.change, response.days_before, response.days_after) == (-12, 60, 21)
    assert response.lower_95 < -12 < response.upper_95 < 0


@pytest.mark.parametrize(
    ("before", "after", "options"),
    [
        ([150] * 60, [140] * 27, {"days_on": 13}),
        ([150] * 3, [140] * 28, {}),
        ([150] * 60, [140] * 10 + [nan] * 18, {}),
        ([150] * 60, [140] * 28, {"others": [10]}),
    ],
    ids=["too soon", "too few before", "too few after", "changed again"],
)
def test_there_is_none_until_it_can_be_told(before, after, options):
    assert respond(before, after, **options) is None


def test_the_next_change_and_the_last_are_not_counted_as_this_ones():
    noise = np.tile([-5, 5], 59)
    days = noise + np.interp(
        np.arange(118), [59, 67, 89, 97, 107, 115], [170, 150, 150, 145, 145, 120]
    )
    response = respond(days[:90], days[90:], others=[-30, 18])
    assert response.days_after == 11
    assert response.change == pytest.approx(-5, abs=1)
