"""Whom a real OpenID provider's word lets in. served/test_logins.py has the same in a browser."""

from datetime import timedelta
from urllib.parse import parse_qs, urlsplit

import pytest
import requests
from django.contrib.auth.models import User
from django.test import Client
from oidc_provider_mock import run_server_in_thread

from patients.models import Account
from tests.clinic import command, measure
from tests.telehealth.accounts.logging_in import DOORS, add_steward, events, is_in, log_in
from tests.telehealth.review.browsing import words

VERIFIED = {"email": "Ann@clinic.example", "email_verified": True}


@pytest.fixture(scope="module")
def issuer():
    with pytest.MonkeyPatch.context() as patch, run_server_in_thread(require_nonce=True) as server:
        # The provider itself would refuse to serve without TLS.
        patch.setenv("AUTHLIB_INSECURE_TRANSPORT", "1")
        yield f"http://127.0.0.1:{server.server_port}"


@pytest.fixture
def visit_provider(clinic, settings, issuer):
    """Return the address to which the provider sends this person back."""
    settings.OIDC_ISSUER, settings.OIDC_CLIENT_ID = issuer, "telehealth"
    settings.OIDC_CLIENT_SECRET = "secret"

    def visit_provider(client, subject, *, then="", **claims):
        requests.put(f"{issuer}/users/{subject}", json=claims).raise_for_status()
        there = client.get("/review/sign-on/", {"next": then})["Location"]
        return requests.post(there, {"sub": subject}, allow_redirects=False).headers["Location"]

    return visit_provider


@pytest.fixture
def sign_on(visit_provider):
    return lambda client, *args, **kwargs: client.get(visit_provider(client, *args, **kwargs))


def test_a_subject_that_the_site_was_told_of_gets_in_with_no_code(client, sign_on, settings):
    settings.REQUIRE_MFA = True
    assert add_steward("ann", "--subject", "s-1") == ""
    assert sign_on(client, "s-1", then="/admin/")["Location"] == "/admin/"
    assert is_in(client)
    assert events("sign-on") == [("ann", "sign-on", "By sign-on.")]


def test_a_verified_address_ties_an_account_once(client, sign_on):
    add_steward("ann", "--email", "ann@clinic.example")
    sign_on(client, "s-1", **VERIFIED)
    sign_on(successor := Client(), "s-2", **VERIFIED)
    sign_on(renamed := Client(), "s-1", email="ann.other@clinic.example")
    assert (is_in(client), is_in(successor), is_in(renamed)) == (True, False, True)


@pytest.mark.parametrize(
    "claims",
    [
        {"email": "ann@clinic.example"},
        {"email": "ann@clinic.example", "email_verified": False},
        {"email": "ann@clinic.example", "email_verified": "false"},
        {"preferred_username": "ann", "name": "ann"},
        {"email": "ann", "email_verified": True},
    ],
)
def test_a_name_or_an_unverified_address_opens_nothing(client, sign_on, claims):
    add_steward("ann", "--email", "ann@clinic.example")
    assert sign_on(client, "ann", **claims).status_code == 403
    assert not is_in(client)
    assert (User.objects.count(), Account.objects.exclude(subject="").count()) == (1, 0)
    assert events("refused") == [("(unknown)", "refused", "Signed on as the unknown subject ann.")]


@pytest.mark.parametrize("leaving", [(), ("--team", "north")])
def test_a_leaver_is_refused(client, sign_on, leaving):
    add_steward("ann", "--email", "ann@clinic.example")
    sign_on(client, "s-1", **VERIFIED)
    command("remove_user", "ann", *leaving)
    assert not is_in(client)
    assert sign_on(client, "s-1", **VERIFIED).status_code == 403
    assert not is_in(client)


def test_another_providers_subject_is_somebody_else(client, sign_on):
    add_steward("ann", "--subject", "s-1")
    Account.objects.update(issuer="https://earlier.example")
    assert sign_on(client, "s-1").status_code == 403


@pytest.mark.parametrize("door", DOORS)
def test_linking_replaces_the_password_until_the_operator_resets_it(client, sign_on, door):
    password = add_steward()
    sign_on(client, "s-1")
    log_in(client, password, door="/review/login/?tie")
    sign_on(by_provider := Client(), "s-1")
    other = Client()
    assert "logs in with single sign-on" in words(log_in(other, password, door=door))
    assert (is_in(by_provider), is_in(other)) == (True, False)

    log_in(other, command("reset_login", "ann", "--password")[1].strip(), door=door)
    assert (is_in(by_provider), is_in(other)) == (False, True)


def test_the_next_person_at_a_computer_is_not_linked_unasked(client, sign_on):
    password = add_steward()
    sign_on(client, "a-stranger")
    log_in(client, password)
    assert is_in(client)
    assert Account.objects.get().subject == ""


def test_an_answer_counts_once_and_only_in_the_browser_that_asked(client, visit_provider):
    add_steward("ann", "--subject", "s-1")
    answer = visit_provider(client, "s-1")
    assert Client().get(answer).status_code == 403
    assert client.get(answer).status_code == 302
    client.post("/review/logout/")
    assert client.get(answer).status_code == 403
    assert not is_in(client)


def test_the_idle_limit_holds_and_an_unsent_note_comes_back(client, sign_on, clock):
    add_steward("ann", "--subject", "s-1")
    measure("ada", [200])
    sign_on(client, "s-1")
    clock.shift(timedelta(minutes=31))
    assert not is_in(client)
    asked = parse_qs(urlsplit(client.get("/review/sign-on/")["Location"]).query)
    assert (asked["prompt"], asked["code_challenge_method"]) == (["login"], ["S256"])

    path = "/review/patients/ada/"
    client.post(path, {"form": "event", "kind": "note", "text": "Rang her"})
    assert "Rang her</textarea>" in client.get(sign_on(client, "s-1", then=path)["Location"]).text


def test_nobody_is_sent_on_to_another_site(client, sign_on):
    add_steward("ann", "--subject", "s-1")
    assert sign_on(client, "s-1", then="https://elsewhere.example/")["Location"] == "/review/"


def test_it_is_off_until_configured(client, clinic):
    assert "sign-on" not in client.get("/review/login/").text
    assert client.get("/review/sign-on/").status_code == 404
    assert client.get("/review/sign-on/callback/").status_code == 404
