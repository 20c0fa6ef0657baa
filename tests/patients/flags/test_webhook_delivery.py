"""Receivers that are slow, that ask for a pause, or that are changing their secret."""

import json
import threading
from contextlib import suppress
from datetime import timedelta
from http.server import BaseHTTPRequestHandler

import pytest
from standardwebhooks import Webhook

from patients.flags import webhooks
from patients.flags.outbox import deliver_due, seconds_until_due
from patients.models import Notification
from tests.clinic import at_once, measure
from tests.servers import wait_until


def answer_with(receiver, answer):
    """Have the receiver write its answer by `answer(stream, number of the request)`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            receiver.received.append((self.headers, json.loads(body)))
            with suppress(ConnectionError):
                answer(self.wfile, len(receiver.received))

    receiver.RequestHandlerClass = Handler


def test_an_answer_that_trickles_meets_one_deadline(clinic, receiver, monkeypatch):
    def trickle(stream, number):
        for byte in b"HTTP/1.1 200 OK\r\nPadding: " + b"." * 100 + b"\r\n\r\n":
            stream.write(bytes([byte]))
            threading.Event().wait(0.05)

    monkeypatch.setattr(webhooks, "TIMEOUT_SECONDS", 0.5)
    answer_with(receiver, trickle)
    measure("ada", [(197, 103)])
    assert (deliver_due(), Notification.objects.get().error) == (1, "TimeoutError")


def test_a_page_that_is_raised_meanwhile_does_not_wait_for_a_slow_answer(threaded_clinic, receiver):
    second_came = threading.Event()

    def hold_the_first(stream, number):
        if number == 2:
            second_came.set()
        second_came.wait(30)
        stream.write(b"HTTP/1.1 204 No Content\r\n\r\n")

    def raise_another():
        wait_until(lambda: receiver.received)
        measure("bob", [(197, 103)])

    answer_with(receiver, hold_the_first)
    measure("ada", [(197, 103)])
    at_once(deliver_due, raise_another)
    # Had the second waited, the first would have met its deadline.
    assert list(Notification.objects.exclude(sent_at=None).values_list("attempts")) == [(1,), (1,)]


@pytest.mark.parametrize(
    ("asked", "seconds"),
    [
        ("120", 120),
        ("0", 1),
        ("9" * 30, 600),
        ("Mon, 16 Mar 2026 06:03:00 GMT", 180),
        ("soon", 30),
    ],
)
def test_retry_after_is_honoured_within_bounds_and_holds_up_no_new_page(
    clinic, receiver, clock, asked, seconds
):
    busy = f"HTTP/1.1 429 Busy\r\nRetry-After: {asked}\r\n\r\n".encode()
    answer_with(
        receiver, lambda stream, n: stream.write(busy if n == 1 else b"HTTP/1.1 200 OK\r\n\r\n")
    )
    measure("ada", [(197, 103)])
    deliver_due()
    measure("bob", [(197, 103)])
    assert (deliver_due(), len(receiver.received), seconds_until_due()) == (1, 2, seconds)
    clock.shift(timedelta(seconds=seconds))
    assert deliver_due() == 0


@pytest.mark.parametrize("old", ["whsec_" + "B" * 32, "an old plain secret"])
def test_the_new_secret_and_the_old_both_verify(clinic, receiver, settings, old):
    new = "whsec_" + "A" * 32
    settings.WEBHOOK_SECRET = f"{new} {old}"
    measure("ada", [(197, 103)])
    deliver_due()

    ((headers, body),) = receiver.received
    for secret in (new, old if old.startswith("whsec_") else old.encode()):
        assert Webhook(secret).verify(body, headers)["event"] == "raised"
    assert headers["User-Agent"].startswith("telehealth/")
