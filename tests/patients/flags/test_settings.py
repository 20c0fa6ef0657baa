"""What a setting changes, and what it must leave alone."""

from datetime import timedelta

import pytest

from patients.models import CarePlan, Flag, Patient
from patients.rules.priority import danger_in, priority_of
from tests.clinic import AS_OF, NOW, live_flags, measure, night


@pytest.mark.parametrize(
    ("own", "says_call_now"), [({"high_hours_apart": 48}, False), ({"pregnancy": True}, True)]
)
def test_only_pregnancy_makes_any_severe_pressure_an_emergency(clinic, own, says_call_now):
    measure("ada", [120], last_day=AS_OF - timedelta(1))
    Patient.objects.update(**own)
    measure("ada", [(181, 95)])
    assert ("Call now" in live_flags()["severe_high"].reason) == says_call_now


def test_the_built_in_plans_say_who_is_pregnant_and_who_is_old(clinic):
    assert [plan.code for plan in CarePlan.objects.filter(pregnancy=True)] == ["pregnancy"]
    plan = CarePlan.objects.get(code="aged-80")
    assert (plan.high_systolic, plan.high_diastolic) == (145, 85)


def test_each_fact_of_the_order_outweighs_all_after_it():
    in_order = [
        priority_of(is_escalated=escalated, severity=severity, is_new=is_new, danger=danger)
        for escalated in (False, True)
        for severity in Flag.Severity.values
        for is_new in (False, True)
        for danger in (-1000, 0.125, 1000)
    ]
    assert in_order == sorted(set(in_order))
    assert {round(danger_in(each), 3) for each in in_order} == {-24, 0.125, 24}


def test_a_follow_up_does_not_end_a_snooze(api):
    measure("ada", [150] * 7 + [(190, 95)], last_day=AS_OF - timedelta(1))
    night(AS_OF - timedelta(1))
    flags = live_flags()
    treated = {"outcome": "treated", "follow_up_on": AS_OF + timedelta(2)}
    api.post(f"/api/v1/flags/{flags['severe_high'].pk}/resolve/", treated)
    api.post(f"/api/v1/flags/{flags['sustained_high'].pk}/snooze/", {"until": NOW + timedelta(9)})
    assert Flag.objects.filter(awaits_follow_up=True).exists()
    night(AS_OF + timedelta(1))
    assert not Flag.objects.filter(awaits_follow_up=True).exists()
    assert live_flags()["sustained_high"].status == "snoozed"


@pytest.mark.parametrize(("days_since", "is_silent"), [(13, False), (14, True)])
def test_a_weekly_weigher_is_missed_after_two_weeks(clinic, days_since, is_silent):
    measure("ada", [120] * 60)
    weekly = ([None] * 6 + [(None, None, None, 80)]) * 5
    measure("ada", weekly, last_day=AS_OF - timedelta(days_since), hour=7)
    night()
    assert ("silent" in live_flags()) == is_silent
