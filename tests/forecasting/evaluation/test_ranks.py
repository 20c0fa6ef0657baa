import numpy as np
import pytest

from forecasting.evaluation.ranks import Ranking


def test_the_papers_myheart_ranks_give_its_chi_squared_and_its_stars():
    ranks = {"arima": 2.15, "grnn": 3.35, "svr": 2.10, "avp": 3.60, "wmm": 3.80}
    ranking = Ranking(ranks, blocks=20)
    names = list(ranks)
    stars = {(a, b): ranking.stars(a, b) for a in names for b in names[names.index(a) + 1 :]}

    assert ranking.chi_squared == pytest.approx(21.24)
    assert round(ranking.p_value, 4) == 0.0003
    assert {pair: each for pair, each in stars.items() if each} == {
        ("arima", "avp"): "**",
        ("arima", "wmm"): "***",
        ("grnn", "svr"): "*",
        ("svr", "avp"): "**",
        ("svr", "wmm"): "***",
    }


def test_the_smallest_error_ranks_first_and_ties_share():
    assert Ranking.of({"a": np.array([1.0, 2]), "b": np.array([3.0, 2])}).mean_ranks == {
        "a": 1.25,
        "b": 1.75,
    }


def test_critical_differences_are_those_of_demsars_table():
    # With five methods and five blocks the root is 1, which leaves his q.
    ranking = Ranking(dict.fromkeys("abcde", 3.0), blocks=5)
    differences = [ranking.critical_difference(alpha) for alpha in (0.05, 0.10)]
    assert differences == pytest.approx([2.728, 2.459], abs=0.001)
    assert (ranking.chi_squared, ranking.p_value) == (0, 1)
