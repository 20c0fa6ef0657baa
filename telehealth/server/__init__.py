"""This package is the web server behind `telehealth serve`: gunicorn, or waitress on Windows."""

from telehealth.server.address import DEFAULT_ADDRESS, Address, parse_address

try:
    from telehealth.server.forked import Server
except ImportError:
    from telehealth.server.threaded import Server  # type: ignore[assignment]

__all__ = ["DEFAULT_ADDRESS", "Address", "Server", "parse_address"]
