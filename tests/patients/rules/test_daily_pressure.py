"""Where each daily rule on pressure raises its flag, keeps it and closes it."""

import pytest

from patients.rules.situation import Outlook
from tests.patients.rules.judging import AS_OF, ago, judge, outcome, reading, trend

NEW, LIVE = None, {}
PREGNANT = {"pregnancy": True, "high_hours_apart": 4}


@pytest.mark.parametrize(
    ("systolic", "live", "expected"),
    [
        ([134.9] * 7, NEW, "clear"),
        ([135] * 7, NEW, "info"),
        ([130.1] * 7, LIVE, "warning"),
        ([130] * 7, LIVE, "clear"),
        ([150] * 3, LIVE, "cannot tell"),
        # Two of the last three days are 20 over the limit.
        ([155, 155], NEW, "warning"),
        ([155, 154], NEW, "cannot tell"),
        ([110] * 4 + [155, 110, 155], NEW, "warning"),
        ([110] * 3 + [155, 110, 110, 155], NEW, "clear"),
        # The last four days average 15 over it.
        ([100] * 3 + [150] * 4, NEW, "warning"),
        ([100] * 3 + [149] * 4, NEW, "clear"),
        # A week is borderline if it is under 5 over the limit, and the month under 2.
        ([130] * 21 + [139] * 7, NEW, "info"),
        ([130] * 21 + [140] * 7, NEW, "warning"),
        ([136.9] * 28, NEW, "info"),
        ([137] * 28, NEW, "warning"),
        ([135] * 29, NEW, "warning"),
        ([134] * 7 + [135] * 28, NEW, "info"),
    ],
)
def test_a_high_mean(systolic, live, expected):
    assert outcome(judge("sustained_high", systolic=systolic, live=live)) == expected


@pytest.mark.parametrize(
    ("systolic", "advice"),
    [(154, "Review treatment and adherence."), (155, "and adherence within days.")],
)
def test_a_mean_20_over_the_limit_is_seen_within_days(systolic, advice):
    assert judge("sustained_high", systolic=[systolic] * 7).reason.endswith(advice)


@pytest.mark.parametrize(
    ("systolic", "start"),
    [
        ([150.25] * 7, "The 7 days to 15 Mar 2026 averaged 150/– mmHg (7 days measured), at or"),
        ([160, None, 170], "The days 13 Mar 2026 and 15 Mar 2026 averaged 165/– mmHg, well above"),
        ([150] * 4 + [None] * 4, "The last 4 measured days, 8 Mar 2026 to 11 Mar 2026, averaged"),
    ],
)
def test_a_high_mean_names_its_days(systolic, start):
    assert judge("sustained_high", systolic=systolic).reason.startswith(start)


@pytest.mark.parametrize(
    ("first", "expected"),
    [
        (reading(hour=8, systolic=135), "warning"),
        (reading(hour=8, systolic=134), "clear"),
        (reading(hour=8, minute=1, systolic=135), "clear"),
        (reading(6, systolic=135), "warning"),
        (reading(7, systolic=135), "clear"),
    ],
)
def test_in_pregnancy_two_high_readings_four_hours_apart_are_enough(first, expected):
    readings = [first, reading(hour=12, systolic=140)]
    verdict = judge("sustained_high", systolic=[120] * 9, readings=readings, limits=PREGNANT)
    assert outcome(verdict) == expected


def test_a_sharp_rise_rests_on_its_four_days():
    facts = judge("sustained_high", systolic=[100] * 3 + [151] + [150] * 3).evidence["systolic"]
    assert (facts["mean"], len(facts["days"])) == (150.25, 4)


def test_in_pregnancy_the_highest_reading_counts_beside_the_mean():
    readings = [reading(hour=8, systolic=147), reading(hour=12, systolic=140)]
    found = judge("sustained_high", systolic=[120] * 9, readings=readings, limits=PREGNANT)
    assert found.excess == {"systolic": -15, "one_systolic": 12}


