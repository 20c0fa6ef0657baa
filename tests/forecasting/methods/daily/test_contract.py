"""What holds for every daily method."""

from datetime import timedelta

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from forecasting.methods.daily.catalogue import METHODS
from forecasting.methods.daily.history import History
from forecasting.methods.daily.results import Cause, DailyForecast
from tests.forecasting.methods.daily.cases import AS_OF, cohort, forecast, history

each_method = pytest.mark.parametrize("method", METHODS)


@each_method
def test_gives_eight_days_near_the_patients_level(method):
    patients = cohort()
    for patient, outcome in zip(patients, forecast(patients)[method], strict=True):
        assert outcome.values.shape == (8,)
        assert abs(outcome.values - np.nanmean(patient.means)).max() < 25


@each_method
def test_a_flat_history_stays_flat(method):
    assert_allclose(forecast([history([120] * 150)])[method][0].values, 120)


@each_method
def test_never_sees_the_future(method):
    longer = cohort(days=140, last_day=AS_OF + timedelta(20))
    cut = [History(each.owner, each.first_day, each.means[:120]) for each in longer]
    for saw_more, saw_less in zip(forecast(longer)[method], forecast(cut)[method], strict=True):
        assert saw_more.columns() == saw_less.columns()


@each_method
def test_does_not_depend_on_who_shares_the_batch(method):
    *others, patient = cohort()
    together, alone = forecast([*others, patient]), forecast([patient], others=others)
    assert_array_equal(together[method][-1].values, alone[method][0].values)


@each_method
@pytest.mark.parametrize(
    ("means", "cause", "words"),
    [
        ([], Cause.TOO_LITTLE_DATA, "Nothing has been measured"),
        ([120] * 13, Cause.TOO_LITTLE_DATA, "Only 13 of the last 32 days"),
        ([120] * 60 + [nan] * 3, Cause.STALE_DATA, "3 days old"),
    ],
)
def test_too_little_or_stale_data_gets_a_reason(method, means, cause, words):
    outcome = forecast([history(means)], others=cohort())[method][0]
    assert outcome.cause == cause
    assert words in outcome.reason


@each_method
@pytest.mark.parametrize(
    "means", [[120] * 20 + [nan] * 2, [120] * 10 + [nan] * 12 + [124] * 10], ids=["new", "gap"]
)
def test_twenty_days_with_one_in_the_last_three_are_enough(method, means):
    outcome = forecast([history(means)], others=cohort())[method][0]
    assert abs(outcome.values - 122).max() < 15


def test_with_no_patterns_blend_is_level_and_says_so():
    outcomes = {name: each[0] for name, each in forecast([history([120, 126] * 15)]).items()}
    assert outcomes["wmm"].cause == outcomes["avp"].cause == Cause.NO_PATTERNS
    assert_array_equal(outcomes["blend"].values, outcomes["level"].values)
    assert outcomes["blend"].explanation["weights"]["level"] == 1


def test_a_sparse_history_is_forecast_but_not_matched():
    outcomes = forecast([history([nan, 120] * 16)], others=cohort())
    assert "needs 20" in outcomes["wmm"][0].reason
    assert_allclose(outcomes["blend"][0].values, 120)


def test_intervals_nest_around_the_value():
    columns = forecast(cohort())["blend"][0].columns()
    ordered = [columns[name] for name in ("lower_95", "lower_80", "value", "upper_80", "upper_95")]
    assert (np.diff(ordered, axis=0) > 0).all()


def test_a_method_that_fails_on_one_history_fails_for_that_one_alone():
    def fragile(batch):
        owners = [each.owner for each in batch.histories]
        if 3 in owners:
            raise ZeroDivisionError
        return [DailyForecast(np.full(8, nan if owner == 5 else owner)) for owner in owners]

    outcomes = forecast(cohort(patients=6), {"fragile": fragile})["fragile"]

    answers = [getattr(each, "cause", None) or each.values[0] for each in outcomes]
    assert answers == [1, 2, Cause.FAILED, 4, Cause.FAILED, 6]
