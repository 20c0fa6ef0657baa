import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import telehealth
from forecasting.models import Analysis
from tests.clinic import AS_OF, night
from tests.telehealth.frames.cases import imported, read_csv, records, rest, shift, with_cell


@pytest.mark.parametrize(
    ("samples", "forecast", "episodes"),
    [
        (with_cell(shift(), 40, "core_temp_c", 9999), "forecast_core_temperature", "heat_alerts"),
        (with_cell(rest(), 40, "pep_ms", None), "forecast_beats", "beat_deviations"),
    ],
)
def test_the_answers_are_those_of_the_night(api, tmp_path, samples, forecast, episodes):
    frame = pd.concat([samples, samples[::9]]).sample(frac=1, random_state=1)
    imported("import_recordings", frame, tmp_path, "--start", f"{AS_OF}T09:00")
    night()
    analysis = Analysis.objects.get()
    page = api.get(f"/api/v1/recordings/{analysis.recording_id}/samples/")
    stored = read_csv(page.getvalue().decode()).dropna(subset="forecast")

    answer = getattr(telehealth, forecast)(frame)
    assert set(answer["method"]) == {analysis.settings["method"]}
    assert answer["measure"].tolist() == stored["feature"].tolist()
    np.testing.assert_allclose(
        answer[["seconds", "value", "lower_95", "upper_95"]],
        stored[["seconds", "forecast", "lower_95", "upper_95"]],
        # Beats are stored in single precision, and shown to four decimals.
        atol=2e-4,
        rtol=0,
    )
    found = getattr(telehealth, episodes)(frame).drop(columns=["patient", "recording"])
    assert records(found) == analysis.findings["alerts"] != []


@pytest.mark.parametrize(
    ("frame", "function"), [(shift(), "forecast_core_temperature"), (rest(), "forecast_beats")]
)
def test_a_short_recording_says_why_and_costs_the_others_nothing(frame, function):
    function, short = getattr(telehealth, function), frame[:2].assign(patient="bob")
    answer = function(pd.concat([short, frame]))
    assert_frame_equal(answer.query("patient == 'ada'"), function(frame))
    assert set(answer.query("patient == 'bob'")["reason"].str[:9]) == {"Too short"}
    with pytest.raises(telehealth.TooLittleDataError, match=r"bob, \w+: Too short"):
        function(short)


def test_one_hot_sample_alerts_but_a_few_beats_are_no_all_clear():
    alerts = telehealth.heat_alerts(shift()[:1].assign(core_temp_c=40.1))
    assert set(alerts["level"]) == {"warning", "urgent"}
    with pytest.raises(telehealth.TooLittleDataError, match="Too short"):
        telehealth.beat_deviations(rest()[:5])


def test_no_alert_is_an_empty_frame_with_the_same_columns():
    none = telehealth.heat_alerts(shift(), warning_c=41.5, urgent_c=42)
    assert none.empty
    assert list(none) == list(telehealth.heat_alerts(shift()))


def test_options_reach_the_methods():
    held = telehealth.forecast_core_temperature(shift(), method="last", horizon_minutes=10)
    assert held.loc[0, ["seconds", "value"]].tolist() == [600, shift()["core_temp_c"][0]]
    early, late = (telehealth.heat_alerts(shift(), rule=r) for r in ("model_interval", "median"))
    assert early["start_seconds"][0] < late["start_seconds"][0]
    beats = telehealth.forecast_beats(rest(), features="pep_ms", method="last")
    assert beats["value"][:20].tolist() == rest()["pep_ms"][:20].tolist()
    assert set(beats["measure"]) == {"pep_ms"}


def test_clock_times_count_from_each_recordings_start():
    frame = pd.concat([shift(), shift("bob")], ignore_index=True).drop(columns="recording")
    # The clocks go forward within it.
    times = pd.date_range("2026-03-29", periods=len(frame), freq="min", tz="Europe/London")
    by_clock = frame.drop(columns="seconds").assign(measured_at=times.astype(str))
    assert_frame_equal(*map(telehealth.forecast_core_temperature, (by_clock, frame)))


def test_one_frame_may_hold_both_kinds():
    both = pd.concat([shift(), rest()]).assign(note="text")
    assert_frame_equal(telehealth.heat_alerts(both), telehealth.heat_alerts(shift()))
    assert_frame_equal(telehealth.beat_deviations(both), telehealth.beat_deviations(rest()))


@pytest.mark.parametrize(
    ("function", "frame", "options", "why"),
    [
        ("heat_alerts", rest(), {}, "needs a column core_temp_c"),
        ("heat_alerts", shift().drop(columns="seconds"), {}, "seconds or measured_at"),
        ("heat_alerts", shift().eval("core_temp_c = core_temp_c * 1.8 + 32"), {}, "Fahrenheit"),
        ("heat_alerts", shift().assign(core_temp_c=0), {}, "ada, shift: .* within 25–45 °C"),
        ("heat_alerts", shift().assign(core_temp_c=None), {}, "every value is empty"),
        ("heat_alerts", with_cell(shift(), 5, "seconds", None), {}, "Row 5: seconds is empty"),
        ("heat_alerts", with_cell(shift(), 99, "seconds", 0), {}, "Row 99: .* differs from"),
        ("heat_alerts", shift(), {"rule": "best"}, "No heat rule is called 'best'"),
        ("heat_alerts", shift(), {"warning_c": 41}, "not be above the urgent limit"),
        ("forecast_core_temperature", shift(), {"method": "best"}, "Unknown method"),
        ("forecast_core_temperature", shift(), {"horizon_minutes": 7}, "horizon must be"),
        ("forecast_beats", shift(), {}, "No column holds a feature"),
        ("forecast_beats", rest().rename(columns={"pep_ms": 3}), {}, "column 3 needs a name"),
        ("forecast_beats", with_cell(rest(), 5, "pep_ms", "x"), {}, "Row 5: pep_ms 'x' is not"),
        ("forecast_beats", rest(), {"features": ["qt_ms"]}, "is called 'qt_ms'"),
        ("forecast_beats", rest(), {"method": "best"}, "Unknown method"),
    ],
)
def test_bad_input_is_named(function, frame, options, why):
    with pytest.raises(telehealth.InputError, match=why):
        getattr(telehealth, function)(frame, **options)
