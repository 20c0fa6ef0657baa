import numpy as np
import pytest

from forecasting.methods.beats.analysis import analyse
from forecasting.methods.beats.blend import combine
from forecasting.methods.beats.catalogue import METHODS
from forecasting.methods.beats.series import Series
from forecasting.methods.beats.synthetic import synthetic_recording
from tests.forecasting.methods.beats.shapes import UNPREDICTABLE, shapes


def rms(errors):
    return np.sqrt(np.mean(errors[50:] ** 2))


@pytest.mark.parametrize("seed", range(100, 104))
def test_it_beats_the_last_value_where_that_can_be_done_and_matches_it_elsewhere(seed):
    features = shapes(1000, seed)
    for name, feature in analyse(np.arange(1000), features).features.items():
        ratio = rms(feature.error) / rms(np.diff(features[name], prepend=np.nan))
        assert ratio < (1.005 if name in UNPREDICTABLE else 1), name


def test_it_is_close_to_the_best_method_on_every_feature():
    recording = synthetic_recording(beats=1500, features=11)
    analyses = {method: analyse(*recording, method=method).features for method in METHODS}
    for name, feature in analyses["blend"].items():
        assert rms(feature.error) < 1.03 * min(rms(a[name].error) for a in analyses.values()), name


@pytest.mark.parametrize("wild", [1e12, np.inf, np.nan])
def test_a_trusted_member_that_diverges_cannot_take_it_along(wild):
    samples = np.sin(np.arange(400.0))
    series = Series.of(np.arange(400.0), samples)
    oracle = np.where(np.arange(400) < 200, samples, wild)
    errors = np.abs(combine(series, [series.last, oracle]) - samples)
    assert errors[100:200].max() < 0.01
    assert errors[200:].max() < 3
    assert rms(errors[200:]) < 1.1 * rms(np.diff(samples[200:]))
