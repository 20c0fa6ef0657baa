"""Requests to `telehealth serve`, beside version 0.3.0 and a bare view."""

import itertools
import json
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from benchmarks.harness import ROOT, released_python
from benchmarks.programme import LAST_DAY, pressures
from benchmarks.scale import EARLIER, FOLDER, load_programme
from tests.client import Client
from tests.processes import Site
from tests.servers import Postgres, Redis

TURNS, SLOW_TURNS, DAYS_OF_READINGS = 100, 9, 70
CLIENTS, PATIENTS_IN_THE_NIGHT, LONGEST_LOAD_SECONDS = 50, 10_000, 30
UNTHROTTLED = {"TELEHEALTH_REQUESTS_PER_MINUTE": "1000000"}
CALM, URGENT = {"systolic": 122, "diastolic": 78}, {"systolic": 205, "diastolic": 125}


def requests() -> None:
    with bare_view() as bare:
        _time_requests("SQLite", bare, lambda: None)
        with _postgres() as postgres:
            _time_requests("PostgreSQL", bare, postgres.new_database)


def _time_requests(database: str, bare: Client, new_database: Callable[[], str | None]) -> None:
    def post(first_patient: int, values: dict[str, int]) -> Callable[[int], tuple[str, str]]:
        return lambda turn: (
            f"patients/p{first_patient + turn}/readings/",
            json.dumps([{"measured_at": datetime.now(UTC).isoformat(), **values}]),
        )

    # No patient is asked for twice, so no cache could help.
    works = (
        ("the worklist's first 50", TURNS, lambda _: ["worklist/?limit=50"]),
        ("a chart", SLOW_TURNS, lambda turn: [f"patients/p{turn}/chart/"]),
        ("a chart as PNG", SLOW_TURNS, lambda turn: [f"patients/p{99 - turn}/chart/?format=png"]),
        ("a calm reading", TURNS, post(0, CALM)),
        ("an urgent reading", TURNS, post(500, URGENT)),
    )
    sites = [_site(python, new_database()) for python in (sys.executable, released_python())]
    with ThreadPoolExecutor() as pool, ExitStack() as stack:
        tokens = list(pool.map(_fill, sites))
        urls = [stack.enter_context(site.serve(**UNTHROTTLED)) for site in sites]
        clients = list(map(Client, urls, tokens))
        for name, turns, request in works:
            seconds = []
            # In turns, so that a change in the machine's speed meets all alike.
            for turn in range(turns):
                path, *body = request(turn)
                own = [_seconds(client, f"/api/v1/{path}", *body) for client in clients]
                seconds.append([*own, _seconds(bare, "/")])
            ours, released, least = 1000 * np.median(seconds, axis=0)
            print(
                f"{database}, {name}: {ours:.1f} ms. 0.3.0 {released:.1f} ms: "
                f"{ours / released:.2f} times as long. A bare view {least:.2f} ms: "
                f"{ours / least:.1f} times as long (goal 6)"
            )
        _time_one_post_for_all(database, sites[0], clients[0])


def _time_one_post_for_all(database: str, site: Site, client: Client) -> None:
    def rows() -> list[dict[str, object]]:
        at = datetime.now(UTC).isoformat()
        return [{"patient": f"p{number}", "measured_at": at, **CALM} for number in range(1000)]

    seconds, file = [], site.folder / "now.csv"
    for _ in range(3):
        posted = _seconds(client, "/api/v1/readings/", json.dumps(rows()))
        lines = ["patient,measured_at,systolic,diastolic"]
        lines += [",".join(map(str, row.values())) for row in rows()]
        file.write_text("\n".join(lines))
        start = time.perf_counter()
        site.run("import_readings", file)
        seconds.append([posted, time.perf_counter() - start])
    posted, imported = np.median(seconds, axis=0)
    print(
        f"{database}, a reading each for 1,000 patients: one POST {posted:.2f} s. "
        f"`import_readings` {imported:.2f} s: {imported / posted:.1f} times as fast (needs 1)"
    )


def _fill(site: Site) -> str:
    """Import 1,000 synthetic patients up to yesterday, run that night, and return a token."""
    systolic, diastolic = (each[:, -DAYS_OF_READINGS:] for each in next(pressures(1000)))
    first_day = datetime.now(UTC).date() - timedelta(DAYS_OF_READINGS)
    with (site.folder / "readings.csv").open("w") as file:
        print("patient,measured_at,systolic,diastolic", file=file)
        for patient, day in np.argwhere(~np.isnan(systolic)).tolist():
            values = f"{systolic[patient, day]:.0f},{diastolic[patient, day]:.0f}"
            print(f"p{patient},{first_day + timedelta(day)}T08:00Z,{values}", file=file)
    site.run("migrate")
    site.run("import_readings", "readings.csv", "--team", "north")
    site.run("nightly")
    return site.run("add_clinician", "nurse", "--team", "north").stdout.strip()


