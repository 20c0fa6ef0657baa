import numpy as np
import pytest

from forecasting.methods.beats.rhythm import RhythmLimits, find_rhythm_alerts

REST = [800.0] * 100


def at(bpm, seconds):
    return [60_000 / bpm] * round(bpm * seconds / 60)


def found(intervals_ms, *, seconds=None, name="rr_ms", **limits):
    values = np.array(intervals_ms, dtype=float)
    seconds = np.cumsum(values) / 1000 if seconds is None else np.asarray(seconds, dtype=float)
    alerts = find_rhythm_alerts(seconds, {name: values}, RhythmLimits(**limits))
    return [(alert.rhythm, alert.level == "urgent", alert.worst) for alert in alerts]


@pytest.mark.parametrize(
    ("middle", "expected"),
    [
        (at(180, 35), [("fast", True, 180)]),
        (at(155, 35), [("fast", False, 155)]),
        (at(150, 300), []),
        (at(180, 25), []),
        (at(155, 60) + at(200, 10), [("fast", False, 155)]),
        (at(180, 20) + REST[:5] + at(180, 20), [("fast", True, 180)]),
        (at(30, 34), [("slow", True, 30)]),
        (at(38, 34), [("slow", False, 38)]),
        (at(40, 300), []),
        ([2900], []),
        ([3000], [("pause", False, 3)]),
        ([3200, *REST, 8000], [("pause", True, 8)]),
        ([4000, *REST * 5, 4000], [("pause", False, 4)] * 2),
        (at(15, 40), [("pause", False, 4), ("slow", True, 15)]),
    ],
)
def test_rates_and_pauses(middle, expected):
    assert found([*REST, *middle, *REST]) == expected


def test_a_fast_irregular_beat_is_sustained():
    intervals = np.random.default_rng(0).normal(340, 60, 600).clip(220)
    assert [rhythm for rhythm, *_ in found(intervals)] == ["fast"]


@pytest.mark.parametrize("step_s", [1, 5, 60, 300])
def test_a_rate_without_intervals_counts_however_often_it_is_sampled(step_s):
    rates = [70] * 10 + [180] * 40
    assert found(rates, seconds=step_s * np.arange(50), name="hr_bpm") == [("fast", True, 180)]


@pytest.mark.parametrize("none", [0, np.nan, 9999, 65535, -1, 100])
@pytest.mark.parametrize("lost", [1, 3, 200])
def test_what_a_sensor_writes_for_none_raises_nothing(none, lost):
    assert found([*REST, *[none] * lost, *REST], seconds=0.8 * np.arange(200 + lost)) == []


@pytest.mark.parametrize("none", [0, 255, 9999])
def test_nor_does_it_in_a_rate(none):
    assert found([70] * 50 + [none] * 99, seconds=np.arange(149), name="hr_bpm") == []


def test_a_gap_in_the_times_is_no_pause():
    assert found(REST * 2, seconds=0.8 * np.r_[0:100, 110:210]) == []


def test_long_intervals_around_a_drop_out_are_no_pauses():
    intervals = np.array([*REST, 4000, 0, 0, 5000, *REST, 45_000, *REST])
    assert found(intervals, seconds=np.cumsum(np.maximum(intervals, 800)) / 1000) == []
    seconds = np.cumsum([*REST, 60_000, *REST]) / 1000
    assert found([*REST, 4000, *REST], seconds=seconds) == []


def test_rows_between_the_beats_hide_nothing():
    intervals = np.array([*REST, 4000, *REST, *at(180, 40)])
    seconds = (np.cumsum(intervals)[:, None] / 1000 + [0, 0.1]).ravel()
    sparse = (intervals[:, None] + [0, np.nan]).ravel()
    assert found(sparse, seconds=seconds) == [("pause", False, 4), ("fast", True, 180)]


def test_stray_beats_amid_a_drop_out_are_not_sustained():
    assert found([300] * 60, seconds=4.0 * np.arange(60)) == []


def test_a_pause_may_be_stamped_at_its_start():
    intervals = [*REST, 4000, *REST]
    assert found(intervals, seconds=np.cumsum([0, *intervals[:-1]]) / 1000) == [("pause", False, 4)]


def test_a_missed_beat_now_and_then_is_no_slow_rate():
    assert found([800, 1600, 800, 800, 2400] * 60) == []


def test_limits_can_be_moved_and_turned_off():
    intervals = [*REST, *at(180, 60), *at(30, 60), 4000, *REST]
    assert found(intervals, low_bpm=None, high_bpm=None, pause_s=None) == []
    assert found(intervals, low_bpm=25, high_bpm=175, pause_s=5) == [("fast", False, 180)]


@pytest.mark.parametrize("beats", [0, 1, 4])
def test_a_few_beats_or_no_rate_raise_nothing(beats):
    assert found([4000] * beats) == found([4000] * 50, name="pep_ms") == []
