import sqlite3
from pathlib import Path

import pytest
from django.core import checks
from django.db import connection

from tests.servers import free_port

SOUND = {
    "PRODUCTION": True,
    "REQUIRE_MFA": True,
    "WEBHOOK_URL": "https://pager.example/",
    "WEBHOOK_SECRET": "whsec_" + "A" * 32,
    "METRICS_TOKEN": "t" * 24,
}


@pytest.fixture
def warned(settings, tmp_path):
    def names(*, databases=None, **changes):
        for name, value in (SOUND | {"HOME": tmp_path} | changes).items():
            setattr(settings, name, value)
        found = checks.run_checks(
            tags=["security"], include_deployment_checks=True, databases=databases
        )
        ours = [each for each in found if each.id.startswith("telehealth.")]
        return {each.id.partition(".")[2] for each in ours if each.is_serious(checks.WARNING)}

    return names


@pytest.mark.parametrize(
    ("setting", "value", "warning"),
    [
        ("ALLOWED_HOSTS", ["clinic.example", "[::1]"], None),
        ("ALLOWED_HOSTS", ["*"], "hosts"),
        ("ALLOWED_HOSTS", ["https://clinic.example"], "hosts"),
        ("ALLOWED_HOSTS", ["clinic.example:443"], "hosts"),
        ("PRODUCTION", False, "production"),
        ("REQUIRE_MFA", False, "password_alone"),
        ("OIDC_ISSUER", "http://sign-on.example", "sign_on_http"),
        ("METRICS_TOKEN", "short", "metrics_token"),
        ("WEBHOOK_URL", "", "no_webhook"),
        ("WEBHOOK_URL", "http://127.0.0.1/", None),
        ("WEBHOOK_URL", "http://pager.example/", "webhook_http"),
        ("WEBHOOK_URL", "https://me:pw@pager.example/", "webhook_login"),
        ("WEBHOOK_SECRET", "whsec_" + "A" * 28, "webhook_secret"),
        ("WEBHOOK_EVENTS", ("resolved",), "webhook_events"),
        ("CELERY_BROKER_URL", "redis://redis/0", None),
        ("CELERY_BROKER_URL", "redis://cache.example/0", "broker_plain"),
        ("CELERY_BROKER_URL", "rediss://cache.example/0?ssl_cert_reqs=CERT_REQUIRED", None),
        ("CELERY_BROKER_URL", "rediss://cache.example/0?ssl_cert_reqs=none", "broker_certificate"),
        ("CELERY_BROKER_URL", "rediss://cache/0?ssl_check_hostname=False", "broker_certificate"),
    ],
)
def test_each_mistake_has_its_warning(warned, setting, value, warning):
    expected = {warning} - {None}
    if setting == "CELERY_BROKER_URL" and connection.vendor == "sqlite":
        expected.add("broker_sqlite")
    assert warned(**{setting: value}) == expected


def test_sign_on_alone_is_enough(warned):
    assert warned(REQUIRE_MFA=False, OIDC_ISSUER="https://sign-on.example") == set()


def test_a_misspelt_variable(warned, monkeypatch):
    monkeypatch.setenv("TELEHEALTH_TIMEZONE", "Europe/London")
    assert warned() == {"unknown"}


def test_a_backup_that_others_can_read(warned, tmp_path):
    (tmp_path / "backups").mkdir()
    (tmp_path / "backups/old").touch()
    (tmp_path / "backups/old").chmod(0o644)
    assert warned() == {"private"}


def test_a_far_database_whose_certificate_is_not_checked(warned, settings, monkeypatch):
    monkeypatch.setattr(connection, "vendor", "postgresql")
    monkeypatch.setitem(settings.DATABASES["default"], "HOST", "db.example")
    for mode, expected in (("require", {"database_certificate"}), ("verify-full", set())):
        monkeypatch.setitem(settings.DATABASES["default"], "OPTIONS", {"sslmode": mode})
        assert warned() == expected


def test_the_servers_are_asked_when_a_database_is_named(warned, db):
    found = warned(databases=["default"], CELERY_BROKER_URL=f"redis://127.0.0.1:{free_port()}")
    of_postgresql = {"log_min_error_statement", "log_error_verbosity", "fsync"}
    expected = {"broker_sqlite"} if connection.vendor == "sqlite" else of_postgresql
    assert found == {"broker_away", *expected}


@pytest.mark.parametrize(
    ("version", "has_the_bug"),
    [
        ((3, 40, 1), 1),
        ((3, 44, 6), 0),
        ((3, 45, 0), 1),
        ((3, 50, 7), 0),
        ((3, 51, 2), 1),
        ((3, 51, 3), 0),
    ],
)
def test_the_wal_reset_bug(warned, monkeypatch, db, version, has_the_bug):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", version)
    home = Path(connection.settings_dict["NAME"]).parent
    is_at_risk = has_the_bug and connection.vendor == "sqlite"
    assert ("sqlite_wal_reset" in warned(HOME=home)) == is_at_risk
