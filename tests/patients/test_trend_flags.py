from datetime import timedelta
from math import nan

import pytest
from django.contrib.auth.models import User

from patients.flags import review
from patients.flags.lifecycle import Finding
from patients.flags.trend_rules import Outlook, Trend, judge_trends
from patients.limits import Limits
from patients.models import Flag
from tests.clinic import AS_OF, NOW, live_flags, measure, night, noisy

LIMITS = Limits(90, 135, 85, 180, 120)
START = AS_OF - timedelta(40)


def findings(week, mean, live=()):
    trends = {"systolic": Trend(week, Outlook(8, mean, 7.77))}
    verdicts = judge_trends(trends, LIMITS, as_of=AS_OF, live=live)
    return {kind: each.reason for kind, each in verdicts.items() if isinstance(each, Finding)}


def test_a_forecast_flag_says_how_high_how_likely_and_how_it_has_been():
    assert findings([133] * 7, 141) == {
        "predicted_high": "Next 8 days likely to average 141 mmHg systolic, "
        "78% chance above 135; the last 7 averaged 133."
    }
    assert "78% chance below 90; only 3 of" in findings([nan] * 4 + [92] * 3, 84)["predicted_low"]


def test_a_forecast_flag_needs_better_than_even_odds_and_then_holds():
    assert findings([130] * 7, 134.9) == {}
    assert "predicted_high" in findings([130] * 7, 133, live={"predicted_high"})
    assert findings([130] * 7, 131, live={"predicted_high"}) == {}


def test_no_forecast_flag_for_what_is_already_measured():
    assert list(findings([140] * 7, 141)) == ["sustained_high"]
    assert findings([88] * 7, 84) == {}


@pytest.mark.parametrize(
    ("week", "is_flagged"),
    [
        ([(142, 88)] * 7, True),
        ([(135, 70)] * 7, True),
        ([(125, 85)] * 7, True),
        ([(134, 84)] * 7, False),
        ([(122, 76)] * 6 + [(150, 92)], False),
        ([(150, 90)] * 4 + [None] * 3, True),
        ([(150, 90)] * 4 + [None] * 4, False),
    ],
)
def test_sustained_high_is_the_mean_of_four_or_more_of_seven_days(clinic, week, is_flagged):
    measure("ada", week)
    night()
    assert list(live_flags()) == (["sustained_high"] if is_flagged else [])


def week_at(systolic, number):
    last_day = START + timedelta(7 * number)
    measure("ada", [(systolic, 70)] * 7, last_day=last_day)
    night(last_day)


def test_a_trend_flag_does_not_flap_and_closes_itself(clinic):
    for number, systolic in enumerate([136, 134, 136]):
        week_at(systolic, number)
        assert Flag.objects.get().status == "open"
    week_at(120, 3)
    flag = Flag.objects.get()
    assert (flag.status, flag.outcome) == ("resolved", "cleared")
    assert "averaged 120/70" in flag.history.last().note


def test_a_patient_who_stops_measuring_has_not_got_better(clinic):
    week_at(160, 0)
    night()
    assert list(live_flags()) == ["sustained_high"]


def test_a_review_survives_the_night_until_things_get_worse(clinic):
    week_at(140, 0)
    review.acknowledge(Flag.objects.get(), by=User.objects.create_user("n"), note="", now=NOW)
    week_at(143, 1)
    assert Flag.objects.get().status == "acknowledged"
    week_at(146, 2)
    assert Flag.objects.get().status == "open"


def test_a_resolved_trend_returns_only_after_a_new_week(clinic):
    measure("ada", [(145, 70)] * 14, last_day=START + timedelta(7))
    night(START)
    nurse = User.objects.create_user("nurse")
    review.resolve(Flag.objects.get(), outcome="treated", by=nurse, note="", now=NOW)
    night(START + timedelta(6))
    assert live_flags() == {}
    night(START + timedelta(7))
    assert list(live_flags()) == ["sustained_high"]


@pytest.mark.parametrize(
    ("usual", "lately", "kind"), [(141, 134, "predicted_high"), (84, 91, "predicted_low")]
)
def test_the_night_raises_forecast_flags_and_drops_them_when_data_go_stale(
    clinic, usual, lately, kind
):
    measure("ada", noisy(90, usual, seed=1, sd=9) + [lately] * 7, last_day=START)
    night(START)
    assert list(live_flags()) == [kind]
    night(START + timedelta(3))
    assert live_flags() == {}
