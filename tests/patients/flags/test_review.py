from datetime import date, timedelta

import pytest

from patients.curation import corrections
from patients.models import Flag, Reading
from tests.clinic import AS_OF, NOW, because, client_for, live_flags, measure, night, noisy

START = AS_OF - timedelta(40)
RESOLVED = {"outcome": "no_action_needed"}


def act(api, action, kind="severe_high", **body):
    return api.post(f"/api/v1/flags/{live_flags()[kind].pk}/{action}/", body)


def worsen(api):
    reading = {"measured_at": NOW - timedelta(hours=1), "systolic": 185, "diastolic": 99}
    assert api.post("/api/v1/patients/ada/readings/", [reading]).status_code == 201


def worklist(api, query=""):
    return api.get(f"/api/v1/worklist/{query}").json()["results"]


@pytest.mark.parametrize("elsewhere", ["patients/ada", "patients/ada/summary", "patients"])
def test_only_reading_the_flag_itself_counts_as_seeing_it(api, elsewhere):
    measure("ada", [(200, 100)])
    worklist(api)
    worsen(api)
    api.get(f"/api/v1/{elsewhere}/")
    worklist(client_for("colleague", team="north"))

    assert act(api, "resolve", **RESOLVED).status_code == 409
    assert act(api, "snooze", until=NOW + timedelta(1)).status_code == 409
    worklist(api)
    assert act(api, "resolve", **RESOLVED).status_code == 200


@pytest.mark.parametrize(("action", "body"), [("acknowledge", {}), ("resolve", RESOLVED)])
def test_a_named_revision_holds_whatever_was_read_since(api, action, body):
    measure("ada", [(200, 100)])
    seen = worklist(api)[0]["flags"][0]["revision"]
    worsen(api)
    newer = worklist(api)[0]["flags"][0]["revision"]

    assert act(api, action, revision=seen, note="Called", **body).status_code == 409
    assert "Called" in Flag.objects.get().history.last().note
    assert act(api, action, revision=newer, **body).status_code == 200


def test_a_blind_acknowledgement_leaves_a_worsening_among_the_new(api):
    measure("ada", [(200, 100)])
    worsen(api)
    flag = act(api, "acknowledge").json()
    assert (flag["status"], flag["new"]) == ("acknowledged", True)


def test_excluding_a_calm_repeat_makes_its_sitting_urgent_again(api):
    rows = [
        {"measured_at": NOW - timedelta(minutes=ago), "systolic": systolic, "diastolic": 90}
        for ago, systolic in ((20, 190), (15, 170))
    ]
    measure("ada", [120])
    api.post("/api/v1/patients/ada/readings/", rows)
    assert act(api, "acknowledge").json()["severity"] == "warning"
    corrections.exclude(Reading.objects.filter(systolic=170), because())
    assert Flag.objects.values_list("severity", "status").get() == ("urgent", "open")


def test_an_urgent_flag_that_waits_is_not_calmed_by_the_days(clinic, clock):
    measure("ada", [(200, 100)])
    clock.shift(timedelta(20))
    measure("ada", [120] * 19, last_day=AS_OF + timedelta(19))
    night(AS_OF + timedelta(19))
    assert live_flags()["severe_high"].severity == "urgent"


def test_a_snooze_lasts_across_a_gap_in_the_readings(api):
    measure("ada", noisy(70, 110, seed=1, sd=3) + noisy(14, 126, seed=2, sd=2), last_day=START)
    night(START)
    act(api, "snooze", "rising", until=NOW + timedelta(30))
    night(START + timedelta(9))
    measure("ada", [126] * 3, last_day=START + timedelta(12))
    night(START + timedelta(12))

    assert Flag.objects.get(kind="rising").status == "snoozed"


