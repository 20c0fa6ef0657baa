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
