"""Where each daily rule on weight, pulse and saturation raises its flag, keeps it and closes it."""

import pytest

from tests.patients.rules.judging import ago, judge, outcome, trend

NEW, LIVE = None, {}


def weigh(kind, kilograms, **given):
    """Judge with limits on gain of 2 kg in 3 days, and 2.3 kg in a week."""
    return judge(kind, weight_kg=kilograms, limits={"weight_gain_kg": 2}, **given)


def since(days_ago, limit):
    return {"from_kg": 80, "from_day": str(ago(days_ago)), "limit": limit}


@pytest.mark.parametrize(
    ("kilograms", "live", "expected"),
    [
        ([80, 82], NEW, "clear"),
        ([80, None, None, 82.1], NEW, "warning"),
        ([80, None, None, None, 82.3], NEW, "clear"),
        ([80] + [81] * 6 + [82.4], NEW, "warning"),
        ([80] + [81] * 7 + [82.4], NEW, "clear"),
        ([80] + [None] * 30 + [82.4], NEW, "warning"),
        ([80] + [None] * 6 + [83] * 14, NEW, "warning"),
        ([80] + [None] * 6 + [83] * 15, NEW, "clear"),
        # So sudden a loss may be someone else's weight.
        ([80, 83, 79.9], NEW, "warning"),
        ([80, 83, 80], NEW, "clear"),
        ([80] + [83] * 29 + [81.1], since(30, 2), "warning"),
        ([80] + [83] * 29 + [81], since(30, 2), "clear"),
        # The readings that showed the gain were corrected.
        ([80] + [82] * 30, since(30, 2), "clear"),
        ([83] * 30, since(30, 2), "clear"),
        ([83] * 30, since(104, 2), "warning"),
        ([], NEW, "cannot tell"),
    ],
)
def test_a_quick_gain(kilograms, live, expected):
    assert outcome(weigh("weight_gain", kilograms, live=live)) == expected


@pytest.mark.parametrize(("now", "is_pressing", "danger"), [(84, False, 0), (85, True, 0.25)])
def test_over_twice_the_limit_is_assessed_today(now, is_pressing, danger):
    found = weigh("weight_gain", [80, now])
    assert ("assessed today" in found.reason, found.danger) == (is_pressing, danger)
    assert found.excess == {"weight_kg": now - 82}


def test_a_gain_is_told_by_its_shortest_stretch():
    assert weigh("weight_gain", [80, 80.2, 81.5, 83, 82.8]).reason.startswith(
        "Gained 2.8 kg in 2 days, to 83.0 kg on 14 Mar 2026, and weighed 82.8 kg on 15 Mar 2026;"
    )


@pytest.mark.parametrize("kind", ["weight_gain", "slow_weight_gain"])
@pytest.mark.parametrize(("now", "expected"), [(84, "clear"), (84.1, "warning")])
def test_a_resolved_gain_returns_over_a_kilogram_later(kind, now, expected):
    resolved = {"weight_gain": {"to_kg": 83, "day": ago(5)}}
    assert outcome(weigh(kind, [80] * 7 + [83] * 3 + [now] * 4, resolved=resolved)) == expected


def test_a_slow_gain_that_began_after_a_resolved_one_is_flagged():
    resolved = {"weight_gain": {"to_kg": 83, "day": ago(13)}}
    kilograms = [80, 83] + [80] * 6 + [83] * 7
    assert outcome(weigh("slow_weight_gain", kilograms, resolved=resolved)) == "warning"


@pytest.mark.parametrize(
    ("kilograms", "live", "expected"),
    [
        ([80] * 7 + [82.5] * 7, NEW, "warning"),
        ([80] * 7 + [82.4] * 7, NEW, "clear"),
        ([80] * 7 + [None] * 21 + [82.5] * 7, NEW, "warning"),
        ([80] * 7 + [None] * 22 + [82.5] * 7, NEW, "clear"),
        # No single weighing decides.
        ([80] * 7 + [None] * 7 + [84], NEW, "clear"),
        ([80] * 7 + [None] * 7 + [82, 83], NEW, "warning"),
        ([80] * 7 + [None] * 7 + [82, 82.8], NEW, "clear"),
        ([81.3] * 2, since(60, 2.5), "warning"),
        ([81.25] * 2, since(60, 2.5), "clear"),
        ([81.3], since(60, 2.5), "cannot tell"),
    ],
)
def test_a_slow_gain(kilograms, live, expected):
    assert outcome(weigh("slow_weight_gain", kilograms, live=live)) == expected


