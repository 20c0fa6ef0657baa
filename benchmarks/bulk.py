"""How long an urgent reading waits during an import, an undo, a merge or an erasure.

BENCHMARK_ROWS sets the size, for a trial.
"""

import itertools
import json
import os
import re
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
import requests

from benchmarks.importing import write_rows
from tests.processes import Site
from tests.servers import Postgres

ROWS = int(os.environ.get("BENCHMARK_ROWS", 500_000))
TARGET_SECONDS = 2
# The limits in telehealth/fhir/receiving.py, which cannot be imported without a site.
LARGEST_BATCH, LARGEST_TRANSACTION = 10_000, 250
BYSTANDERS = 500
PAUSE_SECONDS = 0.2
# Of the posts, every tenth is for the very patient whom the job changes.
OWN_TURN = 10
SETTINGS = {"TELEHEALTH_REQUESTS_PER_MINUTE": "1000000", "TELEHEALTH_TICK_SECONDS": "5"}


class Steward:
    """Uses the API and the admin of a running site."""

    def __init__(self, site: Site, url: str) -> None:
        password = site.run("add_steward", "steward", "--team", "north").stdout.strip()
        token = site.run("add_clinician", "steward", "--team", "north").stdout.strip()
        self.url, self._token = url, {"Authorization": f"Bearer {token}"}
        self._admin, self._sent = requests.Session(), itertools.count()
        self.submit("login/", username="steward", password=password)

    def api(self, method: str, path: str, **options: object) -> requests.Response:
        return requests.request(method, f"{self.url}/api/v1/{path}", headers=self._token, **options)

    def submit(self, path: str, **answers: object) -> str:
        """Return where the admin then leads."""
        self._admin.get(f"{self.url}/admin/login/", allow_redirects=False)
        answers |= {"answered": 1, "csrfmiddlewaretoken": self._admin.cookies["csrftoken"]}
        answer = self._admin.post(f"{self.url}/admin/{path}", answers, allow_redirects=False)
        if answer.status_code != 302:
            sys.exit(f"{path} answered {answer.status_code}")
        return answer.headers["Location"]

    def upload(self, file: Path, **options: str) -> int:
        with file.open("rb") as opened:
            answer = self.api(
                "POST", "imports/", files={"file": opened}, data={"team": "north"} | options
            )
        if answer.status_code != 201:
            sys.exit(answer.text)
        return answer.json()["id"]

    def send_bundle(self, body: bytes) -> None:
        headers = self._token | {"Content-Type": "application/fhir+json"}
        answer = requests.post(f"{self.url}/fhir/", body, headers=headers)
        entries = answer.json().get("entry", ())
        if {each["response"]["status"] for each in entries} != {"201 Created"}:
            sys.exit(answer.text[:1000])

    def undo(self, report: int, **options: object) -> str:
        chosen = {"action": "undo", "_selected_action": report, "reason": "a trial"}
        return self.submit("patients/import/", **chosen, **options)

    def act_on_all(self, action: str, **filters: str) -> str:
        chosen = {"action": f"{action}_readings", "select_across": 1, "_selected_action": 1}
        return self.submit(f"patients/reading/?{urlencode(filters)}", reason="a trial", **chosen)

    def number_of(self, patient: str) -> str:
        found = self._admin.get(f"{self.url}/admin/patients/patient/?identifier={patient}").text
        return re.findall(r"/patient/(\d+)/change/", found)[0]

    def follow(self, page: str) -> None:
        """Wait for the job that this page of the admin shows."""
        path = f"jobs/{page.split('/')[-3]}/"
        while (job := self.api("GET", path).json())["status"] != "done":
            if job["status"] == "failed":
                sys.exit(job["message"])
            time.sleep(PAUSE_SECONDS)

    def send_urgent(self, patient: str) -> tuple[float, str]:
        """Return the seconds until the answer, and what came of it. A nurse then deals with it."""
        now = datetime.now(UTC)
        # The same values at about the same time would count as a copy of one that was dealt with.
        high, low = divmod(next(self._sent) % 2500, 50)
        reading = {"measured_at": now.isoformat(), "systolic": 200 + high, "diastolic": 80 + low}
        start = time.perf_counter()
        status = self.api("POST", f"patients/{patient}/readings/", json=[reading]).status_code
        seconds = time.perf_counter() - start
        if status != 201:
            return seconds, "erased" if status == 404 else "failed"
        for flag in self.api("GET", "flags/", params={"patient": patient, "status": "open"}).json()[
            "results"
        ]:
            shown = flag["evidence"].get("readings", ())
            if now in (datetime.fromisoformat(each["measured_at"]) for each in shown):
                self.api("POST", f"flags/{flag['id']}/resolve/", json={"outcome": "treated"})
                return seconds, "flagged"
        return seconds, "failed"


