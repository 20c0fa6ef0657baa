from dataclasses import replace

import numpy as np
import pytest
from numpy import nan

from forecasting.evaluation.daily.comparison import compare
from forecasting.evaluation.daily.conclusion import conclude
from forecasting.evaluation.daily.every_night import (
    error_ratio,
    every_night_tables,
    judge_every_night,
)
from tests.forecasting.evaluation.daily.worked import answers, replay_of


def test_every_night_counts_and_is_broken_down_by_how_much_was_measured():
    # The month's mean is 100 and one day of 110 follows. The method is 5 off after 7 measured
    # days and 9 off after 32. The second person has too few nights: one has no outcome, and one
    # reaches past their record.
    thin, full, one_day = [nan] * 25 + [100] * 7, [100] * 32, [110] + [nan] * 7
    made = replay_of(
        [1, 1, 2, 2, 2],
        [one_day] * 4 + [[nan] * 8],
        past=np.array([thin, full, full, full, full]),
        m=answers([[105] * 8] + [[101] * 8] * 4, half_80=6, half_95=10),
        choosy=answers([[nan] * 8] + [[110] * 8] * 4),
    )
    made = replace(made, complete=np.array([True, True, True, False, True]))

    methods, groups = every_night_tables(judge_every_night(made, step_days=7))

    assert methods.rows == [["m", "1", "2", "7.00", "0.700", "0.700", "50.0%", "100.0%"]]
    assert [row[:5] for row in groups.rows] == [
        ["3 to 7", "1", "1", "5.00", "0.500"],
        ["20 to 32", "1", "1", "9.00", "0.900"],
    ]
    assert judge_every_night(made, step_days=6) is None


def test_the_interval_is_over_people():
    # The mean of 100 people with a deviation of 1 has one of 0.1.
    ratio = error_ratio(np.array([8.0, 10] * 50), np.full(100, 10.0))
    assert ratio == pytest.approx((0.9, 0.9 - 0.0196, 0.9 + 0.0196), abs=0.002)


def test_the_conclusion_is_three_plain_sentences():
    # The month's mean is 10 off on a day, and so on the 8 days' mean. `near` is 8 off, or for
    # two people of six 13; `far` is 20 off.
    near = answers(np.repeat([102] * 4 + [97] * 2, 3)[:, None] + np.zeros(8), half_95=9)
    far = answers(np.full((18, 8), 90))
    made = replay_of(np.repeat(range(6), 3), [[110] * 8] * 18, near=near, far=far)

    assert conclude([judge_every_night(made, step_days=7)], compare(made, {}, step_days=7)) == (
        "On 18 nights of 6 people, the error of near on the next 8 days' mean, against simply "
        "taking the mean of the last 32 days, was 3.3% smaller (which could be chance) for "
        "systolic. On a single day it was 3.3% smaller, and its 95% intervals held 67% of days. "
        "On the nights that every method could answer, near ranked first for single days of "
        "systolic, clearly ahead of far."
    )
