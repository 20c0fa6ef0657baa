"""Every score against an example that is small enough to work out on paper."""

from types import SimpleNamespace

import numpy as np

from forecasting.evaluation.core.accuracy import accuracy_table, horizons_table
from forecasting.evaluation.core.alerts import headline_table, score_rules
from forecasting.evaluation.core.contest import Standing
from forecasting.evaluation.core.held_out import HeldOut
from forecasting.evaluation.core.warnings_given import warnings_table
from forecasting.methods.core_temperature.sprt_fit import START
from forecasting.methods.core_temperature.trace import Band, Trace

NONE = np.nan


def person(measured, forecast, *, below=0.2, above=0.4):
    """Points five minutes apart, and the forecast that was made at each, whatever the horizon."""
    value = np.array(forecast, dtype=float)
    trace = Trace(300.0 * np.arange(len(value)), np.array(measured), np.zeros(len(value)))
    given = SimpleNamespace(forecast=lambda *_: Band(value, value - below, value + above))
    return HeldOut("P", ["shift"], [trace], given, {"direct": START})


# Ten minutes ahead the errors are -0.3, +0.1, -0.5 and +0.3; the last value's -0.4, -0.2, -0.6, 0.
PEOPLE = [
    person([37.0, 37.2, 37.4, 37.6, 37.6], [NONE, 37.3, 37.7, 38.0, 38.0]),
    person([38.0, 38.0, 38.6, 38.0], [38.1, 38.3, 39.0, 39.0]),
]


def test_accuracy():
    ((method, points, left_out, rmse, ratio, to_filtered, cover, width),) = accuracy_table(
        PEOPLE, ["direct"], 10
    ).rows
    assert (method, points, left_out) == ("direct", "4", "1")
    # √(0.44 / 4), and √(0.44 / 0.56). Stretches this short pass the filter unchanged.
    assert (rmse, ratio, to_filtered) == ("0.332", "0.886", "0.332")
    # The third truth is above its interval, and the fourth below.
    assert (cover, width) == ("50.0%", "0.60")


def test_the_filtered_truth_is_rid_of_a_fast_wobble():
    wobbling = person(37 + 0.1 * (-1) ** np.arange(400), np.full(400, 37.0))
    (row,) = accuracy_table([wobbling], ["direct"], 10).rows
    assert row[3] == "0.100"
    assert float(row[5]) < 0.01


def test_horizons():
    # At 15 minutes the errors are -0.3 and +0.1. Nothing that was forecast lasts 20.
    assert horizons_table(PEOPLE, ["direct"]).rows == [["direct", "0.332", "0.224", "–", "–", "–"]]


def drawn(measured, forecast):
    """A character is five minutes. A forecast is drawn at the time that it is about."""
    heights = {".": 38.0, "o": 38.8, "#": 39.2}
    made = [heights[point] for point in forecast.strip()] + [NONE] * 4
    return person([heights[point] for point in measured], made[: len(measured)])


def test_the_rules_are_averaged_over_people_and_their_events_are_added():
    people = [
        drawn(
            "............####........",
            "    ..........##........",
        ),
        drawn(
            "......###......###......",
            "    .####......###......",
        ),
        drawn(
            "..............",
            "    ..##...o..",
        ),
        drawn("...", ""),
    ]
    scores = score_rules(people, "direct", 20)
    rows = {tuple(row[:3]): row[3:] for row in headline_table(scores, 20).rows}
    # Sensitivity (2/4 + 1) / 2. Specificity (1 + 1 + 8/10) / 3. Horizon (10 + (25 + 20) / 2) / 2.
    # The false alert is two switches among three people; the fourth was never forecast.
    assert rows["direct", "39.0", "model"] == ["3", "75.0%", "93.3%", "16", "0.7"]
    # The upper bound of 38.8 °C makes a second false alert.
    assert rows["direct", "39.0", "model_interval"] == ["3", "75.0%", "90.0%", "16", "1.3"]
    assert {key[1] for key in rows} == {"38.5", "39.0"}
    assert rows["paper", "39.0", "sprt"] == ["8", "88.3%", "96.3%", "18", "2"]
    assert all(row[0] == "direct" for row in headline_table(scores, 10).rows)


def test_warnings_are_counted_for_each_recording_and_limit():
    people = [
        # Warned of 38.25 and 38.5 °C ten minutes early, of 38.75 five, and of 39 not before.
        person([38.0, 38.0, 39.0], [38.5, 38.8, 38.0]),
        # Calm for all but 38.25 °C. Warned of 38.25 and of 38.5, twice each.
        person([38.2] * 6, [38.6, 37, 37, 37, 37, 38.6]),
    ]
    rows = {row[0]: row[1:] for row in warnings_table(people, "direct", 20).rows}
    assert rows["model"] == ["4", "50%", "3", "33%", "1.33"]


def test_a_model_wins_by_closer_forecasts_unless_it_warns_worse():
    in_use = Standing(0.2, late_warnings=3, false_warnings=3)
    assert Standing(0.19, 3, 3).beats(in_use)
    losers = Standing(0.1999, 0, 0), Standing(0.1, 4, 0), Standing(0.1, 0, 4)
    assert not any(each.beats(in_use) for each in losers)
