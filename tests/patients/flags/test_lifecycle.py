"""What raising, updating and reviewing a flag leave in its row, at the edges of each condition."""

from dataclasses import replace
from datetime import timedelta

import pytest
from django.contrib.auth.models import User
from django.core.exceptions import ValidationError

from patients.flags import review
from patients.flags.daily_check import doubt_trend_flags
from patients.flags.episode_check import Episode, flag_episodes, lapse_beat_flags
from patients.flags.escalation import escalate_due
from patients.flags.lifecycle import raise_flags, update_flag
from patients.models import Flag, Reading
from patients.rules import EPISODE_RULES
from patients.rules.rule import Finding
from tests.clinic import AS_OF, NOW, measure

HIGH = Finding("sustained_high", "warning", "High.", {}, AS_OF, {"systolic": 10})
BOUT = Episode(1, "warning measured", 100, 200, str(AS_OF), "warning", -0.3, "Warm.")
TODAY, SECOND = NOW.date(), timedelta(seconds=1)


@pytest.fixture
def ada(clinic):
    return measure("ada", [120])


@pytest.fixture
def by_nurse(clinic):
    return {"by": User.objects.create_user("nurse"), "note": "", "now": NOW}


def raised(patient, **fields):
    raise_flags([(patient, replace(HIGH, **fields))], now=NOW)
    return Flag.objects.get()


@pytest.mark.parametrize(
    ("severity", "after", "is_escalated"),
    [
        ("urgent", timedelta(hours=1), True),
        ("urgent", timedelta(hours=1) - SECOND, False),
        ("warning", timedelta(hours=9), False),
    ],
)
def test_only_an_urgent_flag_is_escalated_after_an_hour(ada, severity, after, is_escalated):
    raised(ada, severity=severity)
    escalate_due(NOW + after)
    assert bool(Flag.objects.get().escalated_at) == is_escalated


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"excess": {"systolic": 15}}, ("acknowledged", False, 0, "acknowledged")),
        ({"excess": {"systolic": 16}}, ("open", True, 1, "worsened")),
        ({"excess": {"diastolic": 0}}, ("open", True, 1, "worsened")),
        ({"excess": {"diastolic": -1}}, ("acknowledged", False, 0, "acknowledged")),
        ({"severity": "urgent"}, ("open", True, 1, "worsened")),
        ({"severity": "info"}, ("acknowledged", False, 0, "revised")),
    ],
)
def test_only_a_worse_finding_needs_a_new_review(ada, by_nurse, fields, expected):
    flag = raised(ada)
    reviewed_revision = flag.revision
    review.acknowledge(flag, **by_nurse)
    update_flag(flag, replace(HIGH, **fields), margin=5, now=NOW)
    flag.refresh_from_db()
    revisions = flag.revision - reviewed_revision
    assert (flag.status, flag.is_new, revisions, flag.history.last().action) == expected


def test_a_snooze_ends_within_90_days(ada, by_nurse):
    flag = raised(ada)
    for until in (NOW, NOW + timedelta(90) + SECOND):
        with pytest.raises(ValidationError, match="90 days"):
            review.snooze(flag, until=until, **by_nurse)
    review.snooze(flag, until=NOW + timedelta(90), **by_nurse)
    assert Flag.objects.get().snoozed_until == NOW + timedelta(90)


def test_only_a_treatment_is_followed_up_and_within_90_days(ada, by_nurse):
    flag = raised(ada)
    for outcome, days in (("treated", 0), ("treated", 91), ("false_alarm", 9)):
        with pytest.raises(ValidationError, match="follow_up_on"):
            review.resolve(flag, outcome=outcome, follow_up_on=TODAY + timedelta(days), **by_nurse)
    review.resolve(flag, outcome="treated", follow_up_on=TODAY + timedelta(90), **by_nurse)
    assert Flag.objects.get().awaits_follow_up


@pytest.mark.parametrize(
    ("days_ago", "values", "is_doubted"),
    [(6, {"systolic": 150}, True), (7, {"systolic": 150}, False), (0, {"pulse": 70}, False)],
)
def test_a_corrected_reading_casts_doubt_on_the_flag_that_rests_on_it(
    ada, days_ago, values, is_doubted
):
    raised(ada)
    doubt_trend_flags(ada, [Reading(measured_at=NOW - timedelta(1 + days_ago), **values)])
    assert Flag.objects.get().evidence.get("doubted", False) == is_doubted


@pytest.mark.parametrize(
    ("fields", "is_same"),
    [
        ({"start_seconds": 200, "end_seconds": 300}, True),
        ({"start_seconds": 201, "end_seconds": 300}, False),
        ({"recording": 2}, False),
        ({"stage": "urgent measured"}, False),
    ],
)
def test_episodes_of_one_recording_and_stage_are_the_same_if_they_touch(fields, is_same):
    other = replace(BOUT, **fields)
    assert BOUT.is_same_as(other) == other.is_same_as(BOUT) == is_same


def test_a_resolved_episode_is_flagged_again_only_if_it_was_worse(ada, by_nurse):
    flag_episodes(ada, "heat", [BOUT], now=NOW)
    review.resolve(Flag.objects.get(), outcome="treated", **by_nurse)
    tolerated = BOUT.excess + EPISODE_RULES["heat"].worse_by
    for excess, flags in ((tolerated, 1), (tolerated + 0.01, 2)):
        flag_episodes(ada, "heat", [replace(BOUT, excess=excess)], now=NOW)
        assert Flag.objects.count() == flags


@pytest.mark.parametrize(("excess", "status"), [(0, "open"), (-0.1, "acknowledged")])
def test_a_milder_bout_of_heat_is_news_if_it_reaches_the_limit(ada, by_nurse, excess, status):
    flag_episodes(ada, "heat", [replace(BOUT, excess=0.3)], now=NOW)
    review.acknowledge(Flag.objects.get(), **by_nurse)
    later = replace(BOUT, recording=2, excess=excess, sentence="Again.")
    flag_episodes(ada, "heat", [later], now=NOW)
    assert Flag.objects.values_list("status", "reason").get() == (status, "Again. Earlier: Warm.")


def test_a_flag_on_beats_lapses_on_its_day(ada):
    flag_episodes(ada, "beat_deviation", [BOUT], now=NOW)
    last_day = AS_OF + timedelta(EPISODE_RULES["beat_deviation"].lapses_after_days)
    for as_of, status in ((last_day - timedelta(1), "open"), (last_day, "resolved")):
        lapse_beat_flags({ada.pk: ada}, as_of=as_of, now=NOW)
        assert Flag.objects.get().status == status
