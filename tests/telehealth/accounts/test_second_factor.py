from datetime import timedelta

import pytest
from django.contrib.auth.models import User
from django.test import Client

from tests.clinic import command, measure
from tests.telehealth.accounts.logging_in import (
    DOORS,
    add_steward,
    code_for,
    events,
    give_code,
    is_in,
    key_on,
    log_in,
    set_up_app,
)
from tests.telehealth.review.browsing import words


@pytest.fixture
def password(clinic, settings):
    settings.REQUIRE_MFA = True
    return add_steward()


@pytest.mark.parametrize("door", DOORS)
def test_neither_door_opens_to_a_password_alone(client, password, door):
    key, _ = set_up_app(password)
    assert "One-time code" in words(log_in(client, password, door=door))
    assert not is_in(client)
    give_code(client, code_for(key))
    assert is_in(client)
    assert events("login") == [("ann", "login", "By password and code.")]


def test_the_first_login_sets_up_the_app_and_shows_recovery_codes_once(client, password):
    key = key_on(log_in(client, password).text)
    assert key_on(give_code(client, "000000").text) == key
    assert not is_in(client)
    assert give_code(client, code_for(key)).text.count("<li><code>") == 10
    assert "<code>" not in client.get("/review/login/code/", follow=True).text
    assert is_in(client)


def test_a_key_that_was_shown_to_somebody_else_never_counts(client, password):
    thief = Client()
    stolen = key_on(log_in(thief, password).text)
    key, _ = set_up_app(password)
    assert key != stolen
    give_code(thief, code_for(stolen))
    assert not is_in(thief)


@pytest.mark.parametrize("is_recovery_code", [False, True])
def test_a_code_works_once(client, password, is_recovery_code):
    key, recovery_codes = set_up_app(password)
    code = recovery_codes[3].upper() if is_recovery_code else code_for(key)
    second = Client()
    for each in (client, second):
        log_in(each, password)
        answer = give_code(each, f"{code[:3]} {code[3:]}")
    assert "wrong, or has been used" in words(answer)
    assert (is_in(client), is_in(second)) == (True, False)


def test_wrong_codes_lock_the_account_however_often_the_password_is_given(client, password, clock):
    key, _ = set_up_app(password)
    waiting = Client()
    log_in(waiting, password)
    for _ in range(5):
        log_in(client, password)
        answer = give_code(client, "000000")
    assert answer.status_code == give_code(waiting, code_for(key)).status_code == 429
    assert not is_in(waiting)
    assert events("refused")[0] == ("ann", "refused", "Wrong code.")

    clock.shift(timedelta(minutes=16))
    log_in(client, password)
    give_code(client, code_for(key))
    assert is_in(client)


@pytest.mark.parametrize("meanwhile", ["time", "deactivation", "new password"])
def test_a_half_finished_login_lapses(client, password, clock, meanwhile):
    key, _ = set_up_app(password)
    log_in(client, password)
    if meanwhile == "time":
        clock.shift(timedelta(minutes=11))
    elif meanwhile == "deactivation":
        User.objects.update(is_active=False)
    else:
        command("reset_login", "ann", "--password")
    assert give_code(client, code_for(key)).redirect_chain == [("/review/login/", 302)]
    assert events("login") == []


def test_requiring_it_ends_the_sessions_that_a_password_opened(client, password, settings):
    settings.REQUIRE_MFA = False
    log_in(client, password)
    assert is_in(client)
    settings.REQUIRE_MFA = True
    assert not is_in(client)


def test_the_operator_resets_it(client, password):
    key, recovery_codes = set_up_app(password)
    log_in(client, password), give_code(client, code_for(key))
    assert command("reset_login", "ann", "--second-factor")[0] == 0
    assert not is_in(client)
    assert key_on(log_in(client, password).text) != key
    give_code(client, recovery_codes[0])
    assert not is_in(client)


def test_an_unsent_note_survives_the_code(client, password):
    key, _ = set_up_app(password)
    measure("ada", [200])
    path = "/review/patients/ada/"
    client.post(path, {"form": "event", "kind": "note", "text": "Rang her"})
    log_in(client, password, door=f"/review/login/?next={path}")
    assert "Rang her</textarea>" in give_code(client, code_for(key)).text
