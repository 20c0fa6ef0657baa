import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from forecasting.methods.beats.analysis import analyse
from forecasting.methods.beats.catalogue import METHODS
from forecasting.methods.beats.screening import SetAside
from forecasting.methods.beats.synthetic import synthetic_recording

ARRAYS = ("kept", "value", "lower_95", "upper_95", "error")
every_method = pytest.mark.parametrize("method", METHODS)


def messy_recording():
    seconds, features = synthetic_recording(beats=400, features=6, deviation_at_beat=300)
    random = np.random.default_rng(0)
    for samples in features.values():
        samples[random.integers(20, 400, 12)] = [np.nan, 0, 9999, -5, np.inf, 1e300] * 2
    seconds[200:] += 600
    features["lvet_ms"][200:203] = np.nan
    return seconds, features | {"flat": np.full(400, 7.0), "absent": np.full(400, np.nan)}


def one_feature(name, samples, **options):
    return analyse(np.arange(len(samples)), {name: samples}, **options).features[name]


@every_method
@pytest.mark.parametrize("beats", [0, 1, 2, 60, 201, 330])
def test_a_prefix_is_analysed_exactly_as_within_the_whole(method, beats):
    seconds, features = messy_recording()
    whole = analyse(seconds, features, method=method)
    part = analyse(seconds[:beats], {n: f[:beats] for n, f in features.items()}, method=method)
    for name, feature in part.features.items():
        for array in ARRAYS:
            assert_array_equal(
                getattr(feature, array), getattr(whole.features[name], array)[:beats]
            )
    raised = [(d.start_seconds, d.raised_seconds) for d in whole.deviations]
    assert [(d.start_seconds, d.raised_seconds) for d in part.deviations] == [
        times for times in raised if times[1] < seconds[beats]
    ]


@every_method
def test_a_forecast_does_not_see_its_own_beat(method):
    seconds, features = synthetic_recording(beats=150)
    before = analyse(seconds, features, method=method).features["pep_ms"]
    for samples in features.values():
        samples[-1] += 40
    after = analyse(seconds, features, method=method).features["pep_ms"]
    assert_array_equal(after.value, before.value)
    assert_array_equal(after.upper_95, before.upper_95)
    assert after.error[-1] == pytest.approx(before.error[-1] + 40)


@every_method
def test_every_beat_of_a_messy_recording_is_forecast(method):
    features = analyse(*messy_recording(), method=method).features
    absent = features.pop("absent")
    assert np.isnan(absent.value).all()
    assert (absent.set_aside.missing, absent.failed_beats) == (400, 0)
    assert_array_equal(features["flat"].value[1:], 7.0)
    for feature in features.values():
        assert np.isfinite(feature.value[1:]).all()
        assert (feature.lower_95[30:] <= feature.upper_95[30:]).all()
        assert_array_equal(np.isnan(feature.error[1:]), ~feature.kept[1:])


@every_method
def test_the_interval_covers_95_percent(method):
    features = analyse(*synthetic_recording(beats=2000), method=method).features
    for feature in features.values():
        inside = np.abs(feature.error) <= feature.upper_95 - feature.value
        assert 0.93 < inside[50:].mean() < 0.97


@every_method
@pytest.mark.parametrize("factor", [1e-9, -1e9])
def test_units_do_not_matter(method, factor):
    samples = synthetic_recording(beats=300)[1]["rr_ms"]
    plain, scaled = (one_feature("x", samples * k, method=method) for k in (1, factor))
    assert_allclose(scaled.value / factor, plain.value, rtol=1e-6)


@every_method
def test_a_long_gap_restarts_the_forecast(method):
    seconds, features = synthetic_recording(beats=300)
    seconds[150:] += 600
    features["pep_ms"][150:] += 50
    analysis = analyse(seconds, features, method=method)
    value, samples = analysis.features["pep_ms"].value, features["pep_ms"]
    assert analysis.restarts == 1
    assert value[150] == pytest.approx(samples[149], abs=15)
    assert value[151] == samples[150]
    assert np.abs(value - samples)[152:].max() < 20


