import numpy as np
import pytest

from forecasting.methods.beats.analysis import analyse
from forecasting.methods.beats.synthetic import synthetic_recording
from tests.forecasting.methods.beats.shapes import shapes


@pytest.mark.parametrize("seed", range(5))
def test_an_erratic_minute_is_one_deviation(seed):
    seconds, features = synthetic_recording(seed=seed, deviation_at_beat=500)
    (deviation,) = analyse(seconds, features).deviations
    assert deviation.feature == "pep_ms"
    assert seconds[480] <= deviation.start_seconds < deviation.raised_seconds <= seconds[530]
    assert seconds[545] <= deviation.end_seconds <= seconds[570]
    assert 10 <= deviation.large_errors <= deviation.beats
    assert 15 < deviation.size < 45
    assert deviation.times_usual > 3


def test_separate_episodes_are_separate_deviations():
    seconds, features = synthetic_recording(deviation_at_beat=200)
    features["pep_ms"][700:740] += 30 * (-1) ** np.arange(40)
    first, second = analyse(seconds, features).deviations
    assert first.end_seconds < seconds[280] < seconds[680] < second.start_seconds


def test_an_ordinary_recording_has_none():
    assert analyse(*synthetic_recording(beats=5000, features=11)).deviations == ()


@pytest.mark.parametrize("method", ["blend", "mf_kf", "mean10"])
@pytest.mark.parametrize("size", [10, 1e4])
def test_one_artefact_raises_none_whatever_the_feature(method, size):
    features = shapes(500, seed=1)
    del features["bigeminy"]
    for samples in features.values():
        samples[300] += size * samples.std()
    assert analyse(np.arange(500), features, method=method).deviations == ()


def test_large_errors_either_side_of_a_long_gap_do_not_add_up():
    seconds, features = synthetic_recording(beats=400)
    features["pep_ms"][300:314] += 40 * (-1) ** np.arange(14)
    assert len(analyse(seconds, features, method="last").deviations) == 1
    seconds[307:] += 600
    assert analyse(seconds, features, method="last").deviations == ()


@pytest.mark.parametrize(("swing", "found"), [(1, 0), (20, 1)])
def test_a_flat_feature_may_flicker_but_not_swing(swing, found):
    samples = np.full(300, 60.0)
    samples[200:240] += swing * np.random.default_rng(0).integers(-1, 2, 40)
    assert len(analyse(np.arange(300), {"hr_bpm": samples}).deviations) == found
