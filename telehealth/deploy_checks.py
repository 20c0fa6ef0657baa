"""Add this project's checks to `telehealth check --deploy`.

A warning is a setting that is wrong or unsafe. A note is something that a site may do without.
"""

import difflib
import os
import sqlite3
import stat
from collections.abc import Iterator, Sequence
from ipaddress import ip_address
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit

from django.conf import settings
from django.core import checks
from django.db import DatabaseError, connection
from django.db.migrations.executor import MigrationExecutor

from patients.db.outages import why_unwritable
from patients.flags.webhooks import signing_keys
from telehealth import environment
from telehealth.home import DATABASE_FILE

Messages = Iterator[checks.CheckMessage]
# The least that the Standard Webhooks specification allows.
MIN_SECRET_BYTES = 24
# SQLite mended a bug in its write-ahead log (WAL) in this version, and in two older series.
_WAL_RESET_FIXED = (3, 51, 3)
_WAL_RESET_BACKPORTS = ((3, 44, 6), (3, 50, 7))


def check_deployment(*, databases: Sequence[str] | None = None, **options: Any) -> list[Any]:
    """Run all the checks. Like Django's, they connect to servers only when given `--database`."""
    found = [*_site(), *_logins(), *_files(), *_webhooks(), *_broker(), *_database()]
    return [*found, *_live_database(), *_live_broker()] if databases else found


def _warning(name: str, what: str, hint: str) -> checks.CheckMessage:
    return checks.Warning(what, hint, id=f"telehealth.{name}")


def _note(name: str, what: str, hint: str) -> checks.CheckMessage:
    return checks.Info(what, hint, id=f"telehealth.{name}")


def _site() -> Messages:
    """Check the host names, the metrics token, and for misspelt variables."""
    if not settings.PRODUCTION:
        yield _warning("production", "HTTPS is not required.", "Set TELEHEALTH_PRODUCTION=1.")
    for host in settings.ALLOWED_HOSTS:
        # A colon means a port or a scheme, except in an IPv6 address such as [::1].
        if host == "*" or "/" in host or (":" in host and not host.endswith("]")):
            yield _warning(
                "hosts",
                f"TELEHEALTH_ALLOWED_HOSTS has {host!r}, which is not a host's name.",
                "Name each host, with no scheme or port.",
            )
    for name in sorted(set(os.environ) - environment.NAMES_READ):
        if name.startswith("TELEHEALTH_"):
            close = difflib.get_close_matches(name, environment.NAMES_READ, 1, 0.8)
            hint = f"Did you mean {close[0]}?" if close else "docs/operator/settings.md lists them."
            yield _warning("unknown", f"{name} is set, but is no setting.", hint)
    if not environment.text("TELEHEALTH_TIME_ZONE"):
        yield _note("zone", "New patients' days are those of UTC.", "Set TELEHEALTH_TIME_ZONE.")
    if not settings.METRICS_TOKEN:
        yield _note(
            "metrics", "No monitor can see that a night failed.", "Set TELEHEALTH_METRICS_TOKEN."
        )
    elif len(settings.METRICS_TOKEN) < MIN_SECRET_BYTES:
        yield _warning(
            "metrics_token",
            "TELEHEALTH_METRICS_TOKEN is short enough to guess.",
            "Take one from `openssl rand -hex 24`.",
        )


def _logins() -> Messages:
    """Check how people prove who they are."""
    issuer = urlsplit(settings.OIDC_ISSUER)
    if issuer.scheme == "http" and not _is_loopback(issuer.hostname):
        yield _warning("sign_on_http", "TELEHEALTH_OIDC_ISSUER is not encrypted.", "Use https://.")
    if settings.REQUIRE_MFA or not settings.PRODUCTION:
        return
    if settings.OIDC_ISSUER:
        yield _note(
            "password_accounts",
            "An account that is not tied to sign-on opens with a password alone.",
            "Set TELEHEALTH_REQUIRE_MFA=1 as well.",
        )
    else:
        yield _warning(
            "password_alone",
            "A password alone opens the site: it has neither single sign-on nor a second factor.",
            "Set TELEHEALTH_OIDC_ISSUER or TELEHEALTH_REQUIRE_MFA=1.",
        )


def _files() -> Messages:
    """Check that no other user can read the database, the secret key or the backups."""
    home = settings.HOME
    if not (hasattr(os, "getuid") and os.access(home, os.R_OK | os.X_OK)):
        return
    for path in (home, home / DATABASE_FILE, home / "secret_key", *home.glob("backups/*")):
        if path.exists() and path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO):
            yield _warning("private", f"Other users have access to {path}.", "Run chmod go= on it.")


def _webhooks() -> Messages:
    """Check that an urgent flag pages somebody, over TLS and with a strong secret."""
    if not settings.WEBHOOK_URL:
        # A secret shows that somebody meant to be paged.
        say = _warning if settings.WEBHOOK_SECRET else _note
        yield say("no_webhook", "An urgent flag pages nobody.", "Set TELEHEALTH_WEBHOOK_URL.")
        return
    url = urlsplit(settings.WEBHOOK_URL)
    if url.scheme == "http" and not _is_loopback(url.hostname):
        yield _warning("webhook_http", "TELEHEALTH_WEBHOOK_URL is not encrypted.", "Use https://.")
    if "@" in url.netloc:
        yield _warning(
            "webhook_login",
            "TELEHEALTH_WEBHOOK_URL has a user name, which is not sent.",
            "Have the receiver check the signature instead.",
        )
    if min(map(len, signing_keys(settings.WEBHOOK_SECRET))) < MIN_SECRET_BYTES:
        yield _warning(
            "webhook_secret",
            "TELEHEALTH_WEBHOOK_SECRET is short enough to guess.",
            "Use whsec_ and the output of `openssl rand -base64 32`.",
        )
    missing = [each for each in ("raised", "worsened") if each not in settings.WEBHOOK_EVENTS]
    if missing:
        yield _warning(
            "webhook_events",
            f"An urgent flag pages nobody when it is {' or '.join(missing)}.",
            "TELEHEALTH_WEBHOOK_EVENTS replaces the default events: list them too.",
        )


