"""Settings from environment variables, each refused by name if it makes no sense."""

import os
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import environ
from django.core.exceptions import ImproperlyConfigured

from telehealth.home import embedded_database


def text(name: str, default: str = "") -> str:
    return os.environ.get(name, "").strip() or default


def switch(name: str) -> bool:
    value = text(name, "0").lower()
    if value not in ("1", "true", "yes", "on", "0", "false", "no", "off"):
        raise ImproperlyConfigured(f"{name} must be 1 or 0, not {value!r}")
    return value in ("1", "true", "yes", "on")


def days(name: str, default: int) -> int:
    value = text(name, str(default))
    if not (value.isdecimal() and 1 <= int(value) <= 36_500):
        raise ImproperlyConfigured(f"{name} must be a number of days, not {value!r}")
    return int(value)


def time_zone(name: str) -> str:
    value = text(name, "UTC")
    try:
        return ZoneInfo(value).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ImproperlyConfigured(f"{name}: {value!r} is not a zone like Europe/London") from None


def database(name: str, home: Path) -> dict[str, Any]:
    url = text(name)
    if not url:
        return embedded_database(home)
    # The URL is not echoed: it may hold a password.
    problem = ImproperlyConfigured(f"{name} must look like postgresql://user:password@host/name")
    if not url.startswith(("postgres://", "postgresql://")):
        raise problem
    try:
        return dict(environ.Env.db_url_config(url))
    except ValueError:
        raise problem from None
