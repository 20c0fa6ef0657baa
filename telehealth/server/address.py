"""Parse the address that the server listens on, and open its socket."""

import re
import socket
from argparse import ArgumentTypeError
from typing import NamedTuple

from django.conf import settings
from django.core.management.base import CommandError


class Address(NamedTuple):
    """An Address is a host and a port. Port 0 asks for any free one."""

    host: str
    port: int


DEFAULT_ADDRESS = Address("127.0.0.1", 8000)
# A proxy must close an idle connection before the server does, or a POST that it sends just then
# is lost. By default Caddy keeps one for 120 seconds, and nginx and most load balancers for 60.
KEEP_ALIVE_SECONDS = 150


def parse_address(text: str) -> Address:
    """Parse the HOST:PORT of the `--bind` option."""
    match = re.fullmatch(r"(\[[0-9a-fA-F:]+\]|[\w.-]+):(\d{1,5})", text, re.ASCII)
    if not match or int(match[2]) > 65535:
        raise ArgumentTypeError(f"{text!r} is not HOST:PORT, such as 127.0.0.1:8000")
    return Address(match[1], int(match[2]))


def listen(address: Address) -> tuple[socket.socket, str]:
    """Open the port, and add the host to ALLOWED_HOSTS. Return the socket and its real URL."""
    host = address.host.strip("[]")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, address.port), family=family)
    except OSError as error:
        raise CommandError(
            f"Cannot listen on {address.host}:{address.port}: {error.strerror}. Try --bind."
        ) from None
    settings.ALLOWED_HOSTS = [*settings.ALLOWED_HOSTS, address.host]
    return listener, f"http://{address.host}:{listener.getsockname()[1]}"
