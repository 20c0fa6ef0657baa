"""Which roles one user may hold, and what each role is let do."""

from types import SimpleNamespace

import pytest
from django.contrib.auth.models import AnonymousUser, User
from django.core.exceptions import ValidationError
from rest_framework.exceptions import AuthenticationFailed

from patients.api.permissions import RolePermission
from patients.models import Amendment, CarePlan, Patient
from patients.security.account_log import Actor
from patients.security.api_tokens import issue_token
from patients.security.membership import expect_sign_on
from patients.security.roles import Role, add_user, find_user, token_holders, why_plan_is_fixed
from telehealth.accounts.tokens import BearerAuthentication
from tests.clinic import NOW, measure

pytestmark = pytest.mark.usefixtures("clinic")


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        (Role.CLINICIAN, Role.GATEWAY, "cannot share a name"),
        (Role.GATEWAY, Role.CLINICIAN, "cannot share a name"),
        (Role.CLINICIAN, Role.AUDITOR, "a login of their own"),
        (Role.AUDITOR, Role.STEWARD, "a login of their own"),
    ],
)
def test_gateways_and_auditors_have_no_other_role(first, second, cause):
    user = add_user("kim", first, team="north")
    assert add_user("kim", first, team="south") == find_user("kim") == user
    with pytest.raises(ValidationError, match=cause):
        add_user("kim", second, team="north")


def test_a_deactivated_user_gets_no_role():
    User.objects.create_user("kim", is_active=False)
    with pytest.raises(ValidationError, match="deactivated"):
        add_user("kim", Role.CLINICIAN, team="north")


@pytest.mark.parametrize(
    ("role", "method", "view", "is_allowed"),
    [
        (Role.GATEWAY, "POST", {"takes_uploads": True}, True),
        (Role.GATEWAY, "GET", {"takes_uploads": True}, False),
        (Role.GATEWAY, "POST", {}, False),
        (Role.AUDITOR, "POST", {"takes_uploads": True}, False),
        (Role.CLINICIAN, "GET", {}, True),
        (None, "POST", {"takes_uploads": True}, False),
    ],
)
def test_what_each_role_may_call(role, method, view, is_allowed):
    user = add_user("kim", role, team="north") if role else AnonymousUser()
    request = SimpleNamespace(user=user, method=method)
    assert RolePermission().has_permission(request, SimpleNamespace(**view)) == is_allowed


def test_a_token_works_until_it_expires(clock):
    user = add_user("hub", Role.GATEWAY, team="north")
    token, authenticate = issue_token(user), BearerAuthentication().authenticate_credentials
    clock.move_to(token.expires_at)
    assert authenticate(token.secret.encode())[0] == user
    clock.shift(1)
    with pytest.raises(AuthenticationFailed):
        authenticate(token.secret.encode())


def test_a_steward_holds_the_tokens_of_active_users_in_no_team_but_hers():
    steward = add_user("steward", Role.STEWARD, team="north")
    for name in ("own", "shared", "left", "root"):
        add_user(name, Role.CLINICIAN, team="north")
    add_user("shared", Role.CLINICIAN, team="south")
    User.objects.filter(username="left").update(is_active=False)
    User.objects.filter(username="root").update(is_superuser=True)

    assert [each.username for each in token_holders(steward)] == ["own", "steward"]
    of_a_superuser = token_holders(find_user("root"))
    assert [each.username for each in of_a_superuser] == ["own", "root", "shared", "steward"]


def test_a_steward_edits_no_plan_that_is_standard_or_another_teams():
    north, south = (add_user(team, Role.STEWARD, team=team) for team in ("north", "south"))
    plan = CarePlan.objects.get(code="pregnancy")
    assert "standard plans" in why_plan_is_fixed(plan, north)
    assert why_plan_is_fixed(plan, User(is_superuser=True)) == ""

    plan.code = "local"
    assert why_plan_is_fixed(plan, north) == ""
    plan.amendments.create(kind=Amendment.Kind.ADDED, by=south, at=NOW, changes=[])
    assert why_plan_is_fixed(plan, north) == "Another team added this plan."
    measure("ada", [120], team="east")
    Patient.objects.update(care_plan=plan)
    assert why_plan_is_fixed(plan, north) == "Another team's patients are on this plan."
    assert why_plan_is_fixed(plan, south) == ""


@pytest.mark.parametrize("identity", [{"email": "kim@clinic.example"}, {"subject": "s" * 255}])
def test_two_users_cannot_sign_on_as_one(identity):
    kim, lee = (add_user(name, Role.CLINICIAN, team="north") for name in ("kim", "lee"))
    for _ in range(2):
        expect_sign_on(kim, actor=Actor.command("test"), **identity)
    with pytest.raises(ValidationError, match="Another user"):
        expect_sign_on(lee, actor=Actor.command("test"), **identity)


@pytest.mark.parametrize("subject", ["s" * 256, "two\nlines"])
def test_a_subject_is_short_and_printable(subject):
    kim = add_user("kim", Role.CLINICIAN, team="north")
    with pytest.raises(ValidationError, match="255 printable"):
        expect_sign_on(kim, subject=subject, actor=Actor.command("test"))
