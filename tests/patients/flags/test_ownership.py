from datetime import timedelta

import pytest
from django.contrib.auth.models import User
from django.utils import timezone

from patients.flags.escalation import escalate_due
from patients.models import CareTeam, Flag, FlagEvent, Notification
from patients.security.roles import Role
from tests.clinic import NOW, at_once, client_for, command, measure, night


def act(api, action, patient="ada", **body):
    flag = Flag.objects.get(patient__identifier=patient, kind="severe_high")
    return api.post(f"/api/v1/flags/{flag.pk}/{action}/", body)


def names(api, query=""):
    return [row["patient"] for row in api.get(f"/api/v1/worklist/{query}").json()["results"]]


def escalations():
    escalate_due(timezone.now())
    return FlagEvent.objects.filter(action="escalated").count()


def test_an_assigned_flag_is_its_owners_until_they_leave_the_team(api):
    colleague = client_for("colleague", team="north")
    measure("ada", [(200, 100)])
    measure("bob", [(190, 100)])
    assert act(api, "assign", to="colleague").json()["owner"] == "colleague"

    assert (names(colleague, "?assigned=me"), names(api, "?assigned=me")) == (["ada"], [])
    assert (names(api, "?assigned=none"), names(api)) == (["bob"], ["ada", "bob"])
    CareTeam.objects.get().members.remove(User.objects.get(username="colleague"))
    assert names(api, "?assigned=none") == ["ada", "bob"]
    assert act(api, "assign", to=None).json()["history"][-1]["note"] == "To nobody."


@pytest.mark.parametrize("name", ["southerner", "hub", "nobody"])
def test_only_a_person_in_the_team_can_own_a_flag(api, name):
    client_for("southerner", team="south")
    client_for("hub", team="north", role=Role.GATEWAY)
    measure("ada", [(200, 100)])
    assert act(api, "assign", to=name).status_code == 400


def test_an_unanswered_urgent_flag_is_paged_again_and_heads_the_list(api, clock, receiver):
    measure("ada", [(182, 100)])
    act(api, "assign", to="nurse")
    clock.shift(timedelta(minutes=59))
    measure("ada", [(181, 100)], hour=20)
    measure("bob", [(240, 140)])
    assert names(api) == ["bob", "ada"]

    clock.shift(timedelta(minutes=1))
    command("deliver_webhooks")
    night()

    assert Notification.objects.filter(event="escalated", sent_at__isnull=False).count() == 1
    assert (names(api), escalations()) == (["ada", "bob"], 1)
    assert act(api, "acknowledge").json()["escalated_at"] is None
    assert names(api) == ["bob", "ada"]


def test_the_clock_stops_with_a_review_and_starts_again_when_the_flag_returns(api, clock):
    measure("ada", [(200, 100)])
    act(api, "acknowledge")
    clock.shift(timedelta(hours=2))
    assert escalations() == 0

    measure("ada", [(190, 100)], hour=20)
    clock.shift(timedelta(hours=1))
    assert escalations() == 1

    names(api)
    act(api, "snooze", until=NOW + timedelta(hours=9))
    clock.move_to(NOW + timedelta(hours=9, minutes=59))
    assert escalations() == 1
    clock.shift(timedelta(minutes=1))
    assert escalations() == 2


def test_neither_a_warning_nor_a_plan_without_the_setting_escalates(api, clock):
    measure("calmed", [(184, 100)])
    repeat = {"measured_at": "2026-03-15T08:05:00Z", "systolic": 140, "diastolic": 80}
    api.post("/api/v1/patients/calmed/readings/", [repeat])
    measure("ada", [(200, 100)])
    api.patch("/api/v1/patients/ada/", {"own_limits": {"escalate_minutes": 0}})
    clock.shift(timedelta(1))
    assert escalations() == 0


def test_several_processes_escalate_a_flag_once(threaded_clinic, clock):
    measure("ada", [(200, 100)])
    clock.shift(timedelta(hours=1))
    at_once(*[escalations] * 3)
    assert escalations() == 1
