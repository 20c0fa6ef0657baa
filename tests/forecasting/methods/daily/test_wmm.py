"""The paper's steps on a case small enough to do by hand: N = 2, P = 1, M = 3, L = 1.

The template (−1, 1) splits into the detail (0, 1) and the approximation (−1, 0). The patterns:

    pattern       detail        approximation
    (−1, 1,  3)   (0, 1,  1)    (−1, 0, 2)
    (−1, 1,  5)   (0, 1,  2)    (−1, 0, 3)
    (−3, 3, −7)   (0, 3, −5)    (−3, 0, −2)

At both levels the first is the densest: it is as near the second as the second is to it, and
nearer the third.
"""

from statistics import mean, pstdev

import numpy as np
import pytest
from numpy import exp, sqrt
from numpy.testing import assert_allclose

from forecasting.methods.daily.wmm import predict_trend, select_levels

TEMPLATES = np.array([[-1.0, 1]])
PATTERNS = np.array([[[-1.0, 1, 3], [-1, 1, 5], [-3, 3, -7]]])


def predict(quality_share):
    return predict_trend(TEMPLATES, PATTERNS, levels=1, spread=1, quality_share=quality_share)


def test_the_six_measures():
    past = [1, 1, exp(-sqrt(2))]
    expected = [
        [exp(-sqrt(1 / 2)), 1, mean(past), exp(-pstdev(past)), mean(ahead), exp(-pstdev(ahead))]
        for ahead in ([1, exp(-1), exp(-6)], [1, exp(-1), exp(-4)])
    ]
    assert_allclose(predict(1).theta[0], expected)


def test_the_forecast_sums_the_futures_of_the_chosen_trends():
    # The approximation's futures agree better, so it is the best level and stands alone.
    assert predict(1).chosen.tolist() == [[False, True]]
    assert predict(1).future.tolist() == [[2]]
    assert predict(0).future.tolist() == [[1 + 2]]


@pytest.mark.parametrize(
    ("share", "expected"),
    [(1, [0, 1, 0, 1]), (0.5, [0, 1, 1, 1]), (0, [1, 1, 1, 1])],
)
def test_level_selection_keeps_the_best_and_always_the_approximation(share, expected):
    theta = np.ones((1, 4, 6))
    theta[0, :, 0] = [1.0, 0.8, 0.6, 0.2]
    theta[0, :, 5] = [0.1, 1.0, 0.9, 1.0]
    assert select_levels(theta, quality_share=share)[0].tolist() == expected
