import numpy as np
import pytest
from numpy import nan

from forecasting.evaluation.daily.accuracy import accuracy, comparable, correlation
from tests.forecasting.evaluation.daily.worked import answers, replay_of


def figures(made):
    return accuracy(made, made.answers["m"], np.ones(len(made.owners), dtype=bool))


@pytest.mark.parametrize(
    ("figure", "first", "second"),
    [
        ("day_mae", (5 + 25) / 2, 2),
        ("mean_mae", (5 + 25) / 2, 0),
        ("mape", (100 / 9 / 2 + 20) / 2, (200 / 98 + 200 / 102) / 2),
        # The first person's mean is 110: variances of 250 and 225, squared errors of 50 and 625.
        ("nrmse", (675 / 475) ** 0.5, 1),
        ("cover_80", (0.5 + 0) / 2, 1),
        ("cover_95", (1 + 0) / 2, 1),
        ("width_80", 4, 4),
        ("width_95", 20, 20),
    ],
)
def test_each_figure_is_by_night_then_by_person_then_averaged(figure, first, second):
    # 100 is forecast. The first person's errors are 10 and 0 on one night, and −25 on the other.
    # The second's are 2 and −2, on the edge of the 80% interval, with half the days unmeasured.
    truth = [[90, 100] * 4, [98, 102, nan, nan] * 2, [125] * 8]
    scored = figures(
        replay_of([1, 2, 1], truth, m=answers(np.full((3, 8), 100), half_80=2, half_95=10))
    )

    assert scored.by_person[figure] == pytest.approx([first, second])
    assert scored[figure] == pytest.approx((first + second) / 2)


def test_correlation_is_over_the_measured_days_alone():
    # Less their means: (−1, 0, 1) and (−1, 1, 0), so r = 1 / √(2 · 2).
    forecasts, truth = np.array([[1.0, 2, 50, 3]]), np.array([[1, 3, nan, 2]])
    assert correlation(forecasts, truth) == pytest.approx([0.5])


def test_smoothing_the_truth_changes_the_correlation_and_a_flat_forecast_has_none():
    # One day of +4 is smoothed to 1, 2, 1. Against the forecast's own day of +4:
    # r = (8 − 8 · ½ · ½) / √((16 − 2) · (6 − 2)).
    days = [100, 100, 100, 104, 100, 100, 100, 100]
    scored = figures(replay_of([1, 2], [days, days], m=answers([days, [100] * 8])))

    assert (scored["r_raw"], scored["r_smoothed"]) == pytest.approx((1, 6 / 56**0.5))
    assert scored.correlations == pytest.approx([1])
    assert np.isnan(scored["cover_95"])


def test_methods_are_compared_where_all_answered_and_four_days_followed_for_people_with_three():
    four, three = [100] * 4 + [nan] * 4, [100] * 3 + [nan] * 5
    said, silent = [100] * 8, [nan] * 8
    made = replay_of(
        [1, 1, 1, 1, 1, 2, 2],
        [four, four, three, four, four, four, four],
        always=answers([said] * 7),
        mostly=answers([silent] + [said] * 6),
        never=answers([silent] * 7),
    )
    assert comparable(made).tolist() == [0, 1, 0, 1, 1, 0, 0]
