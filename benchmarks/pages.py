"""The first pages of a site with 100,000 patients, beside those of one with 1,000."""

import json
import shutil
import statistics
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from uuid import uuid4

from benchmarks.harness import measure
from benchmarks.programme import LAST_DAY
from benchmarks.scale import EARLIER, FOLDER, after_a_usual_night, nightly, programme
from benchmarks.serving import UNTHROTTLED
from tests.client import Client
from tests.processes import Site
from tests.servers import Postgres

TURNS = 15
LISTS = ("/api/v1/worklist/", "/admin/patients/reading/")
SHELL = ("-m", "telehealth", "shell", "--command")
ONE_TEAM = "Patient.objects.update(team=CareTeam.objects.get(name='team-0'))"
ANALYSE = "from benchmarks.programme import analyse; analyse()"


def first_pages(sites: Sequence[Site], paths: Sequence[str]) -> dict[str, list[float]]:
    """By path, each site's median seconds for a steward of the first team. `{patient}` in a path
    is the one who heads the worklist."""
    with ExitStack() as stack:
        clients = []
        for site in sites:
            name = f"steward-{uuid4()}"
            password = site.run("add_steward", name, "--team", "team-0").stdout.strip()
            token = site.run("add_clinician", name, "--team", "team-0").stdout.strip()
            clients.append(Client(stack.enter_context(site.serve(**UNTHROTTLED)), token))
            clients[-1].log_in(name, password)
        patient = json.loads(clients[0].call("/api/v1/worklist/")[2])["results"][0]["patient"]
        times = {}
        for path in paths:
            # In turns, so that a change in the machine's speed meets all sites alike.
            turns = [
                [client.call(path.format(patient=patient)) for client in clients]
                for _ in range(TURNS)
            ]
            if {status for turn in turns for status, _, _ in turn} != {200}:
                raise RuntimeError(f"{path} did not answer 200")
            times[path] = [
                statistics.median(seconds for _, seconds, _ in calls)
                for calls in zip(*turns, strict=True)
            ]
    return times


def pages() -> None:
    small, large = after_a_usual_night(1000)[0], Site(Path(tempfile.mkdtemp(dir=FOLDER)))
    shutil.copytree(small.home, large.home)
    _compare_pages(small, large)


def pages_on_postgresql() -> None:
    with ExitStack() as stack:
        postgres = Postgres()
        stack.callback(postgres.stop)
        small = programme(1000, url := postgres.new_database())
        for day in (EARLIER, LAST_DAY):
            nightly(small, day)
        measure([*SHELL, ANALYSE], small.env)
        _compare_pages(small, Site(Path(tempfile.mkdtemp(dir=FOLDER)), postgres.new_database(url)))


def _compare_pages(small: Site, large: Site) -> None:
    """`large` is a copy of `small`, which is first made a hundred times as large."""

    def compare(team: str, paths: Sequence[str]) -> None:
        for path, (few, many) in first_pages([small, large], paths).items():
            print(f"{path}, {team}: {1000 * few:.0f} ms, then {1000 * many:.0f}: {many / few:.2f}×")

    measure([*SHELL, "from benchmarks.programme import multiply; multiply(100)"], large.env)
    compare("a team of 1,000", ("/review/", "/review/patients/{patient}/", *LISTS))
    measure([*SHELL, f"{ONE_TEAM}; {ANALYSE}"], large.env)
    compare("one team for all", LISTS)


PARTS = {part.__name__: part for part in (pages, pages_on_postgresql)}
