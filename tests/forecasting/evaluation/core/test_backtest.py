from dataclasses import replace

import pytest

from forecasting.evaluation.core.backtest import backtest_core
from forecasting.evaluation.core.held_out import hold_out
from forecasting.evaluation.findings import NotEnoughDataError
from forecasting.methods.core_temperature.forecasters import METHODS
from forecasting.methods.core_temperature.rules import Rule
from forecasting.methods.core_temperature.synthetic import synthetic_cohort

COHORT = synthetic_cohort(seed=3, people=3, minutes=300)


@pytest.fixture(scope="module")
def result():
    return backtest_core(COHORT)


def test_points_that_a_method_cannot_forecast_are_left_out_and_counted(result):
    first = {}
    for row in result.predictions():
        first.setdefault(row.method, row.seconds / 60)
        assert (row.lower_95 is None) == (row.method == "last")
    left_out = {row[0]: int(row[2]) for row in result.tables[0].rows}
    assert first == {"damped": 25, "direct": 30, "ar5": 40, "butterworth_ar": 80, "last": 20}
    assert [left_out[method] for method in METHODS] == [15, 30, 60, 180, 0]


def test_direct_beats_the_last_value_and_offline_beats_real_time(result):
    ratios = {row[0]: float(row[4]) for row in result.tables[0].rows}
    assert ratios["direct"] < ratios["last"] == 1
    assert ratios["butterworth_ar (offline)"] < ratios["butterworth_ar"]


def test_every_rule_is_scored_at_every_threshold(result):
    scores = {(s.threshold_c, s.rule): s for s in result.scores if s.method == "direct"}
    assert len(scores) == len(result.tables[-1].rows) == 16 * len(Rule)
    plain, wide = scores[38.5, Rule.MODEL], scores[38.5, Rule.MODEL_INTERVAL]
    assert wide.sensitivity >= 0.95
    assert wide.horizon_minutes > plain.horizon_minutes
    assert wide.specificity < plain.specificity
    assert all(len(row) == len(table.header) for table in result.tables for row in table.rows)


def table(result, title):
    (found,) = (each for each in result.tables if title in each.title)
    return {row[0]: dict(zip(found.header, row, strict=True)) for row in found.rows}


def test_a_poorer_sensor_costs_accuracy(result):
    errors = table(result, "poorer sensor")
    assert errors["damped"]["As recorded"] == table(result, "minutes ahead")["damped"]["RMSE °C"]
    assert float(errors["ar5"]["Noise of 0.1 °C"]) > float(errors["ar5"]["As recorded"])
    assert len(set(errors["damped"].values())) == 5


def test_one_persons_model_is_tried_on_each_of_the_others(result):
    errors = table(result, "by whose recordings")
    assert float(errors["direct"]["Own fit"]) < float(errors["direct"]["One other's"])
    assert errors["last"]["Own fit"] == errors["last"]["One other's"]
    assert (errors["last"]["p"], errors["last"]["Own other days"]) == ("–", "–")
    events = next(s.events for s in result.scores if (s.method, s.threshold_c) == ("ar5", 38.5))
    assert table(result, "fitted on one person")["38.5"]["Events"] == str(2 * events) != "0"


def test_the_rules_are_tried_at_the_papers_three_horizons(result):
    by_horizon = next(each for each in result.tables if "ar5 by horizon" in each.title)
    at_20 = [s.cells() for s in result.scores if s.method == "ar5" and s.threshold_c in (38.5, 39)]
    assert [row[1:] for row in by_horizon.rows if row[0] == "20"] == at_20
    assert [row[1:] for row in by_horizon.rows if row[0] == "30"] not in ([], at_20)


def test_nobody_is_forecast_by_a_model_that_saw_them(result):
    changed = replace(COHORT[0], temperatures_c=COHORT[0].temperatures_c[::-1])
    again = hold_out([changed, *COHORT[1:]], ["direct"], 20, None)
    assert again[0].forecasters == result.people[0].forecasters
    assert again[0].sprts["direct"] == result.people[0].sprts["direct"]
    assert again[1].forecasters != result.people[1].forecasters


@pytest.mark.parametrize(
    ("recordings", "message"),
    [(COHORT[:1], "at least 2 people"), (synthetic_cohort(seed=0, people=2, minutes=60), "120")],
)
def test_too_little_data_says_how_much_is_needed(recordings, message):
    with pytest.raises(NotEnoughDataError, match=message):
        backtest_core(recordings)
