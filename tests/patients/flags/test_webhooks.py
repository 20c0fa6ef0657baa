import base64
import hmac
import json
from datetime import timedelta

import pytest
from django.utils import timezone
from standardwebhooks import Webhook, WebhookVerificationError

from patients.flags.outbox import deliver_due, enqueue
from patients.flags.webhooks import PAGING_EVENTS, REVIEW_EVENTS
from patients.models import Flag, Notification, Patient
from tests.clinic import AS_OF, at_once, command, measure, night


@pytest.fixture
def every_event(settings):
    settings.WEBHOOK_EVENTS = PAGING_EVENTS + REVIEW_EVENTS


def step(event, patient="ada"):
    enqueue(Flag.objects.filter(patient__identifier=patient), event, now=timezone.now())


def heard(receiver):
    deliver_due()
    messages = [json.loads(body) for _, body in receiver.received]
    receiver.received.clear()
    return [f"{each['severity']} {each['event']}" for each in messages]


def test_an_urgent_flag_goes_out_once_signed_and_without_readings_or_names(clinic, receiver):
    measure("Lovelace", [(197, 103)])
    measure("only a warning", [(88, 60)])
    deliver_due()
    deliver_due()

    ((headers, body),) = receiver.received
    signed = f"{headers['Webhook-Id']}.{headers['Webhook-Timestamp']}.".encode() + body
    digest = base64.b64encode(hmac.digest(b"shared secret", signed, "sha256")).decode()
    assert headers["Webhook-Signature"] == f"v1,{digest}"
    assert json.loads(body)["flag"] == Flag.objects.get(severity="urgent").pk
    assert set(json.loads(body)) == {"event", "flag", "kind", "severity", "team_id", "at", "path"}
    assert b"Lovelace" not in body


@pytest.mark.parametrize("status", [500, 307])
def test_it_is_retried_under_the_same_id_until_delivered(clinic, receiver, clock, status):
    measure("ada", [(197, 103)])
    receiver.status = status
    assert deliver_due() == deliver_due() == 1
    assert Notification.objects.get().error == f"HTTP {status}"

    receiver.status = 200
    clock.shift(timedelta(minutes=1))
    assert deliver_due() == 0
    first, second = (headers["Webhook-Id"] for headers, _ in receiver.received)
    assert first == second


def test_a_receiver_that_is_down_loses_nothing(clinic, receiver):
    receiver.stop()
    measure("ada", [(197, 103)])
    assert command("deliver_webhooks")[0] == 3
    assert Notification.objects.get().sent_at is None


def test_a_worse_reading_pages_again_and_a_milder_one_does_not(clinic, receiver):
    for hour, systolic in enumerate([190, 185, 210]):
        measure("ada", [(systolic, 100)], hour=hour)
    assert list(Notification.objects.order_by("pk").values_list("event", flat=True)) == [
        "raised",
        "worsened",
    ]


def test_old_history_pages_nobody_even_when_its_night_is_run(clinic, receiver):
    measure("ada", [(220, 120)], last_day=AS_OF - timedelta(30))
    night(AS_OF - timedelta(30))
    step("escalated")
    assert Flag.objects.filter(severity="urgent").exists()
    assert not Notification.objects.exists()


def test_a_command_delivers_before_it_ends_and_senders_at_once_send_once(
    threaded_clinic, receiver, tmp_path
):
    (tmp_path / "a.csv").write_text("patient,measured_at,systolic\nada,2026-03-16T05:00,200\n")
    command("import_readings", tmp_path / "a.csv", "--team", "north")
    assert len(receiver.received) == 1

    measure("bob", [(200, 100)])
    at_once(deliver_due, deliver_due, deliver_due)
    assert len(receiver.received) == 2


