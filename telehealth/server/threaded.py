"""Serve the site with waitress, in one process. This is for Windows, which cannot fork."""

import waitress
from django.core.servers.basehttp import get_internal_wsgi_application

from telehealth.server.address import KEEP_ALIVE_SECONDS, Address, listen
from telehealth.server.threads import start_helpers, thread_count


class Server:
    """A Server here has as many threads as `workers` forked processes would have in all."""

    def __init__(self, address: Address, *, workers: int = 2) -> None:
        self._listener, self.url = listen(address)
        self._threads = thread_count() * workers

    def run(self) -> None:
        application = get_internal_wsgi_application()
        start_helpers()
        waitress.serve(
            application,
            sockets=[self._listener],
            threads=self._threads,
            channel_timeout=KEEP_ALIVE_SECONDS,
            # Django's settings decide whether X-Forwarded-Proto is trusted.
            clear_untrusted_proxy_headers=False,
        )
