from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from numpy import nan

from benchmarks.scenarios import diaries, simulate
from forecasting.methods.daily.filters import DEFAULT_PACES
from forecasting.methods.daily.level import forecast_level
from forecasting.methods.daily.site import SiteLevel
from tests.forecasting.methods.daily.cases import AS_OF, history


def learn(histories, as_of=AS_OF):
    return SiteLevel.learn(histories, as_of, typical_noise=8)


def test_worked_example():
    # Five levels with a variance of 250. Five count against three.
    patients = [history([mean - 5, mean + 5, nan] * 2) for mean in (110, 120, 130, 140, 150)]
    site = learn([*patients, history([250, 250])])
    assert (site.mean, site.spread) == pytest.approx(
        (130, ((5 * 250 + 3 * 16**2) / 8) ** 0.5), abs=0.001
    )


def test_a_few_patients_are_no_site():
    assert learn([history([120] * 40)] * 3) is None


@pytest.mark.parametrize(("alarmed", "lowest", "highest"), [(False, 0.3, 0.6), (True, 0.9, 1)])
def test_sittings_count_only_where_they_steady_a_day(alarmed, lowest, highest):
    site = learn(diaries(100, seed=1, days=90, alarmed=alarmed), date(2021, 1, 1))
    assert lowest <= site.daylong_noise <= highest


@pytest.mark.parametrize("scenario", ["steady", "ramping"])
def test_a_new_patient_is_forecast_better_at_the_pace_of_the_site(scenario):
    site = learn(map(history, simulate(scenario, 200, seed=1, days=120)))
    past, future = np.hsplit(simulate(scenario, 2000, seed=2, days=40), [32])

    def error(site):
        fitted = forecast_level(past, horizon_days=8, typical_noise=8, site=site)
        return abs(np.nanmean(future - fitted.values, axis=1)).mean()

    assert error(site) < 0.98 * error(replace(site, paces=DEFAULT_PACES))
    assert min(np.divide(site.paces, DEFAULT_PACES)) > 0.09
    assert SiteLevel.from_array(site.to_array()) == site
