import re

import pytest
from django.contrib.auth.models import User
from django.test import Client

from patients.flags.review import assign
from patients.models import Account, CareTeam
from patients.security.roles import Role, add_user, role_names
from tests.clinic import NOW, client_for, command, live_flags, measure
from tests.patients.security.staff import ADMIN, logged_in_steward
from tests.telehealth.accounts.logging_in import events, log_in
from tests.telehealth.review.browsing import logged_in, words


@pytest.fixture
def steward(clinic):
    return logged_in_steward()


def team(name):
    return CareTeam.objects.get_or_create(name=name)[0]


def add(steward, name, role=Role.CLINICIAN, to="north", **more):
    body = {"name": name, "role": role.value, "team": team(to).pk, "answered": "1"}
    return steward.post(f"{ADMIN}add/", body | more, follow=True)


def take_off(steward, name, off="north"):
    user = User.objects.get(username=name)
    body = {"teams": [team(off).pk], "answered": "1"}
    return steward.post(f"{ADMIN}{user.pk}/leave/", body, follow=True)


def teams_of(name):
    return [each.name for each in CareTeam.objects.filter(members__username=name)]


def secret_on(page):
    found = re.search(r'class="secret">([^<]+)', page.text)
    return found and found[1]


def test_a_steward_adds_a_person_who_can_then_log_in(steward):
    password = secret_on(add(steward, "bea"))
    assert log_in(Client(), password, name="bea").redirect_chain == [("/review/", 302)]
    assert Account.objects.get(user__username="bea").has_printed_password
    assert events("member")[-1] == ("steward", "member", "Added to north as clinician.")
    assert re.search(r"bea north clinician \d+ Mar 2026.* None", words(steward.get(ADMIN)))


def test_a_steward_keeps_to_her_own_teams(steward):
    add_user("southerner", Role.CLINICIAN, team="south")
    add_user("both", Role.CLINICIAN, team="south"), add_user("both", Role.CLINICIAN, team="north")
    add(steward, "bea", to="south")
    take_off(steward, "both", off="south")
    assert take_off(steward, "southerner", off="south").status_code == 404
    assert (teams_of("bea"), teams_of("both")) == ([], ["north", "south"])
    assert "south" not in steward.get(ADMIN).text
    assert steward.get(ADMIN, {"password__startswith": "md5"}).status_code == 400


def test_a_steward_gains_nothing_over_an_existing_user(steward, settings):
    settings.OIDC_ISSUER = "https://sign-on.example"
    user = add_user("southerner", Role.CLINICIAN, team="south")
    assert "can only join as clinician" in words(add(steward, "southerner", Role.STEWARD))
    assert "Only a new person" in words(add(steward, "southerner", subject="mine"))
    assert "Use that spelling" in words(add(steward, "Southerner"))
    assert teams_of("southerner") == ["south"]
    assert secret_on(add(steward, "southerner")) is None
    user.refresh_from_db()
    assert (role_names(user), user.has_usable_password()) == (["clinician"], False)
    assert teams_of("southerner") == ["north", "south"]


def test_only_stewards_manage_people(steward):
    nurse = logged_in("nurse")
    auditor = logged_in_steward("auditor", role=Role.AUDITOR)
    User.objects.update(is_staff=True)
    for client in (nurse, auditor):
        assert client.get(ADMIN).status_code == 403
        assert add(client, "bea").status_code == take_off(client, "steward").status_code == 403
    assert "Another steward" in words(take_off(steward, "steward"))
    assert teams_of("steward") == ["north"]


@pytest.mark.parametrize("way", ["admin", "command", "team's page"])
def test_leaving_one_team_frees_its_flags_and_keeps_the_other(steward, way):
    browser, program = logged_in("bea"), client_for("bea", team="south")
    bea = User.objects.get(username="bea")
    patients = measure("ada", [200]), measure("bo", [200], team="south")
    flags = [live_flags(each)["severe_high"] for each in patients]
    for flag in flags:
        assign(flag, to=bea, by=bea, now=NOW)

    if way == "admin":
        take_off(steward, "bea")
    elif way == "command":
        assert command("remove_user", "bea", "--team", "north")[0] == 0
    else:
        User.objects.filter(username="steward").update(is_superuser=True)
        staying = User.objects.get(username="steward").pk
        path = f"/admin/patients/careteam/{team('north').pk}/change/"
        steward.post(path, {"name": "north", "members": [staying]})

    assert [live_flags(each)["severe_high"].owner for each in patients] == [None, bea]
    seen = [browser.get(f"/review/patients/{name}/").status_code for name in ("ada", "bo")]
    assert seen == [program.get(f"/api/v1/patients/{name}/").status_code for name in ("ada", "bo")]
    assert seen == [404, 200]
    assert events("member")[-1][2] == "Taken off north."


@pytest.mark.parametrize("options", [(), ("--team", "north")])
def test_a_leavers_sessions_and_tokens_stay_ended_when_they_come_back(clinic, options):
    browser, program = logged_in_steward("bea"), client_for("bea", team="north")
    assert command("remove_user", "bea", *options)[0] == 0
    assert command("add_clinician", "bea", "--team", "north")[0] == 0
    assert browser.get("/review/").status_code == 302
    assert program.get("/api/v1/me/").status_code == 401
    bea = User.objects.get()
    assert (bea.is_active, bea.is_staff, role_names(bea)) == (True, False, ["clinician"])


def test_a_removed_superuser_is_one_no_more(clinic):
    User.objects.create_superuser("root", password="known")
    command("remove_user", "root")
    command("add_clinician", "root", "--team", "north")
    root = User.objects.get()
    assert (root.is_superuser, root.check_password("known")) == (False, False)


@pytest.mark.parametrize("how", ["by a steward", "by the operator", "deactivated"])
def test_a_steward_brings_back_only_whom_a_steward_could_remove(steward, how):
    add(steward, "bea")
    if how == "by the operator":
        command("remove_user", "bea")
    else:
        User.objects.filter(username="bea").update(is_active=how != "deactivated")
        take_off(steward, "bea")
    assert secret_on(add(steward, "bea")) is None
    assert User.objects.get(username="bea").is_active == (how == "by a steward")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("remove_user", "nobody"), "There is no user"),
        (("remove_user", "steward", "--team", "west"), "There is no team west"),
        (("remove_user", "steward", "--team", "south"), "is not in the team south"),
        (("add_auditor", "steward", "--team", "north"), "a login of their own"),
        (("add_clinician", "auditor", "--team", "north"), "a login of their own"),
        (("add_clinician", "bea", "--team", "north", "--email", "bea"), "valid email"),
        (("reset_login", "steward"), "Say what to reset"),
    ],
)
def test_a_mistaken_command_names_the_cause_and_changes_nothing(steward, arguments, cause):
    command("add_auditor", "auditor", "--team", "south")
    status, _, said = command(*arguments)
    assert (status, cause in said) == (1, True), said
    assert (User.objects.count(), teams_of("steward"), teams_of("auditor")) == (2, ["north"], [])
