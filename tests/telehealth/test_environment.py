import sqlite3
from datetime import timedelta
from urllib.parse import quote

import pytest
from django.core.exceptions import ImproperlyConfigured

from patients.flags.webhooks import PAGING_EVENTS, REVIEW_EVENTS
from telehealth import environment


@pytest.mark.parametrize("password", ["hush/hush", "12/hush", "p@ss/hush", "p@ss#hush", "hush?"])
def test_a_password_that_would_bend_the_url_must_be_escaped(password, monkeypatch, tmp_path):
    def read(written):
        monkeypatch.setenv("URL", f"postgresql://site:{written}@db/telehealth")
        return environment.database("URL", tmp_path, longest_silence=timedelta(1))

    with pytest.raises(ImproperlyConfigured, match="%2F") as refusal:
        read(password)
    assert "hush" not in str(refusal.value)
    config = read(quote(password, safe=""))
    assert (config["PASSWORD"], config["HOST"]) == (password, "db")


@pytest.mark.parametrize(
    ("given", "events"),
    [
        ("", PAGING_EVENTS),
        ("all", PAGING_EVENTS + REVIEW_EVENTS),
        ("raised, resolved", ("raised", "resolved")),
    ],
)
def test_the_choice_of_events(given, events, monkeypatch):
    monkeypatch.setenv("EVENTS", given)
    assert environment.choices("EVENTS", PAGING_EVENTS, REVIEW_EVENTS) == events


@pytest.mark.parametrize(
    ("hosts", "host", "port"),
    [
        ("a:5433,b:5434", "a,b", "5433,5434"),
        ("a,b:5434", "a,b", ",5434"),
        ("[::1]:5433,b", "::1,b", "5433,"),
    ],
)
def test_several_hosts_lead_to_the_one_that_takes_writes(hosts, host, port, monkeypatch, tmp_path):
    monkeypatch.setenv("URL", f"postgresql://site:a,b@{hosts}/telehealth?sslmode=require")
    config = environment.database("URL", tmp_path, longest_silence=timedelta(1))
    assert (config["HOST"], config["PORT"], config["PASSWORD"]) == (host, port, "a,b")
    assert config["OPTIONS"]["target_session_attrs"] == "read-write"
    assert config["OPTIONS"]["sslmode"] == "require"


def test_a_sqlite_that_could_store_a_calm_reading_but_not_a_flag_is_refused(monkeypatch, tmp_path):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    with pytest.raises(ImproperlyConfigured, match=r"3\.35 or later"):
        environment.database("UNSET", tmp_path, longest_silence=timedelta(1))