@pytest.mark.parametrize(
    "secret", ["whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw", "whsec_+/+/a2V5cw==", "whsec_+/+/a2V5cw"]
)
def test_the_standards_own_library_accepts_a_page_and_a_test(clinic, receiver, settings, secret):
    settings.WEBHOOK_SECRET = secret
    measure("ada", [(197, 103)])
    deliver_due()
    assert command("send_test_webhook")[0] == 0

    page, test = (Webhook(secret).verify(body, headers) for headers, body in receiver.received)

    assert (page["event"], test["event"], test["flag"]) == ("raised", "test", None)
    assert set(page) == set(test)
    headers, body = receiver.received[0]
    with pytest.raises(WebhookVerificationError):
        Webhook(secret.encode()).verify(body, headers)


def test_a_test_that_fails_says_why(receiver, settings):
    receiver.status = 401
    status, _, said = command("send_test_webhook")
    assert (status, "answered 401" in said) == (1, True)
    receiver.stop()
    assert "refused" in command("send_test_webhook")[2]
    settings.WEBHOOK_URL = ""
    assert "TELEHEALTH_WEBHOOK_URL" in command("send_test_webhook")[2]


def test_by_default_only_pages_are_sent(clinic, receiver):
    measure("ada", [(197, 103)])
    for event in ("worsened", "escalated", "revised", *REVIEW_EVENTS):
        step(event)
    assert heard(receiver) == ["urgent raised", "urgent worsened", "urgent escalated"]


def test_follow_ups_are_sent_for_flags_that_paged_however_old_or_mild_by_now(
    clinic, receiver, every_event, clock
):
    measure("ada", [(197, 103)])
    measure("only a warning", [(88, 60)])
    clock.shift(timedelta(30))
    step("escalated")
    Flag.objects.update(severity="warning")
    for event in REVIEW_EVENTS:
        step(event)
        step(event, "only a warning")
    assert heard(receiver) == [
        *("urgent raised", "urgent escalated"),
        *("info acknowledged", "info snoozed", "info resolved"),
    ]


def test_a_follow_up_waits_for_its_page_and_never_calls_off_a_later_one(
    clinic, receiver, every_event, clock
):
    measure("ada", [(197, 103)])
    receiver.status = 500
    step("acknowledged")
    assert heard(receiver) == ["urgent raised"]
    receiver.status = 200
    assert heard(receiver) == []
    clock.shift(timedelta(minutes=1))
    assert heard(receiver) == ["urgent raised", "info acknowledged"]

    step("snoozed")
    step("worsened")
    assert heard(receiver) == ["urgent worsened"]
    assert deliver_due() == 0


@pytest.mark.parametrize(("zone", "oldest"), [("UTC", 13), ("America/Los_Angeles", 14)])
def test_evidence_pages_for_14_of_the_patients_days(clinic, receiver, zone, oldest):
    measure("ada", [(197, 103)])
    heard(receiver)
    Patient.objects.update(time_zone=zone)
    for days, expected in ((oldest, ["urgent worsened"]), (oldest + 1, [])):
        Flag.objects.update(evidence_day=AS_OF - timedelta(days))
        step("worsened")
        assert heard(receiver) == expected


def test_nothing_undelivered_pages_for_a_patient_who_has_died(clinic, receiver, every_event):
    measure("ada", [(197, 103)])
    heard(receiver)
    step("worsened")
    measure("bob", [(197, 103)])
    Patient.objects.filter(identifier="ada").update(monitoring="deceased")
    step("resolved")
    assert heard(receiver) == ["urgent raised", "info resolved"]
    assert deliver_due() == 0


def test_a_review_and_a_death_stand_the_pager_down(api, receiver, every_event):
    measure("ada", [(197, 103)])
    assert heard(receiver) == ["urgent raised"]
    api.post(f"/api/v1/flags/{Flag.objects.get().pk}/acknowledge/", {"note": "Calling."})
    assert heard(receiver) == ["info acknowledged"]

    measure("ada", [(220, 110)], hour=9)
    api.patch("/api/v1/patients/ada/", {"monitoring": "deceased"})
    assert heard(receiver) == ["info resolved"]
