"""Read settings from environment variables, for settings.py.

Each function takes a variable's name. A value that makes no sense raises ImproperlyConfigured,
with a message that names the variable.
"""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import environ
from django.core.exceptions import ImproperlyConfigured

from patients.flags.webhooks import signing_keys
from telehealth.home import POSTGRESQL_MARK, embedded_database, make_home

# This splits a URL into its scheme and login, its list of hosts, and the rest.
_AROUND_THE_HOSTS = re.compile(r"(?P<before>\w+://([^/?#]*@)?)(?P<hosts>[^/?#]*)(?P<after>.*)")

NAMES_READ: set[str] = set()
"""The variables that have been asked for, so that a check can point out a misspelt one."""


def text(name: str, default: str = "") -> str:
    """Return a variable's value, or the default if it is unset or blank."""
    NAMES_READ.add(name)
    return os.environ.get(name, "").strip() or default


def switch(name: str) -> bool:
    """Return a variable that is on or off. It is off by default."""
    value = text(name, "0").lower()
    if value not in ("1", "true", "yes", "on", "0", "false", "no", "off"):
        raise ImproperlyConfigured(f"{name} must be 1 or 0, not {value!r}")
    return value in ("1", "true", "yes", "on")


def number(name: str, default: int, lowest: int, highest: int) -> int:
    """Return a whole number from `lowest` to `highest`."""
    value = text(name, str(default))
    if not (value.isdecimal() and lowest <= int(value) <= highest):
        raise ImproperlyConfigured(
            f"{name} must be a number from {lowest} to {highest}, not {value!r}"
        )
    return int(value)


def required(name: str, why: str) -> str:
    """Return a variable that must be set. `why` ends the message if it is not."""
    value = text(name)
    if not value:
        raise ImproperlyConfigured(f"{name} must be set {why}")
    return value


def needed_with(name: str, other: str) -> str:
    """Return a variable that must be set whenever the variable `other` is."""
    return required(name, f"along with {other}") if text(other) else text(name)


def words(name: str) -> list[str]:
    """Return the words of a variable, which commas or spaces separate."""
    return text(name).replace(",", " ").split()


def choices(name: str, default: Sequence[str], others: Sequence[str]) -> tuple[str, ...]:
    """Return the words chosen from `default` and `others`. The word "all" chooses every one."""
    chosen, known = words(name) or default, (*default, *others)
    unknown = [each for each in chosen if each not in (*known, "all")]
    if unknown:
        raise ImproperlyConfigured(
            f"{name}: {unknown[0]!r} is not all or one of {', '.join(known)}"
        )
    return known if "all" in chosen else tuple(chosen)


def webhook_secret(name: str, *, is_needed: bool) -> str:
    """Return the secret or secrets that sign webhooks, once they are known to decode."""
    secret = required(name, "to sign webhooks") if is_needed else text(name)
    try:
        signing_keys(secret)
    except ValueError:
        raise ImproperlyConfigured(f"{name} starts with whsec_, so Base64 must follow") from None
    return secret


def url(name: str, *schemes: str) -> str:
    """Return a URL with one of these schemes, or "" if the variable is unset."""
    value = text(name)
    _check_url(name, value, schemes)
    return value


def _check_url(name: str, value: str, schemes: Sequence[str]) -> None:
    """Refuse a malformed URL, without quoting it: it may hold a password."""
    try:
        parts = urlsplit(value)
        is_sound = parts.scheme in schemes and parts.port != 0 and value.isascii()
        # Refuse a database's or broker's URL whose password has an unescaped / or #. The real
        # host, after the @, would be taken for part of the path or fragment.
        if "http" not in schemes and re.search("@.*/", parts.path + parts.fragment):
            is_sound = False
    except ValueError:
        is_sound = False
    if value and not is_sound:
        hint = ". In its password, write / ? # @ % as %2F %3F %23 %40 %25" if "@" in value else ""
        raise ImproperlyConfigured(f"{name} must be a URL that starts with {schemes[0]}://{hint}")


def time_zone(name: str) -> str:
    """Return the name of a time zone, by default UTC."""
    value = text(name, "UTC")
    try:
        return ZoneInfo(value).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ImproperlyConfigured(f"{name}: {value!r} is not a zone like Europe/London") from None


def database(
    name: str, home: Path, *, longest_silence: timedelta, is_production: bool = False
) -> dict[str, Any]:
    """Return Django's settings for the PostgreSQL at this URL or, with none, for SQLite in `home`.

    `longest_silence` is how long PostgreSQL lets a transaction stand idle.
    """
    address = text(name)
    if not address:
        # In production a missing variable may be a mistake, so only `migrate` creates the file.
        return embedded_database(make_home(home), may_create=not is_production)
    config = _parse_postgresql_url(name, address)
    # Give up connecting after 10 seconds, and on an unanswered connection after 60,000 ms. One to
    # a machine that has vanished would otherwise hang for a quarter of an hour.
    defaults: dict[str, Any] = {"connect_timeout": 10, "tcp_user_timeout": 60_000}
    options = config.get("OPTIONS", {})
    if "," in str(options.get("host", config["HOST"])):
        # Of several hosts, choose one that takes writes. The first to answer may be a standby.
        defaults["target_session_attrs"] = "read-write"
    config["OPTIONS"] = defaults | options
    if is_production:
        # Leave a mark that this site uses PostgreSQL, in case it later starts without the URL.
        # The folder may be missing or read-only, since a PostgreSQL site can do without it.
        with suppress(OSError):
            (home / POSTGRESQL_MARK).touch(mode=0o600)
    kept_between_requests = {"CONN_MAX_AGE": 60, "CONN_HEALTH_CHECKS": True}
    return kept_between_requests | config | {"LONGEST_SILENCE": longest_silence}


def _parse_postgresql_url(name: str, address: str) -> dict[str, Any]:
    """Return Django's settings for a URL that, as libpq allows, may list several hosts.

    Python's parser knows only one host, so the URL is checked and parsed once for each.
    """
    parts = _AROUND_THE_HOSTS.fullmatch(address)
    urls = [address]
    if parts:
        urls = [parts["before"] + host + parts["after"] for host in parts["hosts"].split(",")]
    configs = []
    for each in urls:
        _check_url(name, each, ("postgresql", "postgres"))
        configs.append(dict(environ.Env.db_url_config(each, engine="telehealth.postgresql")))
    config = configs[0]
    if len(configs) > 1:
        config["HOST"] = ",".join(each["HOST"] for each in configs)
        config["PORT"] = ",".join(str(each["PORT"]) for each in configs)
    return config