def watch(title: str, steward: Steward, patient: str, job: Callable[[], object]) -> object:
    """Do the job while urgent readings are posted one after another, and print the worst."""
    posts, probes, start = [], [], time.perf_counter()
    with ThreadPoolExecutor(2) as pool:
        work = pool.submit(job)

        def probe() -> None:
            while not work.done():
                probes.append(requests.get(f"{steward.url}/healthz").elapsed.total_seconds())
                time.sleep(PAUSE_SECONDS)

        probing = pool.submit(probe)
        for turn in itertools.takewhile(lambda turn: not (turn and work.done()), itertools.count()):
            is_own = turn % OWN_TURN == 2
            posts.append(steward.send_urgent(patient if is_own else f"b{turn % BYSTANDERS}"))
            time.sleep(PAUSE_SECONDS)
        probing.result()
    seconds = sorted(each for each, _ in posts)
    failed = sum(outcome == "failed" for _, outcome in posts)
    print(
        f"  {title:<44}{time.perf_counter() - start:6.1f} s. {len(posts):3} urgent posts, {failed} "
        f"not flagged: median {seconds[len(seconds) // 2]:.2f} s, worst {seconds[-1]:.2f} s "
        f"(target {TARGET_SECONDS} s). /healthz: worst {max(probes, default=0):.2f} s"
    )
    return work.result()


@contextmanager
def clinic(database_url: str | None = None) -> Iterator[tuple[Site, Steward]]:
    with tempfile.TemporaryDirectory() as folder:
        site = Site(Path(folder), database_url)
        site.migrate()
        with site.serve(**SETTINGS) as url:
            steward = Steward(site, url)
            names = [*(f"b{n}" for n in range(BYSTANDERS)), "p0", "twin", "kept"]
            rows = (f"{name},2024-01-01T08:00Z,120\n" for name in names)
            (file := site.folder / "enrolled.csv").write_text(
                "patient,time,systolic\n" + "".join(rows)
            )
            steward.upload(file)
            # Each of the server's processes loads its routes at its first request.
            with ThreadPoolExecutor(8) as pool:
                list(pool.map(steward.send_urgent, names[:16]))
            yield site, steward


def write_one_patient(path: Path, patient: str, count: int, *, every: int = 1) -> Path:
    """A calm reading each minute, up to an hour ago."""
    last = np.datetime64(datetime.now(UTC).replace(tzinfo=None) - timedelta(hours=1), "m")
    minutes = last.astype(int) - np.arange(count)[::-1]
    minutes = minutes[minutes % every == 0]
    times = minutes.astype("datetime64[m]").astype("datetime64[s]").astype(str)
    rows = (
        f"{patient},{at}Z,{110 + n % 23},{70 + n % 11}\n"
        for at, n in zip(times, minutes.tolist(), strict=True)
    )
    path.write_text("patient,measured_at,systolic,diastolic\n" + "".join(rows))
    return path


def many_patients(site: Site, steward: Steward, rows: int) -> None:
    write_rows(file := site.folder / "many.csv", rows, "time")
    report = watch(
        f"Upload, {rows:,} rows of many patients", steward, "p0", lambda: steward.upload(file)
    )
    for action in ("exclude", "restore"):
        act = partial(steward.act_on_all, action, source="file")
        watch(f"{action.title()} them all in the admin", steward, "p0", act)
    watch("Its undo", steward, "p0", lambda: steward.undo(report))


