import numpy as np
import pytest

from forecasting.evaluation.beats.backtest import backtest_beats
from forecasting.evaluation.beats.scenarios import add_noise
from forecasting.evaluation.beats.scoring import BeatRecording
from forecasting.evaluation.findings import NotEnoughDataError
from forecasting.methods.beats.catalogue import METHODS
from forecasting.methods.beats.series import Series
from forecasting.methods.beats.synthetic import synthetic_recording


def recording(seed, beats=400, **options):
    return BeatRecording(
        f"P{seed}", "rest", *synthetic_recording(beats=beats, seed=seed, **options)
    )


def records(table):
    return [dict(zip(table.header, row, strict=True)) for row in table.rows]


@pytest.fixture(scope="module")
def recordings():
    return [recording(0, deviation_at_beat=300), recording(1), recording(2, beats=120)]


@pytest.fixture(scope="module")
def result(recordings):
    return backtest_beats(recordings)


def test_the_table_can_be_recomputed_from_the_predictions(recordings, result):
    values = {
        (p, t): v for p, _, *key, t, v, _, _ in result.predictions() if key == ["rr_ms", "blend"]
    }
    errors = [
        np.array([values[r.patient, t] for t in r.seconds[50:]]) - r.features["rr_ms"][50:]
        for r in recordings[:2]
    ]
    (row,) = (
        r for r in records(result.tables[0]) if (r["Feature"], r["Method"]) == ("rr_ms", "blend")
    )
    assert float(row["RMSE"]) == pytest.approx(np.sqrt(np.square(errors).mean(1)).mean(), rel=1e-3)
    assert (row["Recordings"], row["Failed"]) == ("2", "0")


def test_every_beat_but_the_first_is_predicted_once_by_every_method(result):
    rows = list(result.predictions())
    assert len({row[:5] for row in rows}) == len(rows) == (399 + 399 + 119) * 3 * len(METHODS)
    assert rows[0][-2:] == (None, None)
    *_, value, lower, upper = rows[-1]
    assert lower < value < upper


def test_the_scenarios_are_those_of_the_paper(result):
    rows = records(result.tables[1])
    error = {(row["Method"], row["Q and R"]): float(row["lvet_ms mean"]) for row in rows}
    filters = ["SF-KF", "MF-KF", "N SF-KF", "PN MF-KF", "N MF-KF", "M SF-KF", "M MF-KF"]
    for covariances in ("adaptive", "fixed", "tuned"):
        assert [method for method, kind in error if kind == covariances] == filters
    assert error["MF-KF", "adaptive"] != error["MF-KF", "fixed"]
    assert error["MF-KF", "adaptive"] < error["PN MF-KF", "adaptive"] < error["N MF-KF", "adaptive"]
    assert error["Naive", "–"] < error["M Naive", "–"]
    assert error["Naive", "–"] < error["N Naive", "–"] > error["N RA", "–"]


def test_deviations_are_counted(result):
    assert [row["Deviations"] for row in records(result.tables[2])] == ["1", "0", "0"]


def test_the_noise_is_seeded(recordings):
    first, again, other = (
        backtest_beats(recordings, methods=["last"], seed=seed).tables[1].rows for seed in (0, 0, 1)
    )
    assert first == again != other


def test_noise_strikes_a_quarter_of_the_beats_with_the_variance_of_the_mixture():
    random = np.random.default_rng(0)
    clean = Series.of(np.arange(40_000.0), random.normal(100, 2, 40_000))
    noise = add_noise(clean, random).values - clean.values
    assert np.mean(noise != 0) == pytest.approx(0.25, abs=0.01)
    assert noise[noise != 0].var() == pytest.approx(2**2 * (1 + 9 + 25) / 3, rel=0.08)


def test_a_method_that_fails_is_counted_and_not_replaced(monkeypatch):
    monkeypatch.setitem(
        METHODS, "sf_kf", lambda _, targets, __: [np.full(400, np.nan)] * len(targets)
    )
    result = backtest_beats([recording(0)], methods=["sf_kf"])
    assert {(row["RMSE"], row["Failed"]) for row in records(result.tables[0])} == {("–", "350")}
    assert list(result.predictions()) == []


def test_recordings_may_have_different_features_and_no_pep():
    seconds, features = synthetic_recording(beats=300)
    result = backtest_beats(
        [
            BeatRecording("A", "1", seconds, {"ibi": features["rr_ms"], "flat": np.ones(300)}),
            BeatRecording("B", "1", seconds, {"other": features["lvet_ms"]}),
        ]
    )
    assert {row["Feature"] for row in records(result.tables[0])} == {"ibi", "flat", "other"}
    assert "ibi mean" in result.tables[1].header


@pytest.mark.parametrize("lengths", [[], [200, 30]])
def test_too_little_data_is_refused(lengths):
    with pytest.raises(NotEnoughDataError, match="more than 200 usable beats"):
        backtest_beats([recording(0, beats) for beats in lengths])