def test_one_gap_counts_once_though_features_return_at_different_beats():
    assert analyse(*messy_recording(), method="last").restarts == 1


def test_a_long_dropout_of_one_feature_restarts_it_and_a_short_one_does_not():
    seconds, features = synthetic_recording(beats=300)
    features["pep_ms"][50:55] = features["pep_ms"][100:200] = 0
    assert analyse(seconds, features, method="last").restarts == 1


def test_the_multi_feature_filter_learns_from_a_source_that_drops_out():
    random = np.random.default_rng(1)
    leader = random.normal(size=600)
    follower = np.roll(leader, 1) + random.normal(0, 0.1, 600)
    leader[::25] = np.nan
    features = {"leader": leader, "follower": follower}
    multi, single = (
        analyse(np.arange(600), features, method=method, targets=["follower"]).features
        for method in ("mf_kf", "sf_kf")
    )
    assert list(multi) == ["follower"]
    assert multi["follower"].error[50:].std() < 0.5 * single["follower"].error[50:].std()


def test_the_order_of_the_columns_does_not_matter():
    seconds, features = synthetic_recording(beats=100)
    forward, backward = (
        analyse(seconds, dict(list(features.items())[::step])).features for step in (1, -1)
    )
    assert_array_equal(forward["pep_ms"].value, backward["pep_ms"].value)


def test_samples_set_aside_are_counted_by_cause():
    feature = one_feature("pep_ms", np.array([100, np.nan, 0, 9999, -12, 350, 104, 101]))
    assert feature.set_aside == SetAside(missing=1, placeholder=2, implausible=2)
    assert np.flatnonzero(feature.kept).tolist() == [0, 6, 7]


@pytest.mark.parametrize(
    ("level", "spread", "sample", "kept"),
    [
        (120, 3, 0, False),
        (120, 3, 9999, False),
        (120, 3, -9999, False),
        (0, 3, 0, True),
        (0, 3, -8, True),
        (1, 0.3, 0, True),
        (10_000, 50, 9999, True),
    ],
)
def test_an_unknown_feature_is_judged_by_its_own_past(level, spread, sample, kept):
    past = np.random.default_rng(2).normal(level, spread, 60).round()
    assert one_feature("unheard_of", np.append(past, sample)).kept[-1] == kept


def test_a_short_recording_says_so():
    assert "the longest run has 50" in analyse(*synthetic_recording(beats=50)).too_short
    assert analyse(*synthetic_recording(beats=51)).too_short is None
    assert "the longest run has 0" in analyse(np.arange(99), {}).too_short


def test_a_recording_made_of_fragments_is_too_short():
    seconds, features = synthetic_recording(beats=200)
    assert "has 20" in analyse(seconds + np.arange(200) // 20 * 100, features).too_short


@pytest.mark.parametrize(
    ("seconds", "options", "message"),
    [
        ([0, 1, 1], {}, "increasing"),
        ([0, 1], {}, "3 samples for 2 beats"),
        ([0, 1, 2], {"method": "oracle"}, "Unknown method"),
        ([0, 1, 2], {"targets": ["lvet_ms"]}, "no feature lvet_ms"),
    ],
)
def test_a_mistaken_call_is_refused(seconds, options, message):
    with pytest.raises(ValueError, match=message):
        analyse(seconds, {"pep_ms": np.full(3, 100.0)}, **options)


def test_a_device_with_dozens_of_features_has_each_forecast_by_filters_of_bounded_size():
    random = np.random.default_rng(0)
    features = {f"f{n:02}": 100 * (n + 1) + random.normal(size=80) for n in range(50)}
    whole = analyse(np.arange(80.0), features, method="mf_kf")
    part = analyse(np.arange(80.0), dict(list(features.items())[:12]), method="mf_kf")
    assert [round(each.value[-1], -2) for each in whole.features.values()] == [
        *range(100, 5001, 100)
    ]
    np.testing.assert_array_equal(whole.features["f03"].value, part.features["f03"].value)
