import json

import numpy as np
import pytest

from forecasting.methods.core_temperature.model import CoreModel, built_in_model
from forecasting.methods.core_temperature.rebuild import fit_built_in_model
from forecasting.methods.core_temperature.recording import CoreRecording
from forecasting.methods.core_temperature.rules import Rule
from forecasting.methods.core_temperature.synthetic import synthetic_cohort
from forecasting.methods.core_temperature.trace import HORIZONS_MINUTES, Trace
from forecasting.methods.core_temperature.training import TooLittleTrainingDataError, train
from tests.forecasting.methods.core_temperature.signals import line, run, times


def everybody_warming():
    rng = np.random.default_rng(0)
    climbs = [line(37, rng.uniform(0.01, 0.025), 120) + rng.normal(0, 0.02, 121) for _ in range(5)]
    return [CoreRecording(f"p{n}", "work", times(climb), climb) for n, climb in enumerate(climbs)]


@pytest.fixture(scope="module")
def warmed_model():
    return train(everybody_warming())


@pytest.fixture(params=["built in", "everybody warming"])
def model(request, warmed_model):
    return built_in_model() if request.param == "built in" else warmed_model


@pytest.mark.parametrize("level_c", [37.0, 38.0])
@pytest.mark.parametrize("method", ["damped", "direct"])
def test_a_steady_hour_is_forecast_as_steady_and_raises_nothing(model, level_c, method):
    steady = line(level_c, 0, 60)
    noisy = steady + np.random.default_rng(0).normal(0, 0.03, 61)
    forecast = run(steady, model=model, method=method).forecast
    assert forecast.value_c == pytest.approx(level_c, abs=0.01)
    assert not any(run(noisy, model=model, method=method, rule=rule).alerts for rule in Rule)


@pytest.mark.parametrize("method", ["ar5", "butterworth_ar"])
def test_the_papers_methods_keep_a_steady_person_steady(model, method):
    forecast = run(line(38, 0, 150), model=model, method=method).forecast
    assert forecast.value_c == pytest.approx(38, abs=0.2)


@pytest.mark.parametrize("minutes", HORIZONS_MINUTES)
@pytest.mark.parametrize(("method", "least_c"), [("damped", 0.02), ("direct", 0.04)])
def test_a_cooling_person_is_forecast_to_cool(model, minutes, method, least_c):
    cooling = line(38.3, -0.02, 60)
    analysis = run(cooling, model=model, method=method, horizon_minutes=minutes)
    assert (analysis.forecast.value_c[-51:] < cooling[10:] - least_c).all()
    assert analysis.alerts == ()


@pytest.mark.parametrize("start_c", [37.0, 38.0])
@pytest.mark.parametrize(
    ("method", "rule"), [("damped", "approach"), ("direct", "model_interval"), ("direct", "sprt")]
)
def test_a_climb_is_flagged_fifteen_minutes_before_the_limit(model, start_c, method, rule):
    warning = run(line(start_c, 0.03, 70), model=model, method=method, rule=rule).alerts[0]
    assert warning.measured_c <= 39 - 15 * 0.03


def test_training_learns_that_climbs_last_here(warmed_model):
    climb = line(37, 0.02, 60)
    built_in, trained = (run(climb, model=m).forecast.value_c[-1] for m in (None, warmed_model))
    assert built_in + 0.05 < trained <= 38.6


@pytest.mark.parametrize("method", ["ar5", "butterworth_ar"])
def test_the_papers_intervals_cover_95_per_cent_and_widen_with_movement(method):
    traces = [Trace.of(each) for each in synthetic_cohort(seed=1, people=6, minutes=480)]
    bands = [built_in_model().forecasters.forecast(trace, method, 20) for trace in traces]
    lower, upper = np.hstack([(band.lower_95_c, band.upper_95_c) for band in bands])
    truth = np.concatenate([trace.after(20) for trace in traces])
    known = np.isfinite(truth + upper)
    assert 0.91 < ((lower <= truth) & (truth <= upper))[known].mean() < 0.99
    narrow, wide = np.nanquantile(upper - lower, [0.05, 0.95])
    assert wide > 2 * narrow


def test_training_does_not_depend_on_the_order_of_recordings(warmed_model):
    assert train(everybody_warming()[::-1]) == warmed_model


def test_short_recordings_get_a_short_butterworth_order(warmed_model):
    assert warmed_model.forecasters.butterworth_ar.order == 5


def test_a_model_trained_on_a_flat_line_still_foresees_a_climb():
    flat = line(37, 0, 170)
    model = train([CoreRecording("p", "rest", times(flat), flat)], butterworth_order=5)
    assert CoreModel.from_json(model.to_json()) == model
    assert run(line(37, 0.03, 70), model=model).alerts[0].basis == "forecast"


@pytest.mark.parametrize("count", [0, 1])
def test_too_little_data_says_how_much_is_needed(count):
    with pytest.raises(TooLittleTrainingDataError, match="one recording of 170 minutes"):
        train(everybody_warming()[:count])


def test_a_model_survives_json(model):
    assert CoreModel.from_json(json.loads(json.dumps(model.to_json()))) == model


def test_a_model_stored_before_damped_existed_runs_it_as_built_in(warmed_model):
    document = warmed_model.to_json()
    del document["forecasters"]["damped"], document["sprts"]["damped"]
    del document["forecasters"]["ar5"]["model_share"]
    old = CoreModel.from_json(document)
    assert old.forecasters.damped == built_in_model().forecasters.damped
    assert old.sprt("damped", 20) == built_in_model().sprt("damped", 20)
    assert old.forecasters.direct == warmed_model.forecasters.direct
    assert old.sprt("ar5", 20) == warmed_model.sprt("ar5", 20)


def test_an_unknown_format_is_refused():
    with pytest.raises(ValueError, match="format 99"):
        CoreModel.from_json({**built_in_model().to_json(), "format": 99})


def test_the_built_in_model_is_what_the_synthetic_cohort_gives():
    def numbers(plain):
        if isinstance(plain, dict | list):
            parts = plain.values() if isinstance(plain, dict) else plain
            return [number for part in parts for number in numbers(part)]
        return [plain]

    rebuilt, shipped = numbers(fit_built_in_model().to_json()), numbers(built_in_model().to_json())
    assert rebuilt == pytest.approx(shipped, abs=1e-4)
