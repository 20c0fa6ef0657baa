"""Serve the site with gunicorn, in several processes."""

import gc
from importlib import import_module
from typing import Any

from django.conf import settings
from django.core.servers.basehttp import get_internal_wsgi_application
from django.db import connections
from gunicorn.app.base import BaseApplication

from telehealth.server.address import KEEP_ALIVE_SECONDS, Address, listen
from telehealth.server.threads import start_helpers, thread_count, tidy_up


class Server(BaseApplication):
    """A Server opens its port when created, so a busy port fails at once and `url` is known."""

    def __init__(self, address: Address, *, workers: int = 2) -> None:
        listener, self.url = listen(address)
        self._options = {
            "bind": f"fd://{listener.detach()}",
            "workers": workers,
            "threads": thread_count(),
            "preload_app": True,
            "loglevel": "warning",
            "graceful_timeout": 10,
            "keepalive": KEEP_ALIVE_SECONDS,
            "post_worker_init": lambda worker: start_helpers(),
            "on_exit": lambda arbiter: tidy_up(),
            "control_socket_disable": True,
        }
        super().__init__()

    def load_config(self) -> None:
        for name, value in self._options.items():
            self.cfg.set(name, value)

    def load(self) -> Any:
        application = get_internal_wsgi_application()
        # The views are imported once, before the fork. Freezing keeps the garbage collector from
        # touching them, so the workers go on sharing that memory.
        import_module(settings.ROOT_URLCONF)
        gc.freeze()
        # A connection must not be shared across the fork.
        connections.close_all()
        return application