def clients() -> None:
    ours, released = map(_clients_during_a_night, (sys.executable, released_python()))
    print(f"{CLIENTS} clients: p50 is {ours / released:.2f} of 0.3.0's")


def _clients_during_a_night(python: str) -> float:
    with _postgres() as postgres, ExitStack() as stack:
        site, redis = _site(python, postgres.new_database()), Redis()
        stack.callback(redis.kill)
        load_programme(site, PATIENTS_IN_THE_NIGHT)
        site.env["CELERY_BROKER_URL"] = redis.url
        for _ in range(2):
            stack.enter_context(site.start("worker", "--processes", "1"))
        site.run("nightly", "--as-of", EARLIER)
        return many_clients(site, "today" if python == sys.executable else "0.3.0")


def many_clients(site: Site, label: str) -> float:
    """While a night runs, each client reads the worklist, posts a reading and reads forecasts,
    without a pause. Return the median seconds."""
    token = site.run("add_clinician", "nurse", "--team", "team-0").stdout.strip()
    first_time = datetime.now(UTC) - timedelta(hours=12)
    with site.serve(**UNTHROTTLED) as url, ThreadPoolExecutor(CLIENTS + 1) as pool:
        list(pool.map(lambda _: Client(url, token).call("/api/v1/worklist/"), range(16)))
        night = pool.submit(site.run, "nightly", "--as-of", LAST_DAY)
        deadline = time.monotonic() + LONGEST_LOAD_SECONDS

        def work(number: int) -> Iterator[tuple[bool, int, float]]:
            client, patient = Client(url, token), f"/api/v1/patients/synthetic-0-{20 * number}/"
            for turn in itertools.count():
                if night.done() or time.monotonic() > deadline:
                    return
                at = (first_time + timedelta(seconds=turn)).isoformat()
                for path, body in (
                    ("/api/v1/worklist/?limit=25", None),
                    (f"{patient}readings/", json.dumps([{"measured_at": at, **CALM}])),
                    (f"{patient}forecasts/", None),
                ):
                    yield (bool(body), *client.call(path, body)[:2])

        calls = [call for own in pool.map(list, map(work, range(CLIENTS))) for call in own]
        night.result()
    posted = sum(is_post for is_post, _, _ in calls)
    stored = sum(row["source"] == "api" for row in site.export("readings"))
    errors = sum(status not in (200, 201) for _, status, _ in calls)
    cuts = statistics.quantiles([seconds for _, _, seconds in calls], n=20)
    print(
        f"{CLIENTS} clients, {label}: {len(calls)} requests, {errors} errors, {stored} of {posted} "
        f"readings stored, p50 {1000 * cuts[9]:.0f} ms, p95 {1000 * cuts[18]:.0f} ms"
    )
    return cuts[9]


@contextmanager
def bare_view() -> Iterator[Client]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        options = "--workers 2 --threads 4 --log-level warning --no-control-socket"
        bind = f"--bind=fd://{listener.fileno()}"
        server = subprocess.Popen(
            [sys.executable, "-m", "gunicorn", *options.split(), bind, "benchmarks.bare"],
            cwd=ROOT,
            env=os.environ | {"DJANGO_SETTINGS_MODULE": "benchmarks.bare"},
            pass_fds=[listener.fileno()],
        )
        try:
            yield Client(f"http://127.0.0.1:{listener.getsockname()[1]}", "")
        finally:
            server.terminate()
            server.wait()


@contextmanager
def _postgres() -> Iterator[Postgres]:
    postgres = Postgres(durable=True)
    try:
        yield postgres
    finally:
        postgres.stop()


def _site(python: str, database_url: str | None) -> Site:
    return Site(Path(tempfile.mkdtemp(dir=FOLDER)), database_url, python)


def _seconds(client: Client, path: str, body: str | None = None) -> float:
    status, seconds, _ = client.call(path, body)
    if status != (201 if body else 200):
        raise RuntimeError(f"{path} answered {status}")
    return seconds


PARTS = {part.__name__: part for part in (requests, clients)}
