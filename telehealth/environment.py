"""Settings from environment variables, each refused by name if it makes no sense."""

import os
import re
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import environ
from django.core.exceptions import ImproperlyConfigured

from patients.flags.webhooks import signing_key
from telehealth.home import embedded_database, make_home

NAMES_READ: set[str] = set()
"""Lets a check point out a variable that nothing reads."""


def text(name: str, default: str = "") -> str:
    NAMES_READ.add(name)
    return os.environ.get(name, "").strip() or default


def switch(name: str) -> bool:
    value = text(name, "0").lower()
    if value not in ("1", "true", "yes", "on", "0", "false", "no", "off"):
        raise ImproperlyConfigured(f"{name} must be 1 or 0, not {value!r}")
    return value in ("1", "true", "yes", "on")


def number(name: str, default: int, lowest: int, highest: int) -> int:
    value = text(name, str(default))
    if not (value.isdecimal() and lowest <= int(value) <= highest):
        raise ImproperlyConfigured(
            f"{name} must be a number from {lowest} to {highest}, not {value!r}"
        )
    return int(value)


def required(name: str, why: str) -> str:
    if not (value := text(name)):
        raise ImproperlyConfigured(f"{name} must be set {why}")
    return value


def needed_with(name: str, other: str) -> str:
    """Return a variable that must be set whenever the variable `other` is."""
    return required(name, f"along with {other}") if text(other) else text(name)


def words(name: str) -> list[str]:
    return text(name).replace(",", " ").split()


def choices(name: str, default: Sequence[str], others: Sequence[str]) -> tuple[str, ...]:
    chosen, known = words(name) or default, (*default, *others)
    if unknown := [each for each in chosen if each not in (*known, "all")]:
        raise ImproperlyConfigured(
            f"{name}: {unknown[0]!r} is not all or one of {', '.join(known)}"
        )
    return known if "all" in chosen else tuple(chosen)


def webhook_secret(name: str, *, is_needed: bool) -> str:
    secret = required(name, "to sign webhooks") if is_needed else text(name)
    try:
        signing_key(secret)
    except ValueError:
        raise ImproperlyConfigured(f"{name} starts with whsec_, so Base64 must follow") from None
    return secret


def url(name: str, *schemes: str) -> str:
    """Not echoed if refused: it may hold a password."""
    value = text(name)
    try:
        parts = urlsplit(value)
        is_sound = parts.scheme in schemes and parts.port != 0 and value.isascii()
        # After a bare / or # in a password, the real host would be taken for part of the path.
        if "http" not in schemes and re.search("@.*/", parts.path + parts.fragment):
            is_sound = False
    except ValueError:
        is_sound = False
    if value and not is_sound:
        hint = ". In its password, write / ? # @ % as %2F %3F %23 %40 %25" if "@" in value else ""
        raise ImproperlyConfigured(f"{name} must be a URL that starts with {schemes[0]}://{hint}")
    return value


def time_zone(name: str) -> str:
    value = text(name, "UTC")
    try:
        return ZoneInfo(value).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ImproperlyConfigured(f"{name}: {value!r} is not a zone like Europe/London") from None


def database(name: str, home: Path, *, longest_silence: timedelta) -> dict[str, Any]:
    """`longest_silence` is how long PostgreSQL lets a transaction stand idle."""
    if not (address := url(name, "postgresql", "postgres")):
        return embedded_database(make_home(home))
    config = dict(environ.Env.db_url_config(address, engine="telehealth.postgresql"))
    # A kept connection to a machine that has vanished would hang for a quarter of an hour.
    timeouts = {"connect_timeout": 10, "tcp_user_timeout": 60_000}
    config["OPTIONS"] = timeouts | config.get("OPTIONS", {})
    kept_between_requests = {"CONN_MAX_AGE": 60, "CONN_HEALTH_CHECKS": True}
    return kept_between_requests | config | {"LONGEST_SILENCE": longest_silence}
