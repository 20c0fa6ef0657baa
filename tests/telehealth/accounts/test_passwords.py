import pytest
from django.contrib.auth.models import User

from patients.models import AccessRecord
from tests.clinic import command
from tests.telehealth.accounts.logging_in import (
    DOORS,
    add_steward,
    code_for,
    events,
    give_code,
    is_in,
    log_in,
    set_up_app,
)
from tests.telehealth.review.browsing import words

OWN = "a long walk by the sea"


@pytest.fixture
def password(clinic):
    return add_steward()


def choose(client, new, path="/review/password/", **more):
    return client.post(path, {"new_password1": new, "new_password2": new} | more, follow=True)


@pytest.mark.parametrize("door", DOORS)
def test_in_production_a_printed_password_must_be_changed_first(client, password, settings, door):
    settings.PRODUCTION = True
    assert "Choose your own" in words(log_in(client, password, door=door))
    assert "That is the present password" in words(choose(client, password))
    assert not is_in(client)
    choose(client, OWN)
    assert is_in(client)

    client.post("/review/logout/")
    log_in(client, OWN, door=door)
    assert is_in(client)


def test_a_printed_password_cannot_be_changed_before_the_code(client, password, settings):
    settings.PRODUCTION = settings.REQUIRE_MFA = True
    key, _ = set_up_app(password)
    log_in(client, password)
    choose(client, OWN)
    assert User.objects.get().check_password(password)
    assert "Choose your own" in words(give_code(client, code_for(key)))


def test_a_reset_password_is_a_printed_one_again(client, password, settings):
    settings.PRODUCTION = True
    log_in(client, password), choose(client, OWN)
    printed = command("reset_login", "ann", "--password")[1].strip()
    assert not is_in(client)
    assert "Choose your own" in words(log_in(client, printed))


@pytest.mark.parametrize("path", ["/review/password/", "/admin/password_change/"])
def test_a_change_to_the_same_password_is_refused(client, password, path):
    log_in(client, password)
    same = choose(client, password, path, old_password=password)
    assert "That is the present password" in words(same)
    assert events("account") == []
    choose(client, OWN, path, old_password=password)
    assert events("account") == [("ann", "account", "Changed the password.")]


@pytest.mark.parametrize("place", ["review", "admin"])
def test_logins_failures_and_logouts_are_logged(client, password, place):
    door = f"/{place}/login/"
    log_in(client, "wrong", door=door)
    log_in(client, "x", name=password, door=door)
    log_in(client, password, door=door)
    client.post(f"/{place}/logout/")
    assert events("refused", "login", "logout") == [
        ("ann", "refused", "Wrong password."),
        ("(unknown)", "refused", "No such user."),
        ("ann", "login", "By password."),
        ("ann", "logout", None),
    ]
    assert password not in str(AccessRecord.objects.values())


def test_a_lockout_is_logged(client, password):
    for attempt in ["wrong"] * 5 + [password]:
        log_in(client, attempt)
    assert events("refused", "login")[-1] == ("ann", "refused", "Locked after too many failures.")
