"""Every score against an example that is small enough to work out on paper."""

import numpy as np
import pytest

from forecasting.evaluation.beats.backtest import backtest_beats
from forecasting.evaluation.beats.scoring import BeatRecording
from forecasting.methods.beats.catalogue import METHODS


def alternating(swing, beats):
    """The last value is always off by twice the swing, and the mean of ten by the swing."""
    return 100 + swing * (-1.0) ** np.arange(beats)


def recording(pep_ms):
    return BeatRecording("P", "rest", np.arange(len(pep_ms), dtype=float), {"pep_ms": pep_ms})


@pytest.fixture(scope="module")
def tables():
    calm, wide, brief = alternating(1, 250), alternating(3, 450), alternating(20, 200)
    # The first 40 beats are wild, but none of the 10 before the first scored beat.
    calm[:40] = alternating(30, 40)
    wide = np.r_[wide, 0, 0, np.nan]
    recordings = map(recording, (calm, wide, brief))
    return backtest_beats(list(recordings), methods=["mean10", "last"]).tables


def test_each_long_recording_counts_once_after_its_warm_up(tables):
    # RMSEs of 1 and 3, and of 2 and 6: their mean, and their sample SD.
    assert tables[0].rows == [
        ["pep_ms", "mean10", "2", "2.000", "1.414", "0.500", "100.0%", "0"],
        ["pep_ms", "last", "2", "4.000", "2.828", "1.000", "100.0%", "0"],
    ]


def test_the_clean_scenarios_have_the_same_errors(tables):
    assert tables[1].rows[:2] == [
        ["Clean", "Naive", "–", "4.000", "2.828", "0"],
        ["Clean", "RA", "–", "2.000", "1.414", "0"],
    ]


def test_brief_recordings_are_counted_with_what_was_set_aside(tables):
    assert tables[2].rows == [["pep_ms", "3", "903", "3", "0", "0"]]


def test_errors_cover_and_failures_of_a_given_forecast(monkeypatch):
    forecast = np.full(250, 101.0)
    forecast[[10, 60, 70, 80, 90]] = np.nan
    forecast[[100, 200]] = 110, 89
    monkeypatch.setitem(METHODS, "sf_kf", lambda *_: [forecast])
    flat = recording(np.full(250, 100.0))
    accuracy, scenarios, _ = backtest_beats([flat, flat], methods=["sf_kf"]).tables
    # √((194 + 10² + 11²) / 196). Of 200 scored beats, 4 have no forecast and 2 miss the interval.
    assert accuracy.rows == [["pep_ms", "sf_kf", "2", "1.455", "0.000", "–", "97.0%", "8"]]
    assert {tuple(row[3:]) for row in scenarios.rows} == {("1.455", "0.000", "8")}


def test_noisy_scenarios_are_scored_against_the_clean_values(monkeypatch):
    monkeypatch.setitem(METHODS, "last", lambda *_: [np.full(250, 100.0)])
    scenarios = backtest_beats([recording(alternating(2, 250))], methods=["last"]).tables[1]
    assert {row[0]: row[3] for row in scenarios.rows} == dict.fromkeys(
        ["Clean", "Noisy", "Missing"], "2.000"
    )


def test_deviations_are_counted_by_episode_and_by_recording():
    twice = alternating(1, 900)
    twice[300:320] = twice[700:720] = alternating(20, 20)
    recordings = [recording(twice), recording(alternating(1, 300))]
    assert backtest_beats(recordings, methods=["last"]).tables[2].rows[0][-2:] == ["2", "1"]


def test_q_and_r_are_tuned_on_the_other_people(monkeypatch):
    def by_process_noise(sources, targets, settings):
        return [np.full(250, {1e-6: 100.0, 1e-3: 110.0}.get(settings.process_noise, 150.0))]

    monkeypatch.setitem(METHODS, "sf_kf", by_process_noise)
    people = [
        BeatRecording(name, "rest", np.arange(250.0), {"pep_ms": np.full(250, level)})
        for name, level in (("A", 101.0), ("B", 107.0))
    ]
    rows = backtest_beats(people, methods=["sf_kf"]).tables[1].rows
    # Each gets the other's best: errors of 9 and 7, where their own would give 1 and 3.
    assert ["Clean", "SF-KF", "tuned", "8.000", "1.414", "0"] in rows
