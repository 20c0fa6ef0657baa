from datetime import timedelta

import pytest
from django.contrib.auth.models import User
from django.test import Client

from patients.models import Event, Flag
from tests.clinic import command, measure
from tests.telehealth.review.browsing import words

ADD = ("add_clinician", "ann", "--team", "north", "--login")


@pytest.fixture
def password(clinic, settings):
    settings.PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
    return command(*ADD)[1].strip()


def log_in(client, password):
    return client.post("/review/login/", {"username": "ann", "password": password})


def is_in(client):
    return client.get("/review/").status_code == 200


def test_a_first_password_opens_the_pages_and_not_the_admin(client, password):
    assert command(*ADD)[:2] == (0, "")
    assert log_in(client, password)["Location"] == client.get("/")["Location"] == "/review/"
    assert is_in(client)
    assert client.get("/admin/").status_code == 302
    assert not User.objects.get().auth_token_set.exists()
    client.post("/review/logout/")
    assert not is_in(client)


def test_wrong_passwords_lock_the_login_for_a_while(client, password, clock):
    for _ in range(5):
        log_in(client, "wrong")
    locked = log_in(client, password)
    assert locked.status_code == 429
    assert "locked for 15 minutes" in words(locked)
    clock.shift(timedelta(minutes=16))
    assert log_in(client, password).status_code == 302


def test_a_new_password_ends_other_logins(client, password):
    def change(new):
        body = {"old_password": password, "new_password1": new, "new_password2": new}
        return client.post("/review/password/", body, follow=True)

    log_in(client, password), log_in(elsewhere := Client(), password)
    assert "too common" in words(change("password"))
    assert "Your password is changed" in words(change("a long walk by the sea"))
    assert (is_in(client), is_in(elsewhere)) == (True, False)
    assert log_in(elsewhere, "a long walk by the sea").status_code == 302


@pytest.mark.parametrize(
    ("path", "is_use"),
    [
        ("/review/patients/", True),
        ("/review/news/?active", True),
        ("/review/news/", False),
        ("/review/news/?show=1-1", False),
        ("/review/?background", False),
        ("/healthz", False),
    ],
)
def test_only_use_keeps_a_login_alive(client, password, clock, path, is_use):
    log_in(client, password)
    clock.shift(timedelta(minutes=29))
    assert client.get(path).status_code == 200
    clock.shift(timedelta(minutes=2))
    assert is_in(client) == is_use


def test_a_login_in_constant_use_ends_after_twelve_hours(client, password, clock, settings):
    settings.SESSION_IDLE = timedelta(hours=6)
    log_in(client, password)
    alive = [clock.shift(timedelta(hours=5)) or is_in(client) for _ in range(3)]
    assert alive == [True, True, False]


@pytest.mark.parametrize("has_ended", [True, False])
@pytest.mark.parametrize("about", ["flag", "patient"])
def test_a_note_that_is_sent_too_late_comes_back_unsent(client, password, clock, about, has_ended):
    measure("ada", [200])
    path, fields = {
        "flag": (f"/review/flags/{Flag.objects.get().pk}/", {"action": "acknowledge"}),
        "patient": (
            "/review/patients/ada/",
            {"form": "event", "kind": "note", "day": "2026-03-15"},
        ),
    }[about]
    fields |= dict.fromkeys(("note", "text"), "Rang <her>")
    log_in(client, password)
    if has_ended:
        clock.shift(timedelta(minutes=31))
        login = client.post(path, fields, follow=True)
        assert "Rang" not in login.text
        assert login.context["next"] == path
        log_in(client, password)
    else:
        assert client.post(path, fields | {"draft": ""})["Location"] == path

    page = client.get(path)

    assert "Your login had ended" in words(page)
    assert "Rang &lt;her&gt;</textarea>" in page.text
    assert (Flag.objects.get().status, Event.objects.count()) == ("open", 0)
    assert "Rang" not in client.get(path).text


@pytest.mark.parametrize("author", ["ann", "bea"])
def test_a_colleague_is_told_whose_unsent_note_it_is(client, password, author):
    measure("ada", [200])
    path = "/review/patients/ada/"
    client.post(path, {"form": "event", "kind": "note", "text": "Rang her", "author": author})
    log_in(client, password)

    page = client.get(path)

    assert ("bea's login ended" in words(page)) == (author == "bea")
    assert "Rang her</textarea>" in page.text
    assert page.text.count('name="author" value="ann"') > page.text.count("<textarea") > 1


def test_a_password_that_is_sent_too_late_is_not_kept(client, clinic):
    client.post("/review/password/", {"old_password": "a secret"})
    assert "unsent" not in client.session