def _broker() -> Messages:
    """Check that Redis is reached over verified TLS, and is not used with SQLite."""
    url = urlsplit(settings.CELERY_BROKER_URL)
    if url.scheme and connection.vendor == "sqlite":
        yield _warning(
            "broker_sqlite",
            "Workers are used with SQLite, which no other machine or container shares.",
            "Set DATABASE_URL, or unset CELERY_BROKER_URL.",
        )
    if url.scheme == "redis" and not _is_near(url.hostname):
        yield _warning("broker_plain", "CELERY_BROKER_URL is not encrypted.", "Use rediss://.")
    options = {name: values[-1].lower() for name, values in parse_qs(url.query).items()}
    is_required = options.get("ssl_cert_reqs", "required").endswith("required")
    if not is_required or options.get("ssl_check_hostname") == "false":
        yield _warning(
            "broker_certificate",
            "CELERY_BROKER_URL turns off the check of Redis's certificate.",
            "Name your own authority instead, with ?ssl_ca_certs=FILE.",
        )


def _database() -> Messages:
    """Check SQLite's version, or that a distant PostgreSQL's certificate is verified."""
    config = settings.DATABASES["default"]
    if connection.vendor == "sqlite":
        yield _note(
            "sqlite",
            "The database is SQLite, which takes one writer at a time.",
            "See DATABASE_URL.",
        )
        yield from _wal_reset_bug(Path(str(config["NAME"])))
        return
    options: Any = config["OPTIONS"]
    mode = options.get("sslmode", os.environ.get("PGSSLMODE"))
    hosts = str(options.get("host", config["HOST"])).split(",")
    if mode != "verify-full" and not all(map(_is_near, hosts)):
        yield _warning(
            "database_certificate",
            "DATABASE_URL leads to another machine, whose certificate is not checked.",
            "Add ?sslmode=verify-full, and sslrootcert=FILE for its authority.",
        )


def _wal_reset_bug(database: Path) -> Messages:
    """Check for SQLite's WAL-reset bug, which needs a checkpoint and a commit at one instant."""
    version = sqlite3.sqlite_version_info
    has_backport = any(
        version[:2] == fixed[:2] and version >= fixed for fixed in _WAL_RESET_BACKPORTS
    )
    if version >= _WAL_RESET_FIXED or has_backport:
        return
    # It is a warning once a production site has data at stake.
    is_at_stake = settings.PRODUCTION and database.parent == settings.HOME and database.exists()
    say = _warning if is_at_stake else _note
    yield say(
        "sqlite_wal_reset",
        f"SQLite {sqlite3.sqlite_version} has the WAL-reset bug: rarely, a checkpoint that races "
        "with a commit loses it and damages the database.",
        "Use a Python with SQLite 3.51.3 or later (or 3.44.6 or 3.50.7), or PostgreSQL.",
    )


def _live_database() -> Messages:
    """Ask the database whether it is migrated, takes writes, and keeps data out of its log."""
    try:
        executor = MigrationExecutor(connection)
    except DatabaseError as error:
        yield _warning("database_away", "The database does not answer.", str(error))
        return
    if executor.migration_plan(executor.loader.graph.leaf_nodes()):
        yield _warning("migrate", "The database is out of date.", "Run `telehealth migrate`.")
    cause = why_unwritable()
    if cause:
        yield _warning("database_unwritable", "No reading can be stored.", cause)
    if connection.vendor != "postgresql":
        return
    leak = "can write patients' data to its log"
    # For each setting of PostgreSQL: the risk, and then the values that avoid it.
    wanted = {
        "log_min_error_statement": (leak, "panic"),
        "log_error_verbosity": (leak, "terse"),
        "log_statement": (leak, "none", "ddl"),
        "log_min_duration_statement": (leak, "-1"),
        "fsync": ("can lose readings that it has accepted", "on"),
        "server_encoding": ("cannot hold every name", "UTF8"),
    }
    with connection.cursor() as cursor:
        for name, (risk, *good) in wanted.items():
            cursor.execute("SELECT current_setting(%s)", [name])
            value = cursor.fetchone()[0]
            if value not in good:
                yield _warning(
                    name, f"With {name} = {value}, PostgreSQL {risk}.", f"Use {good[0]}."
                )


def _live_broker() -> Messages:
    """Check that Redis answers."""
    if settings.CELERY_BROKER_URL:
        # Slow to load, and every command loads the checks.
        from forecasting.nightly.broker import why_unreachable

        why = why_unreachable(settings.CELERY_BROKER_URL)
        if why:
            yield _warning("broker_away", "Redis does not answer.", why)


def _is_loopback(host: str | None) -> bool:
    try:
        return ip_address(host or "").is_loopback
    except ValueError:
        return host == "localhost"


def _is_near(host: str | None) -> bool:
    """Return whether the host is this machine, or a container's bare name on a private network."""
    if not host:
        return True
    is_unix_socket = host.startswith("/")
    is_bare_name = "." not in host and ":" not in host
    return _is_loopback(host) or is_unix_socket or is_bare_name
