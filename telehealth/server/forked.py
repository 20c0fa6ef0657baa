"""The site under gunicorn, in several processes."""

import gc
from importlib import import_module
from typing import Any

from django.conf import settings
from django.core.servers.basehttp import get_internal_wsgi_application
from django.db import connections
from gunicorn.app.base import BaseApplication

from telehealth.server.address import Address, listen
from telehealth.server.threads import start_helpers, thread_count, tidy_up


class Server(BaseApplication):
    """Takes its port when made, so that a busy one is refused at once and `url` is true."""

    def __init__(self, address: Address, *, workers: int = 2) -> None:
        listener, self.url = listen(address)
        self._options = {
            "bind": f"fd://{listener.detach()}",
            "workers": workers,
            "threads": thread_count(),
            "preload_app": True,
            "loglevel": "warning",
            "graceful_timeout": 10,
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
        # Loaded once for all workers, and then out of the garbage collector's way.
        import_module(settings.ROOT_URLCONF)
        gc.freeze()
        # A connection must not be shared across the fork.
        connections.close_all()
        return application
