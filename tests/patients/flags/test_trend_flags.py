from datetime import timedelta
from math import nan

import numpy as np
import pytest
from django.contrib.auth.models import User

from patients.care.saving import save_patient
from patients.flags import review
from patients.limits import Limits
from patients.models import CarePlan, Flag, Patient
from patients.rules import judge_days
from patients.rules.rule import Finding
from patients.rules.situation import Outlook, Situation, Trend
from tests.clinic import AS_OF, NOW, live_flags, measure, night, noisy

LIMITS = Limits(90, 135, 85, 180, 120)
START = AS_OF - timedelta(40)


def findings(week, mean, live=()):
    trends = {"systolic": Trend(np.array(week, dtype=float), AS_OF, Outlook(8, mean, 7.77))}
    verdicts = judge_days(Situation(trends, LIMITS, AS_OF, live, enrolled=AS_OF))
    return {kind: each.reason for kind, each in verdicts.items() if isinstance(each, Finding)}


def test_a_forecast_flag_says_how_high_how_likely_and_how_it_has_been():
    assert findings([133] * 7, 141) == {
        "predicted_high": "Next 8 days likely to average 141 mmHg systolic, "
        "78% chance above 135; the last 7 averaged 133."
    }
    assert (
        "78% chance below 90; only 3 of"
        in findings([92] * 8 + [nan] * 4 + [92] * 3, 84)["predicted_low"]
    )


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
        ([(150, 90)] * 4 + [None] * 4, True),
        ([(150, 90)] * 4 + [None] * 25, False),
    ],
)
def test_sustained_high_is_the_mean_of_the_week_or_of_four_days_in_28(clinic, week, is_flagged):
    measure("ada", week)
    night()
    assert set(live_flags()) - {"silent"} == ({"sustained_high"} if is_flagged else set())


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
    assert set(live_flags()) == {"sustained_high", "silent"}


def test_a_review_survives_the_night_until_things_get_worse(clinic):
    week_at(140, 0)
    review.acknowledge(Flag.objects.get(), by=User.objects.create_user("n"), note="", now=NOW)
    week_at(149, 1)
    assert Flag.objects.get().status == "acknowledged"
    week_at(150, 2)
    assert Flag.objects.get().status == "open"


def test_a_resolved_trend_returns_only_after_a_new_week(clinic):
    measure("ada", [(145, 70)] * 14, last_day=START + timedelta(7))
    night(START)
    nurse = User.objects.create_user("nurse")
    review.resolve(Flag.objects.get(), outcome="no_action_needed", by=nurse, note="", now=NOW)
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
    assert set(live_flags()) - {"low"} == {kind}
    night(START + timedelta(2))
    assert kind in live_flags()
    night(START + timedelta(7))
    assert kind not in live_flags()


def resolve(kind):
    nurse = User.objects.get_or_create(username="nurse")[0]
    review.resolve(live_flags()[kind], outcome="treated", by=nurse, note="", now=NOW)


def test_a_rise_within_the_limits_is_for_information(clinic):
    measure("ada", noisy(80, 110, seed=1, sd=3) + noisy(12, 125, seed=2, sd=3))
    night()
    (flag,) = live_flags().values()
    assert (flag.kind, flag.severity) == ("rising", "info")
    assert "above this patient's usual 110" in flag.reason


def weigh(kilograms, plan="heart-failure", last_day=START):
    measure("ada", [each and (None, None, None, each) for each in kilograms], last_day=last_day)
    Patient.objects.update(care_plan=CarePlan.objects.get(code=plan))
    night(last_day)


@pytest.mark.parametrize(
    ("kilograms", "plan", "is_flagged"),
    [
        ([80, 81, 81.5, 82.1], "heart-failure", True),
        ([80, None, None, 82.1], "heart-failure", True),
        ([80.1, 81, 81.5, 82.1], "heart-failure", False),
        ([80, 80.6, 81.2, 81.8, 82.3], "heart-failure", False),
        ([80, 80.6, 81.2, 81.8, 82.4], "heart-failure", True),
        ([80, 81, 82, 85], "esh-nice", False),
    ],
)
def test_weight_gain_is_over_2_kg_in_three_days_or_2_3_in_a_week(
    clinic, kilograms, plan, is_flagged
):
    weigh(kilograms, plan)
    assert list(live_flags()) == ["weight_gain"] * is_flagged


def test_weight_gain_stays_until_the_weight_has_gone(clinic):
    weigh([80, 83])
    weigh([83] * 7, last_day=START + timedelta(7))
    assert "Gained 3.0 kg in 1 day, to 83.0 kg on 3 Feb" in live_flags()["weight_gain"].reason
    weigh([80.5], last_day=START + timedelta(8))
    assert live_flags() == {}


def test_silence_is_flagged_once_after_five_days(clinic):
    measure("ada", [120], last_day=START)
    night(START + timedelta(4))
    assert live_flags() == {}
    night(START + timedelta(5))
    resolve("silent")
    night(START + timedelta(20))
    assert live_flags() == {}

    measure("ada", [120], last_day=START + timedelta(21))
    night(START + timedelta(26))
    assert "No reading for 5 days" in live_flags()["silent"].reason
    measure("ada", [120])
    night()
    assert live_flags() == {}


@pytest.mark.parametrize("monitoring", ["paused", "ended"])
def test_a_pause_stops_trends_and_silence_but_never_a_dangerous_reading(clinic, monitoring):
    patient = measure("ada", [150] * 7, last_day=START)
    night(START)
    patient.monitoring = monitoring
    save_patient(patient, now=NOW)
    night(START + timedelta(10))
    assert live_flags() == {}

    patient.monitoring = "active"
    save_patient(patient, now=NOW)
    night()
    assert live_flags() == {}

    patient.monitoring = monitoring
    save_patient(patient, now=NOW)
    measure("ada", [(200, 100)])
    assert list(live_flags()) == ["severe_high"]


def test_a_snooze_hides_no_other_kind(api):
    measure("ada", [150] * 7)
    night()
    api.post(f"/api/v1/flags/{Flag.objects.get().pk}/snooze/", {"until": NOW + timedelta(5)})
    measure("ada", [(200, 100)], hour=20)
    (row,) = api.get("/api/v1/worklist/").json()["results"]
    assert [flag["kind"] for flag in row["flags"]] == ["severe_high"]
