"""deploy/telehealth reads the settings as systemd does, and production makes no empty database."""

import json
import os
import subprocess
import sys

import pytest

from tests import ROOT
from tests.processes import Site
from tests.telehealth.test_health import PRODUCTION

# Each line of an EnvironmentFile, and the value that systemd.exec(5) gives it.
LINES = {
    "A=postgresql://db/x?sslmode=require&sslrootcert=/a": "postgresql://db/x?sslmode=require&sslrootcert=/a",
    "B=a.example, b.example": "a.example, b.example",
    "C=$(touch ran) `touch ran` $HOME; # kept": "$(touch ran) `touch ran` $HOME; # kept",
    "  D =  padded \t": "padded",
    'E="a \\"b\\" \\$c \\d "': 'a "b" $c \\d ',
    "F='as \\ it\nstands'": "as \\ it\nstands",
    "G=one \\\ntwo": "one two",
    "H=it's \"bare\"": "it's \"bare\"",
    "# I=comment\n; I=comment\nno equals sign\nI=": "",
    "J=first\nJ=Muñoz\r": "Muñoz",
    "K='a' \"b\"c\\ ": "abc ",
}  # fmt: skip


def run_wrapper(folder, settings, *arguments):
    """Run the shipped script with other paths, and a program that prints what it was given."""
    (folder / "settings").write_text(settings)
    program = folder / "program"
    program.write_text(
        f"#!{sys.executable}\nimport json, os, sys\n"
        "print(json.dumps([dict(os.environ), sys.argv[1:], sys.stdin.read()]))"
    )
    program.chmod(0o700)
    script = (ROOT / "deploy/telehealth").read_text()
    as_the_sites_user = "setpriv --reuid telehealth --regid telehealth --init-groups "
    script = script.replace("/etc/telehealth.env", str(folder / "settings"))
    script = script.replace(f"{as_the_sites_user}/opt/telehealth/bin/telehealth", str(program))
    assert str(program) in script
    done = subprocess.run(
        ["sh", "-c", script, "telehealth", *arguments],
        env={"PATH": os.environ["PATH"]},
        cwd=folder,
        input="typed",
        capture_output=True,
        text=True,
        check=True,
    )
    return json.loads(done.stdout)


def test_the_settings_are_read_as_systemd_reads_them(tmp_path):
    variables, arguments, typed = run_wrapper(tmp_path, "\n".join(LINES), "export", "two words")

    assert [variables.get(name) for name in "ABCDEFGHIJK"] == list(LINES.values())
    assert (arguments, typed) == (["export", "two words"], "typed")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("command", ["nightly", "backup"])
def test_production_without_its_database_does_not_succeed_on_an_empty_one(tmp_path, command):
    site = Site(tmp_path)
    assert "DATABASE_URL is not set" in site.run(command, status=1, **PRODUCTION).stderr
    assert not list(site.home.iterdir())

    site.migrate()
    assert "no user and no patient" in site.run(command, status=1, **PRODUCTION).stderr


def test_a_site_that_has_used_postgresql_is_not_migrated_into_sqlite(tmp_path):
    site = Site(tmp_path)
    site.home.mkdir()
    # This command connects to nothing.
    site.run("diffsettings", **PRODUCTION, DATABASE_URL="postgresql://127.0.0.1:1/telehealth")
    assert "has used PostgreSQL" in site.run("migrate", status=1, **PRODUCTION).stderr
    assert not (site.home / "telehealth.sqlite3").exists()


def test_a_production_site_that_really_uses_sqlite_goes_on(tmp_path):
    site = Site(tmp_path)
    site.migrate()
    site.run("add_gateway", "hub", "--team", "north")
    (site.home / "uses-postgresql").touch()
    site.run("migrate", **PRODUCTION)
    site.run("backup", **PRODUCTION)
