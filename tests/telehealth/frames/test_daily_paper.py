"""The wavelet paper's settings, rivals, figure and back-test, on DataFrames."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import telehealth
from patients.models import Patient
from telehealth.frames.daily_backtest import DEFAULT_LIMITS
from tests.clinic import command
from tests.telehealth.frames.cases import imported, month, read_csv


@pytest.fixture(scope="module")
def readings():
    frame = telehealth.example_data("readings")
    frame = frame[frame["patient"].isin(frame["patient"].unique()[:6])]
    return frame[frame["measured_at"] >= "2025-12-15"].drop(columns=["pulse", "weight_kg"])


def wave(period, days=200):
    values = 130 + 10 * np.sin(2 * np.pi * np.arange(days) / period)
    return month(days=days).assign(systolic=values)


@pytest.mark.parametrize(("template", "horizon"), [(8, 1), (16, 4), (28, 14), (64, 20)])
def test_any_template_and_horizon_continue_a_wave(template, horizon):
    whole = wave(period=40)
    settings = {"template_days": template, "horizon_days": horizon, "patterns": 2}

    made = telehealth.forecast(whole[:-horizon], method="avp", **settings)
    found = telehealth.similar_histories(whole[:-horizon], **settings)

    assert_allclose(made["value"], whole["systolic"][-horizon:], atol=0.5)
    assert [(len(each.past), len(each.future)) for each in found.itertuples()] == [
        (template, horizon)
    ] * 2
    for method in ("blend", "wmm", "grnn"):
        assert telehealth.forecast(whole, method=method, **settings)["value"].count() == horizon


def test_the_papers_own_settings_are_the_defaults_and_each_one_counts(readings):
    def made(**settings):
        return telehealth.forecast(readings, method="wmm", measures="systolic", **settings)

    assert_frame_equal(made(), made(template_days=32, horizon_days=8, patterns=5, levels=5))
    for other in ({"template_days": 16}, {"patterns": 2}, {"levels": 2}):
        assert not made(**other).equals(made())


@pytest.mark.parametrize(
    "setting", [{"template_days": 2}, {"horizon_days": 0}, {"patterns": 2.5}, {"levels": True}]
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(telehealth.InputError, match=f"{next(iter(setting))} must be a whole"):
        telehealth.forecast(month(), **setting)


@pytest.mark.parametrize("method", ["arima", "grnn", "svr"])
def test_the_rivals_follow_a_wave(method):
    whole = wave(period=20, days=108)
    made = telehealth.forecast(whole[:-8], method=method)
    assert_allclose(made["value"], whole["systolic"][-8:], atol=2.5)


@pytest.mark.parametrize(("name", "scale", "shift"), [("day", 1e-4, 0), ("steps", 100, -13000)])
def test_any_column_of_numbers_is_forecast_alike_whatever_its_unit(readings, name, scale, shift):
    plain = readings[["patient", "measured_at"]].assign(score=readings["systolic"])
    other = plain.assign(**{name: shift + scale * plain["score"]})

    expected = telehealth.forecast(plain, measures="score")
    made = telehealth.forecast(other, measures=name)

    assert expected["value"].count() >= 32
    for column in ("value", "upper_95"):
        assert_allclose((made[column] - shift) / scale, expected[column], atol=0.02)


def test_an_unknown_measures_scale_comes_from_the_past_alone():
    frame = month(days=60).rename(columns={"systolic": "score"})
    as_of = frame["measured_at"][9]
    wilder = frame.assign(score=frame["score"] * np.where(frame.index > 9, 50, 1))
    made = [telehealth.forecast(each, measures="score", as_of=as_of) for each in (frame, wilder)]
    assert_frame_equal(*made)


@pytest.mark.parametrize("dtype", [object, pd.ArrowDtype(pyarrow.decimal128(8, 3))], ids=str)
def test_decimals_with_empty_cells_are_numbers(dtype):
    plain = month()
    plain.loc[3, "systolic"] = np.nan
    cells = [None if np.isnan(each) else Decimal(f"{each:.3f}") for each in plain["systolic"]]
    expected = telehealth.forecast(plain)
    assert_frame_equal(
        telehealth.forecast(plain.assign(systolic=pd.Series(cells, dtype=dtype))), expected
    )


@pytest.mark.parametrize("text", ["03/04/2026 08:00", "03/04/26 08:00", "26-03-04 08:00"])
def test_a_doubtful_date_gets_advice_that_python_can_follow(text):
    with pytest.raises(telehealth.InputError, match="Row 0") as raised:
        telehealth.forecast(month(days=1).assign(measured_at=text))
    assert "--" not in str(raised.value)


def test_the_figure_shows_the_forecast_that_wmm_gives_and_a_panel_for_each_level(readings):
    made = telehealth.forecast(readings, method="wmm", measures="systolic", levels=3).dropna(
        subset="value"
    )
    patient = made["patient"].iloc[-1]

    top, *levels = telehealth.draw_wavelet_method(readings, patient=patient, levels=3).axes

    def forecasts(axes):
        return [line.get_ydata() for line in axes.lines if line.get_label() == "Forecast"]

    (drawn,) = forecasts(top)
    assert_allclose(drawn, made["value"][-8:], atol=0.006)
    assert len(levels) == 4
    chosen = sum(trend for axes in levels for trend in forecasts(axes))
    assert np.ptp(drawn - chosen) < 1e-9
    with pytest.raises(telehealth.TooLittleDataError, match="no forecast to draw"):
        telehealth.draw_wavelet_method(month(days=10))


def test_the_backtest_is_the_commands(readings, clinic, tmp_path, capsys):
    imported("import_readings", readings, tmp_path)
    options = "--methods", "blend,wmm,last", "--measures", "systolic", "--step", 5
    printed = command("backtest", "daily", *options, "--predictions", tmp_path / "p.csv")[1]
    written = (tmp_path / "p.csv").read_text()

    result = telehealth.backtest(
        readings, methods=["blend", "wmm", "last"], measures="systolic", step=5, progress=True
    )

    expected = read_csv(written, parse_dates=["as_of", "day"])
    assert len(expected) > 1000
    assert_frame_equal(result.predictions, expected, check_exact=True)
    assert result.save(tmp_path / "saved").with_name("predictions.csv").read_text() == written
    assert result.conclusion in printed
    assert all(title in printed for title in result.tables)
    assert "The wavelet method at work on systolic" in result.figures
    assert {"Correlation with what followed", "Calibration of blend"} <= set(result.figures)
    assert "Replaying the nights of systolic" in capsys.readouterr().err
    limits = Patient.objects.first().limits
    assert {name: limits.of_mean(name) for name in DEFAULT_LIMITS} == DEFAULT_LIMITS


def test_a_backtest_takes_any_column_and_says_what_is_wrong_with_its_arguments(readings):
    centred = readings.assign(score=readings["systolic"] - 130)
    result = telehealth.backtest(centred, methods="blend", measures="score", step=12)
    assert result.tables["score: every night"]["Day MAE"].between(2, 15).all()

    with pytest.raises(telehealth.TooLittleDataError, match="Too little systolic data"):
        telehealth.backtest(month(days=5), methods="last")
    for bad in ({"step": 0}, {"methods": "best"}, {"limits": {"systolic": 140}}):
        with pytest.raises(telehealth.InputError):
            telehealth.backtest(readings, **bad)
