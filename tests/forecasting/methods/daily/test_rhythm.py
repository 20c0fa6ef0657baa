import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.scenarios import simulate
from forecasting.methods.daily.level import forecast_level
from forecasting.methods.daily.rhythm import rhythm_share, weekday_effects
from forecasting.methods.daily.site import SiteLevel


def test_an_effect_falls_on_its_weekday_and_is_trusted_as_weeks_add_up():
    # Ten weeks and three days. With a share of a tenth, ten sights of +6 count 10 / (10 + 9).
    week = np.array([6.0, -6, 0, 0, 3, -3, 0])
    effects = weekday_effects(130 + np.tile(week, 11)[None, :73], 0.1, horizon_days=8)[0]
    assert_allclose(effects, np.tile(week, 12)[:81] * 10 / 19, atol=0.25)


@pytest.mark.parametrize(
    ("size", "shares", "ratios"), [(0, (0, 0.01), (0.99, 1.003)), (4, (0.2, 0.35), (0.8, 0.95))]
)
def test_a_rhythm_is_followed_only_at_a_site_that_has_one(size, shares, ratios):
    weeks = np.random.default_rng(0).normal(0, size, (200, 7))
    means = simulate("drifting", 200, seed=1, days=203) + np.tile(weeks, 29)
    past, future = means[:, :-8], means[:, -8:]

    def error(rhythm):
        site = SiteLevel(130, 12, rhythm=rhythm)
        fitted = forecast_level(past, horizon_days=8, typical_noise=8, site=site)
        return np.nanmean(abs(fitted.values - future))

    share = rhythm_share(past)
    assert shares[0] <= share <= shares[1]
    assert ratios[0] <= error(share) / error(0) <= ratios[1]
