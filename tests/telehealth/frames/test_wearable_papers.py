"""The core-temperature and beat papers from Python: their settings, training and back-tests."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import telehealth
from tests.clinic import command, record


@pytest.fixture(scope="module")
def shifts():
    samples = telehealth.example_data("core_temperature")
    return samples[(samples["patient"] < "synthetic-2") & (samples["seconds"] < 60 * 240)]


@pytest.fixture(scope="module")
def beats():
    return telehealth.example_data("beats").groupby("patient").head(260)


def test_the_example_data_are_seeded_and_show_what_the_functions_find():
    for kind in ("readings", "core_temperature", "beats"):
        assert telehealth.example_data(kind).equals(telehealth.example_data(kind))
    assert len(telehealth.heat_alerts(telehealth.example_data("core_temperature")))
    deviations = telehealth.beat_deviations(telehealth.example_data("beats"))
    assert set(deviations["patient"]) == {"synthetic-0"}
    with pytest.raises(telehealth.InputError, match="there are readings"):
        telehealth.example_data("heat")


def test_any_forecaster_runs_under_any_rule():
    samples = telehealth.example_data("core_temperature")
    paper = {"method": "ar5", "horizon_minutes": 30}
    alerts = telehealth.heat_alerts(samples, rule="model", **paper)
    first = alerts[alerts["basis"] == "forecast"].iloc[0]

    forecasts = telehealth.forecast_core_temperature(samples, **paper)
    over = forecasts[(forecasts["patient"] == first["patient"]) & (forecasts["value"] >= 39)]
    assert first["start_seconds"] + 30 * 60 == over["seconds"].min()


def test_a_trained_model_is_used_by_both_functions(shifts, capsys):
    model = telehealth.train_core_temperature(shifts, butterworth_order=np.int64(6), progress=True)

    assert "5 of 5" in capsys.readouterr().err
    assert repr(model) == "CoreModel(people=2, recordings=2, hours=8.0)"
    trained = {"method": "butterworth_ar", "model": model}
    # An order of 6 waits 25 minutes, where the built-in model's 25 waits two hours.
    assert telehealth.forecast_core_temperature(shifts, **trained)["seconds"].min() == 60 * 45
    climb = shifts.head(60).assign(core_temp_c=np.linspace(37.5, 38.95, 60))
    assert telehealth.heat_alerts(climb, method="butterworth_ar").empty
    assert list(telehealth.heat_alerts(climb, **trained)["basis"]) == ["forecast"]


@pytest.mark.parametrize(
    "setting",
    [{"order": 5}, {"noise_window_beats": 20}, {"process_noise": 1e-4}, {"measurement_noise": 1}],
)
def test_each_of_the_beat_papers_settings_changes_the_forecast(beats, setting):
    usual, changed = (telehealth.forecast_beats(beats, method="mf_kf", **s) for s in ({}, setting))
    assert len(usual) == len(changed)
    assert not np.allclose(usual["value"], changed["value"])


@pytest.mark.parametrize(
    ("job", "backtest", "methods", "figures"),
    [
        ("core", "backtest_core_temperature", ["ar5"], 3),
        ("beats", "backtest_beats", ["sf_kf", "last"], 2),
    ],
)
def test_a_backtest_gives_what_the_command_gives(
    clinic, shifts, beats, tmp_path, job, backtest, methods, figures
):
    samples = shifts if job == "core" else beats
    for (patient, name), own in samples.groupby(["patient", "recording"]):
        record(patient, dict(own.iloc[:, 3:].items()), seconds=own["seconds"], name=name)
    files = "--predictions", tmp_path / "command.csv", "--report", tmp_path / "command"
    assert command("backtest", job, "--methods", ",".join(methods), *files)[0] == 0

    result = getattr(telehealth, backtest)(samples, methods=methods)
    page = result.save(tmp_path / "python")

    written = (tmp_path / "command.csv").read_text()
    assert page.with_name("predictions.csv").read_text() == written
    assert list(result.predictions) == list(pd.read_csv(io.StringIO(written)))
    assert page.read_text() == (tmp_path / "command" / "index.html").read_text()
    assert [type(each) for each in result.figures.values()] == [Figure] * figures
    accuracy = next(iter(result.tables.values()))
    assert accuracy.filter(like="95%").iloc[0].between(0.8, 1).all()
    assert "Forecast against measurement" in repr(result)
    assert "Forecast against measurement" in result._repr_html_()


def test_what_cannot_be_used_is_refused_by_name(shifts, beats):
    with pytest.raises(telehealth.InputError, match="order must be a whole number from 1 to 10"):
        telehealth.forecast_beats(beats, order=0)
    with pytest.raises(telehealth.InputError, match="train_core_temperature"):
        telehealth.heat_alerts(shifts, model="mine")
    with pytest.raises(telehealth.InputError, match="there are damped"):
        telehealth.backtest_core_temperature(shifts, methods="ar6")
    with pytest.raises(telehealth.TooLittleDataError, match="at least 2 people"):
        telehealth.backtest_core_temperature(shifts.head(200))
    with pytest.raises(telehealth.TooLittleDataError, match="Training needs 120 minutes"):
        telehealth.train_core_temperature(shifts.head(60))
    with pytest.raises(telehealth.TooLittleDataError, match="200 usable beats"):
        telehealth.backtest_beats(beats.head(100))
