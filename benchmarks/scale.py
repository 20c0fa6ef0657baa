"""Sites with a synthetic programme, and their nights, for the benchmarks that need one."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from functools import cache
from pathlib import Path

from benchmarks.harness import RELEASED_COMMIT, ROOT, Cost, measure
from benchmarks.programme import LAST_DAY
from tests.processes import Site
from tests.servers import Postgres, Redis

# A usual night also scores the forecasts of eight nights before, so one of those runs first.
EARLIER = LAST_DAY - timedelta(8)
_scratch = tempfile.TemporaryDirectory(prefix="telehealth-benchmark-")
FOLDER = Path(_scratch.name)


def programme(patients: int, database_url: str | None = None, python: str = sys.executable) -> Site:
    site = Site(Path(tempfile.mkdtemp(dir=FOLDER)), database_url, python)
    load_programme(site, patients)
    return site


def load_programme(site: Site, patients: int) -> None:
    """Each version has its own loader, and both make the same patients."""
    folder = ROOT
    if site.python != sys.executable:
        archive = subprocess.check_output(
            ["git", "archive", RELEASED_COMMIT, "benchmarks"], cwd=ROOT
        )
        subprocess.run(["tar", "x"], input=archive, cwd=(folder := site.folder), check=True)
    load = [site.python, "-m", "benchmarks.programme", str(patients)]
    subprocess.run(load, env=site.env, cwd=folder, check=True)


def nightly(site: Site, as_of: object = LAST_DAY, *options: str) -> Cost:
    """The memory is that of its largest process."""
    command = ["-P", "-m", "telehealth", "nightly", "--as-of", str(as_of), *options]
    return measure(command, site.env, site.python)


@cache
def after_a_usual_night(patients: int) -> tuple[Site, Cost]:
    site = programme(patients)
    nightly(site, EARLIER)
    return site, nightly(site)


@contextmanager
def cluster(workers: int, patients: int = 10_000) -> Iterator[Site]:
    """A site on PostgreSQL, with workers that have done the earlier night."""
    with ExitStack() as stack:
        postgres, redis = Postgres(durable=True), Redis()
        stack.callback(postgres.stop)
        stack.callback(redis.kill)
        site = programme(patients, postgres.new_database())
        site.env["CELERY_BROKER_URL"] = redis.url
        for _ in range(workers):
            stack.enter_context(site.start("worker", "--processes", "1"))
        nightly(site, EARLIER)
        yield site