@pytest.mark.parametrize(
    ("kilograms", "live", "expected"),
    [
        ([80, 76.4, 76.4], NEW, "info"),
        ([80, 76.5, 76.5], NEW, "clear"),
        ([80, 80, 76], NEW, "clear"),
        ([80] + [None] * 6 + [76, 76], NEW, "info"),
        ([80] + [None] * 7 + [76, 76], NEW, "clear"),
        ([80] + [76] * 20, NEW, "info"),
        ([80] + [76] * 21, NEW, "clear"),
        ([80, 76, 78.2], LIVE, "info"),
        ([80, 76, 78.25], LIVE, "clear"),
        # Fluid that was gained and is gone again is no loss.
        ([77.7] * 30 + [80, 76, 76], NEW, "clear"),
        ([77.75] * 30 + [80, 76, 76], NEW, "info"),
        ([76], LIVE, "cannot tell"),
    ],
)
def test_a_loss(kilograms, live, expected):
    assert outcome(weigh("weight_loss", kilograms, live=live)) == expected


def test_a_slow_gain_and_a_loss_say_how_far_beyond_the_limit_they_are():
    gain = weigh("slow_weight_gain", [80] * 7 + [85] * 7)
    assert (gain.excess, gain.danger) == ({"weight_kg": 2.5}, -0.5)
    loss = weigh("weight_loss", [80, 74, 73, None])
    assert (loss.excess, loss.danger) == ({"weight_kg": 3.5}, -1)
    assert loss.reason.startswith("Lost 7.0 kg in 2 days, from 80.0 kg on 12 Mar 2026 to 73.0 kg")


@pytest.mark.parametrize("kind", ["weight_gain", "slow_weight_gain", "weight_loss", "shared_scale"])
def test_without_a_limit_on_gain_no_change_of_weight_is_judged(kind):
    assert outcome(judge(kind, weight_kg=[80, 90])) == "off"


@pytest.mark.parametrize(
    ("ages", "live", "expected"),
    [
        ([0, 1, 2, 3, 13], NEW, "info"),
        ([0, 1, 2, 3, 14], NEW, "clear"),
        ([0, 1, 2], LIVE, "info"),
        ([0, 1], LIVE, "clear"),
    ],
)
def test_a_shared_scale(ages, live, expected):
    assert outcome(weigh("shared_scale", trend([80], stray_ages=ages), live=live)) == expected


@pytest.mark.parametrize(
    ("usual", "latest", "live", "expected"),
    [
        (65, [85] * 5, NEW, "info"),
        (65, [84] * 5, NEW, "clear"),
        (65, [65] * 4 + [190], NEW, "clear"),
        (65, [80] * 5, LIVE, "info"),
        (65, [79] * 5, LIVE, "clear"),
        (65, [47] * 5, NEW, "warning"),
        (65, [48] * 5, NEW, "clear"),
        (75, [49] * 5, NEW, "warning"),
        (75, [50] * 5, NEW, "clear"),
        (65, [52] * 5, LIVE, "warning"),
        (65, [53] * 5, LIVE, "clear"),
        (75, [55] * 5, LIVE, "clear"),
    ],
)
def test_a_pulse_that_has_left_its_usual_level(usual, latest, live, expected):
    assert outcome(judge("pulse_drift", pulse=[usual] * 8 + latest, live=live)) == expected


@pytest.mark.parametrize(
    ("spo2", "live", "expected"),
    [
        ([97] * 8 + [94] * 3, NEW, "info"),
        ([97] * 8 + [94.1] * 3, NEW, "clear"),
        ([97] * 8 + [95] * 3, LIVE, "info"),
        ([97] * 8 + [95.1] * 3, LIVE, "clear"),
        ([97] * 7 + [94] * 3, NEW, "cannot tell"),
        ([97] * 8 + [None] * 28 + [94] * 2, NEW, "cannot tell"),
    ],
)
def test_a_saturation_that_has_left_its_usual_level(spo2, live, expected):
    assert outcome(judge("oxygen_drift", spo2=spo2, live=live)) == expected


@pytest.mark.parametrize(
    ("pulse", "live", "words", "excess"),
    [
        (104, NEW, "above the limit of 100", {"high_pulse": 4}),
        (49, NEW, "below the limit of 50", {"low_pulse": 1}),
        (100, LIVE, "only just within the limit of 100", {"high_pulse": 0}),
        (98, LIVE, "only just within the limit of 100", {"high_pulse": -2}),
    ],
)
def test_a_mean_pulse_beyond_its_limit(pulse, live, words, excess):
    found = judge("pulse_mean", pulse=[pulse] * 4, live=live)
    assert words in found.reason
    assert found.excess == excess


@pytest.mark.parametrize(("pulse", "live"), [(100, NEW), (50, NEW), (97, LIVE), (53, LIVE)])
def test_a_mean_pulse_within_its_limits(pulse, live):
    assert outcome(judge("pulse_mean", pulse=[pulse] * 4, live=live)) == "clear"