@pytest.mark.parametrize(
    ("mornings", "live", "expected"),
    [
        ([145] * 7, NEW, "info"),
        ([144] * 7, NEW, "clear"),
        ([145] * 6, NEW, "clear"),
        ([145] + [None] * 7 + [145] * 6, NEW, "info"),
        ([145] + [None] * 8 + [145] * 6, NEW, "clear"),
        ([160] * 4 + [135] * 3, NEW, "info"),
        ([160] * 4 + [134] * 3, NEW, "clear"),
        ([140] * 4, LIVE, "info"),
        ([139] * 4, LIVE, "clear"),
        ([140] * 3, LIVE, "clear"),
    ],
)
def test_high_mornings(mornings, live, expected):
    readings = [
        reading(len(mornings) - 1 - place, hour=11, systolic=systolic)
        for place, systolic in enumerate(mornings)
    ]
    verdict = judge("hidden_high", systolic=[125] * 20, readings=readings, live=live)
    assert outcome(verdict) == expected


def test_a_hidden_high_names_its_part_of_the_day():
    readings = [reading(age, hour=12, systolic=148) for age in range(6, -1, -1)]
    found = judge("hidden_high", systolic=[125] * 20, readings=readings)
    assert found.reason.startswith("7 afternoons of the two weeks to 15 Mar 2026 averaged 148 mmHg")
    assert found.excess == {"systolic": 3}


@pytest.mark.parametrize(
    ("systolic", "live", "expected"),
    [
        ([160, 120] * 4, NEW, "info"),
        ([159, 120] * 4, NEW, "clear"),
        ([160, 120] * 3, NEW, "clear"),
        ([120] + [160] * 4 + [120], NEW, "clear"),
        ([160, 120] * 3, LIVE, "info"),
        ([160, 120] * 2, LIVE, "clear"),
        ([160, 120] * 4 + [None] * 7, LIVE, "cannot tell"),
    ],
)
def test_scattered_high_days(systolic, live, expected):
    assert outcome(judge("hidden_high", systolic=systolic, live=live)) == expected


@pytest.mark.parametrize(
    ("kind", "usual", "now", "live", "expected"),
    [
        ("rising", 115, 125, NEW, "info"),
        ("rising", 115, 124, NEW, "clear"),
        ("rising", 115, 122.5, LIVE, "info"),
        ("rising", 115, 122, LIVE, "clear"),
        ("rising", 106, 120, NEW, "info"),
        ("rising", 106, 119, NEW, "clear"),
        # From near the low limit, a rise is a recovery.
        ("rising", 95, 130, NEW, "info"),
        ("rising", 95, 129, NEW, "clear"),
        ("falling", 120, 105, NEW, "info"),
        ("falling", 120, 106, NEW, "clear"),
        ("falling", 140, 110, NEW, "info"),
        ("falling", 140, 111, NEW, "clear"),
        ("falling", 140, None, LIVE, "no data"),
    ],
)
def test_a_drift_towards_a_limit(kind, usual, now, live, expected):
    assert outcome(judge(kind, systolic=[usual] * 30 + [now] * 7, live=live)) == expected


def test_a_fall_does_not_wait_for_the_forecast_and_a_rise_does():
    calm = Outlook(8, 120, 4)
    fall = judge("falling", systolic=trend([120] * 30 + [102] * 7, outlook=calm))
    assert "averaged 102 mmHg systolic, 18 below this patient's usual 120" in fall.reason
    assert fall.excess == {"systolic": 3}
    assert outcome(judge("rising", systolic=trend([120] * 30 + [132] * 7, outlook=calm))) == "clear"


