"""The site's own web server: gunicorn, or waitress where that cannot run."""

from telehealth.server.address import DEFAULT_ADDRESS, Address, parse_address

try:
    from telehealth.server.forked import Server
except ImportError:
    from telehealth.server.threaded import Server  # type: ignore[assignment]

__all__ = ["DEFAULT_ADDRESS", "Address", "Server", "parse_address"]
