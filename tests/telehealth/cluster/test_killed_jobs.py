"""Real processes take up a job that was killed, with nobody asking them to."""

from contextlib import ExitStack

import requests

from tests.processes import Site
from tests.servers import wait_until

ROWS = 300
# It dies inside its second step, after the rows are written and before they are committed.
KILLED_IMPORT = """
import itertools, os, signal
from django.core.management import call_command
from patients import steps
from patients.ingest import storing

pid, steps.STEP_ROWS = os.getpid(), 20
calls, store = itertools.count(1), storing.store_days
storing.store_days = lambda days: store(days) if next(calls) < 2 else os.kill(pid, signal.SIGKILL)
call_command("import_readings", "ada.csv", "--team", "west")
"""
TABLE = "patient,measured_at,systolic\n" + "".join(
    f"ada,2025-01-{1 + row // 24:02}T{row % 24:02}:00Z,120\n" for row in range(ROWS)
)


def kill_an_import_then_upload_in_the_background(site, *commands):
    (site.folder / "ada.csv").write_text(TABLE)
    with site.start("shell", "--command", KILLED_IMPORT) as killed:
        assert killed.wait() == -9
    site.run("add_steward", "steward", "--team", "west")
    token = site.run("add_clinician", "steward", "--team", "west").stdout.strip()
    with site.serve() as url, requests.Session() as api, ExitStack() as stack:
        for command in commands:
            stack.enter_context(site.start(*command))
        api.headers.update({"Authorization": f"Bearer {token}", "Prefer": "respond-async"})

        def ended(address):
            wait_until(lambda: api.get(url + address).json()["finished_at"])
            return api.get(url + address).json()["report"]

        (job,) = api.get(f"{url}/api/v1/jobs/").json()["results"]
        resumed = ended(f"/api/v1/jobs/{job['id']}/")
        again = api.post(f"{url}/api/v1/imports/", files={"file": ("again.csv", TABLE)})
        assert (resumed["status"], resumed["new"]) == ("stored", ROWS)
        assert ended(again.headers["Location"])["known"] == ROWS


def test_the_server_alone_does_it(tmp_path):
    site = Site(tmp_path)
    site.env["TELEHEALTH_TICK_SECONDS"] = "1"
    site.migrate()
    kill_an_import_then_upload_in_the_background(site)


def test_beat_and_a_worker_do_it(cluster):
    kill_an_import_then_upload_in_the_background(cluster, ["worker", "--processes", "1"], ["beat"])
