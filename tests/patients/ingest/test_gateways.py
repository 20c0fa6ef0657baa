"""A gateway that falls silent, or whose token runs out, is noticed."""

from datetime import timedelta

import pytest
from django.contrib.auth.models import User
from django.utils import timezone
from prometheus_client.parser import text_string_to_metric_families

from patients.ingest import gateways
from patients.models import GatewayActivity
from patients.security.api_tokens import issue_token
from patients.security.roles import Role
from tests.clinic import NOW, client_for, measure
from tests.telehealth.review.browsing import logged_in, words
from tests.telehealth.review.test_inbox_page import steward


@pytest.fixture
def post(clinic):
    measure("ada", [120])
    hub = client_for("hub", team="north", role=Role.GATEWAY)

    def post(patient="ada"):
        row = {"patient": patient, "measured_at": timezone.now().isoformat(), "pulse": 60}
        return hub.post("/api/v1/readings/", [row])

    return post


def warnings():
    return " ".join(gateways.warnings_for(None, timezone.now()))


def gauges(client, settings):
    settings.METRICS_TOKEN = "monitor"
    text = client.get("/metrics", headers={"Authorization": "Bearer monitor"}).text
    samples = (each for family in text_string_to_metric_families(text) for each in family.samples)
    return {each.name.removeprefix("telehealth_"): each.value for each in samples}


def test_silence_shows_on_the_queue_in_the_admin_and_in_the_metrics(post, clock, client, settings):
    for _ in range(4):
        clock.shift(timedelta(1))
        post()
    clock.shift(timedelta(hours=30))
    assert gauges(client, settings)["gateway_is_silent"] == 0
    clock.shift(timedelta(hours=10))
    # What is refused does not count as sending.
    post("stranger")

    said = "The gateway hub has been silent since 20 March, 06:00"
    assert said in words(logged_in("nurse").get("/review/"))
    assert said in words(steward().get("/admin/"))
    assert "hub" not in words(logged_in("outsider", team="south").get("/review/"))
    found = gauges(client, settings)
    assert (found["gateway_is_silent"], found["gateway_last_sent_age_seconds"]) == (1, 40 * 3600)
    post()
    assert warnings() == ""


ALWAYS = range(-14 * 24, 1)


@pytest.mark.parametrize(
    ("hours", "quiet_after", "silent_after"),
    [
        pytest.param(ALWAYS, 2, 3, id="round the clock"),
        pytest.param([h for h in ALWAYS if not -200 < h < -100], 2, 3, id="after an outage"),
        pytest.param([h for h in ALWAYS if -h % 24 < 16], 12, 14, id="not at night"),
        pytest.param([h for h in ALWAYS if -h % 168 < 120], 60, 80, id="not at weekends"),
        pytest.param(range(-5, 1), 20, 25, id="on its first day"),
    ],
)
def test_what_is_unusual_depends_on_its_habit(post, clock, hours, quiet_after, silent_after):
    post()
    this_hour = int(NOW.timestamp() // 3600)
    GatewayActivity.objects.update(active_hours=[this_hour + each for each in hours])
    clock.move_to(NOW + timedelta(hours=quiet_after))
    assert warnings() == ""
    clock.move_to(NOW + timedelta(hours=silent_after))
    assert "silent" in warnings()


def test_one_that_sent_once_or_was_retired_is_not_missed(post, clock):
    post()
    clock.shift(timedelta(30))
    assert warnings() == ""
    clock.shift(timedelta(70))
    assert "expired on 14 June" in warnings()
    User.objects.filter(username="hub").update(is_active=False)
    assert warnings() == ""


def test_a_new_token_ends_the_warning_unless_the_gateway_goes_on_with_the_old(
    post, clock, client, settings
):
    clock.shift(timedelta(75))
    post()
    assert warnings() == ""
    clock.shift(timedelta(2))
    assert "token of the gateway hub expires on 14 June" in warnings()
    assert gauges(client, settings)["gateway_token_expires_in_seconds"] == 13 * 86400

    issue_token(User.objects.get(username="hub"))
    assert warnings() == ""
    clock.shift(timedelta(minutes=5))
    post()
    assert "expires on 14 June" in warnings()
