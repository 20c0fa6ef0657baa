import base64
import hmac
import json
from datetime import timedelta

import pytest

from patients.flags.outbox import deliver_due
from patients.models import Flag, Notification
from tests.clinic import AS_OF, at_once, command, measure, night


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