@pytest.mark.parametrize(
    ("kind", "systolic", "forecast", "live", "expected"),
    [
        ("predicted_high", [130] * 8, 135.1, NEW, "info"),
        ("predicted_high", [130] * 8, 135, NEW, "clear"),
        ("predicted_high", [130] * 8, 133.5, LIVE, "info"),
        ("predicted_high", [130] * 8, 133.4, LIVE, "clear"),
        ("predicted_high", [130] * 7, 140, NEW, "info"),
        ("predicted_high", [130] * 7 + [None], 140, NEW, "no data"),
        ("predicted_high", [130] * 8 + [None] * 2, 140, NEW, "info"),
        ("predicted_high", [130] * 8 + [None] * 3, 140, NEW, "no data"),
        ("predicted_high", [130] * 4 + [None] * 6, 140, LIVE, "info"),
        ("predicted_high", [130] * 4 + [None] * 7, 140, LIVE, "no data"),
        ("predicted_high", [130] * 3, 140, LIVE, "no data"),
        ("predicted_low", [90] * 8, 89, NEW, "warning"),
        ("predicted_low", [90] * 8, 91, NEW, "clear"),
        ("predicted_low", [89] * 8, 89, NEW, "clear"),
    ],
)
def test_a_forecast_beyond_a_limit(kind, systolic, forecast, live, expected):
    forecast_trend = trend(systolic, outlook=Outlook(8, forecast, 4))
    assert outcome(judge(kind, systolic=forecast_trend, live=live)) == expected


def test_no_forecast_is_called_certain():
    found = judge("predicted_high", systolic=trend([130] * 8, outlook=Outlook(8, 160, 4)))
    assert found.reason.endswith("99% chance above 135; the last 7 averaged 130.")
    assert found.excess == {"systolic": 25}


@pytest.mark.parametrize("kind", ["rising", "falling", "predicted_high", "predicted_low"])
def test_a_failed_forecast_closes_nothing(kind):
    assert judge(kind, systolic=trend([120] * 30, failed=True), live=LIVE) is None


@pytest.mark.parametrize(
    ("marked", "limit", "live", "expected"),
    [
        ([6, 1, 0], 3, NEW, "info"),
        ([7, 1, 0], 3, NEW, "clear"),
        ([1, 0], 3, LIVE, "info"),
        ([0], 3, LIVE, "clear"),
        ([0], 1, LIVE, "info"),
        ([], 1, LIVE, "clear"),
        ([2, 1, 0], 0, NEW, "off"),
    ],
)
def test_a_cuffs_marks(marked, limit, live, expected):
    given = {"readings": [reading(age, irregular=True) for age in marked], "live": live}
    verdict = judge("irregular_beat", systolic=[120] * 9, limits={"irregular_days": limit}, **given)
    assert outcome(verdict) == expected


@pytest.mark.parametrize(("days", "expected"), [(27, "clear"), (28, "cannot tell")])
def test_a_month_unmeasured_does_not_close_a_flag_on_marks(days, expected):
    assert outcome(judge("irregular_beat", systolic=[120] + [None] * days, live=LIVE)) == expected


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"systolic": [120] + [None] * 4}, "clear"),
        ({"systolic": [120] + [None] * 5}, "info"),
        ({"systolic": [120] + [None] * 5, "limits": {"pregnancy": True}}, "warning"),
        ({"systolic": [120] + [None] * 5, "resumed": ago(4)}, "clear"),
        ({"systolic": [120] + [None] * 5, "limits": {"silent_days": None}}, "off"),
        ({"systolic": trend([], failed=True)}, "cannot tell"),
        ({"enrolled": ago(4)}, "clear"),
        ({"enrolled": ago(5)}, "info"),
        ({"systolic": [120], "spo2": [97] * 4 + [None] * 5}, "info"),
        ({"systolic": [120], "spo2": [97] * 3 + [None] * 5}, "clear"),
        ({"systolic": [120], "limits": {"weight_gain_kg": 2}, "enrolled": ago(5)}, "warning"),
    ],
)
def test_silence(given, expected):
    assert outcome(judge("silent", **given)) == expected


def test_a_silence_is_dated_by_its_start_and_names_what_is_missing():
    found = judge("silent", systolic=[120] + [None] * 7, spo2=[97])
    assert found.reason.startswith("No blood pressure for 7 days, since 8 Mar 2026.")
    assert (found.evidence_day, found.danger) == (ago(7), -1.75)
    assert found.evidence["last_reading"] == str(AS_OF)