def one_patient(site: Site, steward: Steward) -> None:
    """A tenth of the duplicate's readings are also in the record that is kept."""
    file = write_one_patient(site.folder / "one.csv", "twin", ROWS)
    steward.upload(write_one_patient(site.folder / "kept.csv", "kept", ROWS, every=10))
    twin, kept = map(steward.number_of, ("twin", "kept"))
    merge = {"reason": "twice", "confirmation": "twin"}

    def in_background(title: str, patient: str, ask: Callable[..., str]) -> None:
        watch(title, steward, patient, lambda: steward.follow(ask(in_background="on")))

    watch(
        f"Command, {ROWS:,} rows of one patient",
        steward,
        "twin",
        lambda: site.run("import_readings", file),
    )
    report = steward.api("GET", "imports/").json()["results"][0]["id"]
    in_background(
        "Merge", "twin", partial(steward.submit, f"patients/patient/{kept}/merge/{twin}/", **merge)
    )
    in_background("Undo", "kept", partial(steward.undo, report))
    in_background(
        "Erasure",
        "kept",
        partial(steward.submit, f"patients/patient/{kept}/delete/", identifier="kept"),
    )


def one_recording(site: Site, steward: Steward) -> None:
    samples = (f"p0,{second},{37 + second % 7 / 100}\n" for second in range(ROWS))
    (file := site.folder / "heat.csv").write_text(
        "patient,seconds,core_temp_c\n" + "".join(samples)
    )
    upload = partial(steward.upload, file, kind="recordings")
    report = watch(f"Upload, {ROWS:,} samples of one recording", steward, "p0", upload)
    watch("Its undo", steward, "p0", lambda: steward.undo(report))


def _bundle(kind: str, entries: int, *, systolic: int) -> bytes:
    """A pressure of the last hour in each entry, for one bystander after another."""
    now = datetime.now(UTC)

    def coded(code: str) -> dict[str, object]:
        return {"code": {"coding": [{"code": code}]}}

    def entry(number: int) -> dict[str, object]:
        halves = {"8480-6": systolic, "8462-4": 70 + number % 11}
        observation = {
            "resourceType": "Observation",
            "id": f"{kind}-{number}",
            "status": "final",
            "subject": {"reference": f"Patient/b{BYSTANDERS - 1 - number % BYSTANDERS}"},
            "effectiveDateTime": (now - timedelta(seconds=600 + number // 4)).isoformat(),
            "component": [
                coded(code) | {"valueQuantity": {"value": value}} for code, value in halves.items()
            ],
        }
        return {"resource": observation | coded("85354-9"), "request": {"method": "POST"}}

    bundle = {"resourceType": "Bundle", "type": kind, "entry": list(map(entry, range(entries)))}
    return json.dumps(bundle, separators=(",", ":")).encode()


def largest_bundles(steward: Steward) -> None:
    """The largest batch, and the largest transaction with a flag to raise for each entry."""
    batch = min(ROWS, LARGEST_BATCH)
    for kind, entries, systolic in (
        ("batch", batch, 120),
        ("transaction", LARGEST_TRANSACTION, 190),
    ):
        body = _bundle(kind, entries, systolic=systolic)
        send = partial(steward.send_bundle, body)
        watch(f"FHIR {kind}, {entries:,} entries", steward, "p0", send)


def _all_jobs(database_url: str | None) -> None:
    with clinic(database_url) as (site, steward):
        many_patients(site, steward, ROWS)
        one_patient(site, steward)
        one_recording(site, steward)


def bulk() -> None:
    print("Bulk jobs on SQLite")
    _all_jobs(None)


def bulk_on_postgresql() -> None:
    print("Bulk jobs on PostgreSQL")
    with ExitStack() as stack:
        postgres = Postgres(durable=True)
        stack.callback(postgres.stop)
        _all_jobs(postgres.new_database())


def fhir_bundles() -> None:
    print("FHIR Bundles on SQLite")
    with clinic() as (_, steward):
        largest_bundles(steward)


PARTS = {part.__name__: part for part in (bulk, bulk_on_postgresql, fhir_bundles)}
