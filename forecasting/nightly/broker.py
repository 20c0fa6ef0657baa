"""Redis's queues, and how the workers and the probes reach it."""

import ssl
from typing import Any

from kombu.connection import Connection
from kombu.exceptions import OperationalError
from redis import RedisError

# No chunk goes to the urgent queue: it could wait there for a patient whom another has locked.
NIGHT, URGENT = "night", "urgent"


def tls_options(url: str) -> dict[str, Any]:
    """Without these, Celery takes any certificate. `ssl_` options in the URL replace them, and
    then the Redis client's own defaults ask for the same."""
    strict = {"ssl_cert_reqs": ssl.CERT_REQUIRED, "ssl_check_hostname": True}
    return strict if url.lower().startswith("rediss:") else {}


def why_unreachable(url: str) -> str | None:
    """None if the broker answers."""
    brief = {"socket_connect_timeout": 1, "socket_timeout": 1}
    try:
        with Connection(url, ssl=tls_options(url), transport_options=brief) as broker:
            broker.ensure_connection(max_retries=0)
    except (OperationalError, RedisError) as error:
        return str(error)
    return None
