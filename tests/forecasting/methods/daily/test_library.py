from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from forecasting.methods.daily.library import PatternLibrary, choose_lenders
from similarity.preparation import bridgeable, fill_gaps, reduce_noise
from tests.forecasting.methods.daily.cases import AS_OF, SETTINGS, cohort, forecast, history


def test_preparation_worked_example():
    means = np.array([nan, 120, nan, nan, 132, 128, nan])
    assert_array_equal(fill_gaps(means), [120, 120, 124, 128, 132, 128, 128])
    assert_array_equal(reduce_noise(fill_gaps(means)), [120, 121, 124, 128, 130, 129, 128])
    assert bridgeable(means, 2).tolist() == [0, 1, 1, 1, 1, 1, 0]
    assert bridgeable(means, 1).tolist() == [0, 1, 0, 0, 1, 1, 0]


@pytest.mark.parametrize(
    ("days_on", "expected"),
    [
        (-5, [nan] * 4),
        (-1, [nan, nan, 1, 2]),
        (0, [nan, 1, 2, 3]),
        (2, [2, 3, nan, nan]),
        (9, [nan] * 4),
    ],
)
def test_recent_days_end_on_the_day_asked_for(days_on, expected):
    assert_array_equal(history([1, 2, 3]).recent(AS_OF + timedelta(days_on), 4), expected)


@pytest.mark.parametrize(
    ("means", "windows"),
    [
        ([120] * 39, 0),
        ([120] * 40, 1),
        ([120] * 20 + [nan] * 4 + [120] * 21, 6),
        ([120] * 39 + [nan] * 5 + [120] * 41, 2),
        ([120, nan, nan] * 20, 0),
    ],
)
def test_windows_need_their_future_and_no_long_gap(means, windows):
    assert len(PatternLibrary([history(means)], AS_OF, SETTINGS)) == windows


def test_a_window_enters_only_once_its_following_days_have_passed():
    ends_later = history([120] * 50, last_day=AS_OF + timedelta(9))
    assert len(PatternLibrary([ends_later], AS_OF, SETTINGS)) == 2


def test_a_planted_shape_is_found_at_another_level_and_its_future_is_the_forecast():
    shape = 12 * np.sin(np.arange(32) / 3)
    donors = [
        history([*(level + shape), *[level + 20] * 8], owner, last_day=date(2025, 2, 9))
        for owner, level in enumerate([100, 110, 150, 160, 170], start=100)
    ]

    outcomes = forecast([history(125 + shape)], others=[*cohort(), *donors])

    similar = outcomes["wmm"][0].similar
    assert {each.owner for each in similar} == {100, 101, 102, 103, 104}
    assert {each.first_day for each in similar} == {date(2025, 1, 1)}
    assert_allclose([each.similarity for each in similar], 1)
    assert_allclose(outcomes["avp"][0].values, 145)


def test_a_full_library_still_searches_each_patients_own_history():
    *others, patient = cohort(days=200)
    settings = replace(SETTINGS, library_windows=300)
    lenders = choose_lenders([*others, patient], AS_OF, settings)
    assert 1 < len(lenders) < 5

    capped = PatternLibrary(lenders, AS_OF, SETTINGS).search([patient], 30)
    assert patient.owner in capped.owners
    assert set(capped.owners[capped.found]) <= {each.owner for each in [*lenders, patient]}


def test_own_history_is_searched_and_one_episode_counts_once():
    similar = forecast([history(130 + 10 * np.sin(np.arange(300) / 9), owner=7)])["wmm"][0].similar
    starts = sorted(each.first_day.toordinal() for each in similar)
    assert [each.owner for each in similar] == [7] * 5
    assert np.diff(starts).min() >= SETTINGS.episode_days
    assert starts[-1] + 39 <= AS_OF.toordinal()
