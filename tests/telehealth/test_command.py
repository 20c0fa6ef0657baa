"""The command as a whole process."""

import json
import re
import signal
import stat
import urllib.request
from datetime import date

import numpy as np
import pytest

from telehealth.demo.cohort import synthetic_rows
from tests.processes import Site

LAST_DAY = date(2025, 6, 30)


def fetch(url, token=""):
    request = urllib.request.Request(url, headers={"Authorization": f"Bearer {token}"})
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
        return response.read().decode()


def test_from_a_file_to_the_worklist(site):
    assert "telehealth migrate" in site.run("nightly", status=1).stderr
    site.run("migrate")
    piped = "patient,measured_at,systolic,diastolic\nZoë,2025-06-30T08:00,190,100\n"
    site.run("import_readings", "/dev/stdin", "--team", "north", stdin=piped)
    site.run("nightly", "--as-of", LAST_DAY)
    token = site.run("add_clinician", "nurse", "--team", "north").stdout.strip()

    with site.serve() as url:
        (row,) = json.loads(fetch(f"{url}/api/v1/worklist/", token))["results"]
        for page in ("/admin/login/", "/api/docs/"):
            assets = re.findall(r'"(/static/[^"]+\.(?:css|js))"', fetch(url + page))
            assert assets
            assert all(fetch(url + asset) for asset in assets)
        busy = site.run("serve", "--bind", url.removeprefix("http://"), status=1)

    assert (row["patient"], row["severity"]) == ("Zoë", "urgent")
    assert "Cannot listen" in busy.stderr
    for path in (site.home, *site.home.iterdir()):
        assert stat.S_IMODE(path.stat().st_mode) & 0o077 == 0


def test_output_ends_quietly_when_its_reader_does(site):
    site.load(synthetic_rows(patients=2, days=30, last_day=LAST_DAY, seed=1))
    for command in ("export readings", "backtest daily --methods mean32"):
        with site.start(*command.split()) as process:
            process.stdout.close()
            assert "BrokenPipeError" not in process.stderr.read()
            assert process.wait() == -signal.SIGPIPE


def test_a_killed_night_resumes_to_the_same_result(site):
    site.env["TELEHEALTH_CHUNK_PATIENTS"] = "10"
    site.load(synthetic_rows(patients=100, days=42, last_day=LAST_DAY, seed=1))
    with site.start("nightly", "--as-of", LAST_DAY, "--processes", 2) as nightly:
        next(line for line in nightly.stderr if re.search(": 2[2-9] of", line))
        nightly.kill()
        # The pipes close when its helper has stopped too.
        nightly.communicate(timeout=120)
    partial = site.export("forecasts")

    resumed = site.run("nightly", "--as-of", LAST_DAY)
    after_resuming = site.export("forecasts"), site.export("flags")
    site.run("nightly", "--as-of", LAST_DAY, "--processes", 1)

    assert ": 0 of" not in resumed.stderr
    assert 0 < len(partial) < len(after_resuming[0])
    assert after_resuming == (site.export("forecasts"), site.export("flags"))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("DATABASE_URL", "mysql://user:secret@127.0.0.1/db"),
        ("TELEHEALTH_TIME_ZONE", "Mars/Olympus"),
        ("TELEHEALTH_HOME", "/dev/null/home"),
        ("TELEHEALTH_TOKEN_DAYS", "soon"),
        ("TELEHEALTH_WEBHOOK_URL", "file:///secret"),
        ("TELEHEALTH_WEBHOOK_SECRET", "whsec_secret!not-Base64"),
        ("TELEHEALTH_WEBHOOK_EVENTS", "raised,closed"),
    ],
)
def test_a_bad_setting_is_named(site, receiver, name, value):
    site.env |= {"TELEHEALTH_WEBHOOK_URL": receiver.url, "TELEHEALTH_WEBHOOK_SECRET": "s"}
    said = site.run("nightly", status=1, **{name: value}).stderr
    assert name in said
    assert "secret" not in said


def test_the_demo_serves_a_synthetic_worklist_from_a_database_of_its_own(site):
    site.run("migrate")
    with site.start("demo", "--bind", "127.0.0.1:0") as demo:
        printed = ""
        for line in demo.stdout:
            printed += line
            if curl := re.match(r"curl -H 'Authorization: Bearer (\w+)' (\S+)", line):
                break
        rows = json.loads(fetch(curl[2], curl[1]))["results"]
        live = json.loads(fetch(curl[2].replace("worklist", "live"), curl[1]))["results"]

    assert "Worklist (synthetic patients)" in printed
    assert rows[0]["severity"] == "urgent"
    assert all(row["patient"] in printed and "synthetic" in row["patient"] for row in rows)
    assert [row["state"] for row in live[:2]] == ["urgent", "lost"]
    assert site.export("readings") == []
    kept = Site(site.folder)
    kept.env["TELEHEALTH_HOME"] = str(site.home / "demo")
    kinds = [flag["kind"] for flag in kept.export("flags")]
    assert {"severe_high", "low", "sustained_high", "predicted_high", "beat_deviation"} <= set(
        kinds
    )
    assert {"heat", "sensor_lost"} <= set(kinds)


def test_the_synthetic_cohort_is_seeded_and_varies_like_a_real_one():
    def cohort():
        return list(synthetic_rows(patients=40, days=180, last_day=LAST_DAY, seed=1))

    days = {}
    for row in cohort():
        days.setdefault((row.patient, row.measured_at.toordinal()), []).append(row.values.systolic)
    changes = [
        np.mean(values) - np.mean(days[patient, day - 2])
        for (patient, day), values in days.items()
        if (patient, day - 2) in days
    ]
    assert cohort() == cohort()
    assert 6 < np.std(changes) / np.sqrt(2) < 8
    assert 0.7 < len(days) / (40 * 180) < 0.9
