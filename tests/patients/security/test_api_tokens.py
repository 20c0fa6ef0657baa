import re
from datetime import timedelta

import pytest
from django.contrib.auth.models import User
from knox.models import AuthToken
from rest_framework.test import APIClient

from patients.security.account_log import Actor
from patients.security.api_tokens import TokenRevokedError, issue_token, renew_token
from patients.security.roles import Role, add_user
from tests.clinic import NOW, measure
from tests.patients.security.staff import ADMIN, logged_in_steward
from tests.telehealth.accounts.logging_in import events
from tests.telehealth.review.browsing import logged_in, words

TOKENS = "/admin/knox/authtoken/"


@pytest.fixture
def steward(clinic):
    return logged_in_steward()


def call(token, path="me/", method="get"):
    return getattr(APIClient(), method)(f"/api/v1/{path}", HTTP_AUTHORIZATION=f"Bearer {token}")


def renew(token):
    return call(token, "me/tokens/", "post").json()["token"]


def works(*tokens):
    return [call(token).status_code == 200 for token in tokens]


def token_for(name, role=Role.GATEWAY, teams=("north",)):
    *_, user = (add_user(name, role, team=team) for team in teams)
    return issue_token(user).secret


def revoke(steward, token):
    stored = AuthToken.objects.get(token_key=token[:15])
    return steward.post(f"{TOKENS}{stored.pk}/delete/", {"post": "yes"}, follow=True)


def test_a_gateway_learns_when_its_token_ends_and_renews_it(clinic, clock):
    first = token_for("hub", teams=("south", "north"))
    ends = (NOW + timedelta(90)).isoformat().replace("+00:00", "Z")
    assert call(first).json() == {
        "name": "hub",
        "roles": ["gateway"],
        "teams": ["north", "south"],
        "token_expires_at": ends,
    }
    clock.shift(timedelta(80))
    second = renew(first)
    assert works(first, second) == [True, True]
    clock.shift(timedelta(11))
    assert works(first, second) == [False, True]
    assert call(first, "me/tokens/", "post").status_code == 401
    assert call(second, "worklist/").status_code == 403


@pytest.mark.parametrize("revoked", range(4))
def test_no_renewal_outlives_a_revocation(steward, revoked):
    first, unrelated = token_for("hub"), token_for("hub")
    thiefs = renew(first)
    family = [first, renew(first), thiefs, renew(thiefs)]
    revoke(steward, family[revoked])
    assert works(*family, unrelated) == [False] * 4 + [True]


def test_a_family_holds_together_once_its_first_token_has_expired(clinic, clock):
    first = token_for("hub")
    clock.shift(timedelta(80))
    own, thiefs = renew(first), renew(first)
    clock.shift(timedelta(20))
    own = renew(own)
    selected = AuthToken.objects.get(token_key=own[:15]).pk
    body = {"action": "delete_selected", "_selected_action": [selected], "post": "yes"}
    logged_in_steward().post(TOKENS, body)
    assert works(own, thiefs) == [False, False]


def test_a_token_that_is_revoked_during_its_renewal_gets_none(clinic):
    token_for("hub")
    presented = AuthToken.objects.get()
    AuthToken.objects.all().delete()
    with pytest.raises(TokenRevokedError):
        renew_token(presented, actor=Actor.command("test"))


@pytest.mark.parametrize("is_superuser", [False, True])
def test_the_admin_issues_tokens_to_gateways_alone(steward, is_superuser):
    User.objects.update(is_superuser=is_superuser)
    nurse = add_user("nurse", Role.CLINICIAN, team="north")
    hub = add_user("hub", Role.GATEWAY, team="north")
    for user in (nurse, hub):
        page = steward.post(f"{TOKENS}add/", {"user": user.pk, "answered": "1"})
    assert AuthToken.objects.get().user == hub
    token = re.search(r'class="secret">(\w+)', page.text)[1]
    assert events("token") == [("steward", "token", f"Issued {token[:15]}.")]


def test_people_get_and_revoke_their_own(clinic):
    nurse, others = logged_in("nurse"), token_for("other", Role.CLINICIAN)
    token = re.search(r'readonly value="(\w+)', nurse.post("/review/tokens/", {"issue": ""}).text)[
        1
    ]
    assert call(token).json()["name"] == "nurse"
    assert token not in nurse.get("/review/tokens/").text
    for each in (token, others):
        nurse.post("/review/tokens/", {"revoke": each[:15]})
    assert works(token, others) == [False, True]


def test_a_steward_ends_a_shared_colleagues_access_to_her_own_team_alone(steward):
    measure("ada", [120]), measure("bo", [120], team="south")
    token = token_for("nurse", Role.CLINICIAN, teams=("north", "south"))
    stranger = token_for("stranger", Role.CLINICIAN, teams=("south",))
    listed = steward.get(TOKENS).text
    assert (token[:15] in listed, stranger[:15] in listed) == (True, False)

    stored = AuthToken.objects.get(user__username="nurse")
    body = {"action": "delete_selected", "_selected_action": [stored.pk], "post": "yes"}
    assert steward.post(TOKENS, body).status_code == 403
    offer = revoke(steward, token)
    assert "Take them off your team instead" in words(offer)
    north = stored.user.care_teams.get(name="north")
    steward.post(f"{ADMIN}{stored.user_id}/leave/", {"teams": [north.pk], "answered": "1"})
    assert [each["identifier"] for each in call(token, "patients/").json()["results"]] == ["bo"]
