import numpy as np
import pytest
from numpy import nan

from forecasting.evaluation.daily.flags import backtest_flags
from tests.forecasting.evaluation.daily.worked import answers, replay_of

# With a limit of 135 and a deviation of 5, these means have chances of 0.16, 0.42, 0.5 and 0.84.
UNLIKELY, NEARLY, EVEN, LIKELY = 130, 134, 135, 140


def rules(rows, **options):
    return backtest(rows, **options).rules


def backtest(rows, *, upward=True, **options):
    """Each row is a night: (the last week's mean, the forecast, the next days' mean)."""
    weeks, said, truth = (np.array(each)[:, None] + np.zeros(8) for each in zip(*rows, strict=True))
    owners = options.pop("owners", [1] * len(rows))
    made = replay_of(owners, truth, past=weeks[:, :1], blend=answers(said, mean_sd=5), **options)
    return backtest_flags(made, {1: 135, 2: 135}, upward=upward, step_days=1)


def counts(rule):
    return rule.nights, rule.events, rule.misses, rule.false_alarms


def test_each_rule_is_scored_on_the_nights_with_an_outcome():
    scored = rules(
        [
            (130, UNLIKELY, 130),
            (130, LIKELY, 135),
            (135, NEARLY, 140),
            (133, UNLIKELY, 130),
            (130, EVEN, 130),
            (140, LIKELY, nan),
        ]
    )

    assert {name: counts(rule) for name, rule in scored.items()} == {
        "7-day mean, no hold": (5, 2, 1, 0),
        "7-day mean": (5, 2, 1, 1),
        "32-day mean, no hold": (5, 2, 2, 0),
        "32-day mean": (5, 2, 2, 0),
        "forecast, no hold": (5, 2, 1, 0),
        "forecast": (5, 2, 0, 0),
    }
    week = scored["7-day mean"]
    assert (week.right_when_on, week.brier) == (1 / 2, 2 / 5)
    assert (scored["forecast"].right_when_on, week.gives_chance) == (1, False)
    assert scored["forecast"].brier == pytest.approx(
        (3 * 0.1587**2 + 0.5793**2 + 0.5**2) / 5, abs=1e-4
    )
    # Raised twice in six nights.
    assert week.flags_per_100_weeks == pytest.approx(200 / (6 / 7))


def test_a_low_limit_is_the_mirror_image():
    scored = rules([(140, UNLIKELY, 130), (130, LIKELY, 140), (130, UNLIKELY, 130)], upward=False)
    assert counts(scored["7-day mean"]) == (3, 2, 1, 1)
    assert scored["forecast"].brier == pytest.approx(0.1587**2, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "false_alarms"), [({}, 2), ({"owners": [1, 2]}, 1), ({"nights": [0, 2]}, 1)]
)
def test_a_hold_carries_over_only_to_the_same_patients_next_night(options, false_alarms):
    scored = rules([(136, LIKELY, 120), (134, NEARLY, 120)], **options)
    assert scored["7-day mean"].false_alarms == scored["forecast"].false_alarms == false_alarms


def test_warning_is_counted_back_from_the_end_of_a_spells_first_eight_days():
    calm, unseen, foreseen = (120, UNLIKELY, 120), (120, UNLIKELY, 140), (120, LIKELY, 140)
    scored = rules([calm, *[unseen] * 3, *[foreseen] * 5, calm, foreseen])
    assert scored["forecast"].warning_days == (5 + 8) / 2
    assert scored["7-day mean"].warning_days == 0


def test_the_months_mean_gives_a_chance_from_its_own_scatter():
    # 32 days of 132 ± 8, with four more of the typical 8: σ² = 36 · 64 / 35. The next 8 days'
    # mean differs from theirs with a variance of σ² (1/32 + 1/8), so 135 is 0.935 σ away.
    past, blend = np.array([124, 140] * 16), answers([[130] * 8], mean_sd=5)
    made = replay_of([1], [[120] * 8], past=past, blend=blend)
    scored = backtest_flags(made, {1: 135}, upward=True, step_days=1).rules
    assert scored["32-day mean"].brier == pytest.approx(0.1748**2, abs=1e-4)


def test_warning_is_compared_at_equal_rates_of_false_alarms():
    # On 27 calm nights the forecast runs from 94 to 120. Of their 20 stretches of 8, 5%, 10% and
    # 20% pass 119, 118 and 116. The spell passes those on its fifth, third and first night.
    calm = [(120, 94 + night, 120) for night in range(27)]
    spell = [(120, said, 140) for said in (117, 117, 119, 119, 130, 130, 130, 130)]
    scored = backtest(calm + spell)
    assert (scored.spells, scored.warning_days["forecast"]) == (1, [4, 6, 8])
    assert scored.warning_days["7-day mean"] == [0, 0, 0]
