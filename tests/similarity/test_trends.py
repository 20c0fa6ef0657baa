import numpy as np
import pytest
from numpy.testing import assert_allclose

from similarity import trends
from similarity.library import WindowLibrary
from similarity.trends import TrendSearch
from similarity.windows import Series, WindowSettings

SETTINGS = WindowSettings(
    past_days=32, future_days=8, min_measured_days=20, longest_gap_days=4, episode_days=16
)


def wandering(count, days, *, level_spread=12):
    random = np.random.default_rng(0)
    levels = 130 + random.normal(0, level_spread, (count, 1))
    drift = random.normal(0, 1, (count, days)).cumsum(axis=1)
    return [
        Series(n, 0, row) for n, row in enumerate(levels + drift + random.normal(0, 6, drift.shape))
    ]


def search(lenders, asking):
    library = WindowLibrary(lenders, SETTINGS, variance_share=0.9, max_components=7)
    templates = library.prepare(np.array([each.values[-32:] for each in asking]), asking)
    first_day = len(asking[0].values) - 32
    return TrendSearch(library, tolerance=4).search(templates, 5, first_day=first_day)


def trend_of(days):
    quarters = days.reshape(4, 8).mean(axis=1)
    return quarters - quarters.mean()


@pytest.mark.parametrize("most_windows", [10**6, 300], ids=["whole", "thinned"])
def test_a_difference_is_the_rms_gap_between_the_quarters_means(monkeypatch, most_windows):
    monkeypatch.setattr(trends, "_MOST_WINDOWS", most_windows)
    everyone = wandering(30, 150)

    found = search(everyone[:20], everyone)

    matches = found.matches
    assert matches.found.mean() > 0.8
    for row, place in zip(*matches.found.nonzero(), strict=True):
        owner, first = matches.owners[row, place], matches.first_days[row, place]
        gap = trend_of(everyone[owner].values[first:][:32]) - trend_of(everyone[row].values[-32:])
        assert_allclose(found.differences[row, place], np.sqrt(np.mean(gap**2)))
        assert found.differences[row, place] <= 4
        assert found.days_followed[row, place] == 150 - first - 32
        assert owner < 20
        same_series = matches.first_days[row, matches.owners[row] == owner]
        assert (abs(same_series - first) < 16).sum() == 1


def test_of_many_like_trends_those_at_a_like_level_are_preferred():
    climb = np.arange(40) / 2
    lenders = [Series(n, 0, 100 + 5 * n + climb) for n in range(20)]
    asking = Series(99, 0, 151 + climb[:32])

    owners = search(lenders, [asking]).matches.owners[0]

    assert set(owners) <= set(range(7, 15))


def test_levels_that_lie_far_apart_do_not_crowd_out_the_trend():
    everyone = wandering(40, 100, level_spread=400)
    assert search(everyone, everyone).matches.found.sum(axis=1).mean() > 4


def test_an_empty_library_finds_nothing():
    assert not search([], wandering(2, 32)).matches.found.any()
