"""The server under many clients, and its first pages in a large programme."""

import itertools
import json
import shutil
import statistics
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path
from uuid import uuid4

from benchmarks.harness import measure
from benchmarks.programme import LAST_DAY
from benchmarks.scale import EARLIER, FOLDER, after_a_usual_night, cluster, nightly, programme
from tests.client import Client
from tests.processes import Site
from tests.servers import Postgres

CLIENTS, MAX_REQUESTS_EACH = 50, 2000
TURNS = 31
LISTS = ("/api/v1/worklist/", "/admin/patients/reading/")
SHELL = ("-m", "telehealth", "shell", "--command")
ONE_TEAM = "Patient.objects.update(team=CareTeam.objects.get(name='team-0'))"
ANALYSE = "from benchmarks.programme import analyse; analyse()"
UNTHROTTLED = {"TELEHEALTH_REQUESTS_PER_MINUTE": "1000000"}


def many_clients(site: Site, start_night: Callable[[], object]) -> str:
    """Each client reads the worklist, posts a reading and reads forecasts, without a pause."""
    token = site.run("add_clinician", "nurse", "--team", "team-0").stdout.strip()
    first_time = datetime.now(UTC) - timedelta(hours=12)
    with site.serve(**UNTHROTTLED) as url, ThreadPoolExecutor(CLIENTS + 1) as pool:
        Client(url, token).call("/api/v1/worklist/")
        night = pool.submit(start_night)

        def work(number: int) -> list[tuple[bool, int, float]]:
            client, patient, seen = (
                Client(url, token),
                f"/api/v1/patients/synthetic-0-{20 * number}/",
                [],
            )
            for turn in itertools.takewhile(
                lambda _: not night.done(), range(MAX_REQUESTS_EACH // 3)
            ):
                at = (first_time + timedelta(seconds=turn)).isoformat()
                reading = json.dumps([{"measured_at": at, "systolic": 125, "diastolic": 80}])
                for path, body in (
                    ("/api/v1/worklist/?limit=25", None),
                    (f"{patient}readings/", reading),
                    (f"{patient}forecasts/", None),
                ):
                    seen.append((bool(body), *client.call(path, body)[:2]))
            return seen

        calls = [call for each in pool.map(work, range(CLIENTS)) for call in each]
        night.result()
    posted = sum(is_post for is_post, _, _ in calls)
    stored = sum(row["source"] == "api" for row in site.export("readings"))
    errors = sum(status not in (200, 201) for _, status, _ in calls)
    cuts = statistics.quantiles([seconds for _, _, seconds in calls], n=20)
    return (
        f"{len(calls)} requests, {errors} errors, {stored} of {posted} readings stored, "
        f"p50 {1000 * cuts[9]:.0f} ms, p95 {1000 * cuts[18]:.0f} ms"
    )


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


def clients() -> None:
    with cluster(2) as site:
        print("50 clients, PostgreSQL and two workers:", many_clients(site, lambda: nightly(site)))
    site = programme(10_000)
    print("50 clients, SQLite:", many_clients(site, lambda: nightly(site)))


PARTS = {part.__name__: part for part in (clients, pages, pages_on_postgresql)}
