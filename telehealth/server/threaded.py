"""The site under waitress, in one process: Windows cannot fork."""

import waitress
from django.core.servers.basehttp import get_internal_wsgi_application

from telehealth.server.address import Address, listen
from telehealth.server.threads import start_helpers, thread_count


class Server:
    """Has as many threads as `workers` forked processes would have."""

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
            # Whether to believe X-Forwarded-Proto is for the settings to say.
            clear_untrusted_proxy_headers=False,
        )
