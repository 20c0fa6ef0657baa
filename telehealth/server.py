"""The API and the admin under gunicorn."""

import logging
import re
import socket
import threading
from argparse import ArgumentTypeError
from typing import Any, NamedTuple

from django.conf import settings
from django.core.management.base import CommandError
from django.core.wsgi import get_wsgi_application
from django.db import connections
from gunicorn.app.base import BaseApplication

from patients.flags import outbox

logger = logging.getLogger(__name__)


class Address(NamedTuple):
    host: str
    port: int


DEFAULT_ADDRESS = Address("127.0.0.1", 8000)


def parse_address(text: str) -> Address:
    match = re.fullmatch(r"(\[[0-9a-fA-F:]+\]|[\w.-]+):(\d{1,5})", text, re.ASCII)
    if not match or int(match[2]) > 65535:
        raise ArgumentTypeError(f"{text!r} is not HOST:PORT, such as 127.0.0.1:8000")
    return Address(match[1], int(match[2]))


class Server(BaseApplication):
    """Takes its port when made, so that a busy one is refused at once and `url` is true."""

    def __init__(self, address: Address, *, workers: int = 2) -> None:
        host = address.host.strip("[]")
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            listener = socket.create_server((host, address.port), family=family)
        except OSError as error:
            raise CommandError(
                f"Cannot listen on {address.host}:{address.port}: {error.strerror}. Try --bind."
            ) from None
        self.url = f"http://{address.host}:{listener.getsockname()[1]}"
        self._options = {
            "bind": f"fd://{listener.detach()}",
            "workers": workers,
            "threads": 4,
            "preload_app": True,
            "loglevel": "warning",
            "graceful_timeout": 10,
            "post_worker_init": _start_courier,
            "control_socket_disable": True,
        }
        settings.ALLOWED_HOSTS = [*settings.ALLOWED_HOSTS, address.host]
        super().__init__()

    def load_config(self) -> None:
        for name, value in self._options.items():
            self.cfg.set(name, value)

    def load(self) -> Any:
        # A connection must not be shared across the fork.
        connections.close_all()
        return get_wsgi_application()


def _start_courier(worker: object) -> None:
    """Each web process sends webhooks itself, so that an urgent one waits for no queue."""
    if settings.WEBHOOK_URL:
        threading.Thread(target=_deliver_for_ever, name="courier", daemon=True).start()


def _deliver_for_ever() -> None:
    while True:
        try:
            outbox.deliver_due()
        except Exception:
            logger.exception("Delivering webhooks failed")
        connections.close_all()
        outbox.has_news.wait(settings.TICK.total_seconds())
