from datetime import timedelta

import pytest
from django.contrib.auth.models import User

from patients.models import Flag
from telehealth.admin_site import today
from tests.clinic import AS_OF, NOW, measure, night, record


def rows(api, query=""):
    return api.get(f"/api/v1/worklist/{query}").json()["results"]


def names(api, query=""):
    return [row["patient"] for row in rows(api, query)]


def test_urgent_flags_of_all_kinds_are_ranked_by_danger(api):
    gravest_first = [
        (60, 36),
        (240, 140),
        (120, 70, 29),
        (None, None, None, None, 85),
        (205, 105),
        (77, 48),
        (120, 70, 153),
        (181, 95),
    ]
    for place, reading in sorted(enumerate(gravest_first), key=lambda each: each[0] % 3):
        measure(f"p{place}", [reading])
    assert names(api) == [f"p{place}" for place in range(len(gravest_first))]


@pytest.mark.parametrize(
    ("reading", "advice"),
    [
        ((181, 95), "measured again today"),
        ((240, 140), "Call now"),
        ((88, 55), "review medication."),
        ((79, 50), "review medication today"),
        ((68, 40), "Call now"),
    ],
)
def test_the_advice_follows_the_danger(api, reading, advice):
    measure("ada", [reading])
    assert advice in Flag.objects.get().reason


def test_a_sentence_ages_with_its_evidence_though_no_night_runs(api, clock):
    measure("ada", [(150, 90)] * 4 + [(190, 100)])
    night()
    clock.shift(timedelta(3))
    said = [flag["reason"].rpartition(". ")[2] for flag in rows(api)[0]["flags"]]
    assert said == [f"The newest evidence is from {days} days ago." for days in (3, 4)]


def test_what_is_new_goes_before_what_is_followed_and_nobody_is_dropped(api):
    measure("known", [(168, 100)] * 9)
    measure("acknowledged", [(200, 100)])
    night(AS_OF - timedelta(1))
    urgent = rows(api)[0]["flags"][0]["id"]
    api.post(f"/api/v1/flags/{urgent}/acknowledge/")
    measure("new", [(140, 80)] * 7)
    night()

    assert names(api) == ["acknowledged", "new", "known"]
    assert names(api, "?new=true") == ["new"]
    assert names(api, "?new=false") == ["acknowledged", "known"]
    measure("acknowledged", [(181, 90)], hour=20)
    assert names(api, "?new=true") == ["acknowledged", "new"]


@pytest.mark.parametrize(("nights", "is_new"), [(6, True), (7, False)])
def test_a_daily_flag_that_nobody_was_shown_is_new_for_a_week(clinic, nights, is_new):
    measure("ada", [(150, 90)] * 14)
    night(AS_OF - timedelta(nights))
    night()
    assert Flag.objects.get().is_new == is_new


def test_a_dangerous_reading_is_new_until_it_is_reviewed_and_again_after_a_snooze(api, clock):
    measure("ada", [(86, 50)])
    rows(api)
    clock.shift(timedelta(2))
    night(AS_OF + timedelta(2))
    assert names(api, "?new=true") == ["ada"]

    path = f"/api/v1/flags/{Flag.objects.get().pk}"
    api.post(f"{path}/acknowledge/")
    api.post(f"{path}/snooze/", {"until": NOW + timedelta(3)})
    clock.shift(timedelta(1))
    assert names(api, "?new=true") == ["ada"]


def test_heat_is_as_old_as_its_last_sample(api):
    record("ada", {"core_temp_c": [39.7] * 40}, start=NOW - timedelta(hours=8))
    assert rows(api)[0]["flags"][0]["reason"].endswith("from 7 hours ago.")


def test_the_admins_first_page_counts_an_acknowledged_urgent_flag(api):
    measure("ada", [(200, 100)])
    api.post(f"/api/v1/flags/{Flag.objects.get().pk}/acknowledge/")
    assert dict(today(User.objects.get(username="nurse"))["open_flags"])["urgent"] == 1
