"""The names of the queues in Redis, and how the workers and health checks connect to it."""

import ssl
from typing import Any

from kombu.connection import Connection
from kombu.exceptions import OperationalError
from redis import RedisError

# Chunks and long jobs go to NIGHT, and short tasks such as sending webhooks go to URGENT. A chunk
# may wait for a patient's lock, and would then hold up the urgent queue.
NIGHT, URGENT = "night", "urgent"


def tls_options(url: str) -> dict[str, Any]:
    """Return the options that make Celery check the broker's certificate. By default it does not.

    `ssl_` options in the URL replace these. The Redis client's own defaults are then as strict.
    """
    strict = {"ssl_cert_reqs": ssl.CERT_REQUIRED, "ssl_check_hostname": True}
    return strict if url.lower().startswith("rediss:") else {}


def why_unreachable(url: str) -> str | None:
    """Return why the broker cannot be reached, or None if it answers."""
    brief = {"socket_connect_timeout": 1, "socket_timeout": 1}
    try:
        with Connection(url, ssl=tls_options(url), transport_options=brief) as broker:
            broker.ensure_connection(max_retries=0)
    except (OperationalError, RedisError) as error:
        return str(error)
    return None