@pytest.mark.parametrize(("afterwards", "returns"), [(150, True), (122, False), (None, True)])
def test_a_treated_pressure_returns_on_its_date_unless_it_came_down(api, afterwards, returns):
    measure("ada", [(150, 80)] * 7, last_day=START)
    night(START)
    flag = act(api, "resolve", "sustained_high", outcome="treated").json()
    assert date.fromisoformat(flag["follow_up_on"]) == START + timedelta(15)
    measure("ada", [afterwards] * 14, last_day=START + timedelta(14))

    night(START + timedelta(13))
    assert "sustained_high" not in live_flags()
    night(START + timedelta(14))
    assert ("sustained_high" in live_flags()) == returns
    assert not returns or live_flags()["sustained_high"].reason.startswith("Follow-up after")


def test_a_treated_pressure_that_gets_worse_does_not_wait_for_its_date(api):
    measure("ada", [(145, 80)] * 7, last_day=START)
    night(START)
    act(api, "resolve", "sustained_high", outcome="treated")
    measure("ada", [(170, 80)] * 3, last_day=START + timedelta(3))
    night(START + timedelta(3))
    assert "sustained_high" in live_flags()


def test_the_follow_up_of_a_severe_reading_reopens_the_high_mean(api, clock):
    measure("ada", [(160, 90)] * 6 + [(190, 100)])
    night()
    act(api, "acknowledge", "sustained_high")
    late = {"outcome": "treated", "follow_up_on": AS_OF + timedelta(200)}
    assert act(api, "resolve", **late).status_code == 400
    act(api, "resolve", outcome="treated", follow_up_on=AS_OF + timedelta(4))
    clock.shift(timedelta(3))
    measure("ada", [(158, 90)] * 3, last_day=AS_OF + timedelta(3))
    night(AS_OF + timedelta(3))
    assert live_flags()["sustained_high"].status == "open"


def test_a_resolved_gain_stays_resolved_and_a_new_one_is_flagged(api):
    def weigh(kilograms, day):
        rows = [(None, None, None, each) for each in kilograms]
        measure("ada", rows, last_day=START + timedelta(day))
        night(START + timedelta(day))
        return "weight_gain" in live_flags()

    weigh([80] * 9, 0)
    api.patch("/api/v1/patients/ada/", {"care_plan": "heart-failure"})
    assert weigh([82, 85], 2)
    act(api, "resolve", "weight_gain", outcome="treated")
    assert not weigh([85] * 4, 6)
    assert not weigh([83, 81, 80], 9)
    assert weigh([81, 82.5], 11)


def test_higher_readings_in_pregnancy_undo_a_snooze_though_the_mean_is_calm(api):
    measure("ada", [(112, 70)] * 9, last_day=START)
    api.patch("/api/v1/patients/ada/", {"care_plan": "pregnancy"})
    for day, reading in enumerate([(142, 91), (158, 106)], start=1):
        for hour in (8, 16):
            measure("ada", [reading], last_day=START + timedelta(day), hour=hour)
        night(START + timedelta(day))
        assert live_flags()["sustained_high"].status == "open"
        worklist(api)
        act(api, "snooze", "sustained_high", until=NOW + timedelta(9))


def test_an_old_gain_stands_when_a_childs_weight_is_excluded(api):
    weights = [(None, None, None, each) for each in [80] * 5 + [84] * 25]
    measure("ada", weights)
    measure("ada", [(None, None, None, 24)], hour=17)
    api.patch("/api/v1/patients/ada/", {"care_plan": "heart-failure"})
    night(AS_OF - timedelta(24))
    night()
    assert Reading.objects.get(is_stray=True).weight_kg == 24

    corrections.exclude(Reading.objects.filter(is_stray=True), because())
    night()
    assert "Gained 4.0 kg" in live_flags()["weight_gain"].reason


def test_a_daily_flag_that_is_back_from_a_snooze_is_new_only_for_a_time(api, clock):
    measure("ada", [150] * 9)
    night(AS_OF - timedelta(2))
    act(api, "snooze", "sustained_high", until=NOW + timedelta(hours=1))
    clock.shift(timedelta(hours=2))
    night(AS_OF - timedelta(1))
    assert worklist(api)[0]["new"]
    night()
    assert not worklist(api)[0]["new"]
