"""Sites with a synthetic programme, and their nights, for the benchmarks that need one."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from functools import cache
from pathlib import Path

from benchmarks.harness import ROOT, Cost, measure
from benchmarks.programme import LAST_DAY
from tests.processes import Site
from tests.servers import Postgres, Redis

# A usual night also scores the forecasts of eight nights before, so one of those runs first.
EARLIER = LAST_DAY - timedelta(8)
_scratch = tempfile.TemporaryDirectory(prefix="telehealth-benchmark-")
FOLDER = Path(_scratch.name)
# The repository comes last on the path, so that each version loads it with its own code.
_LOAD = f"""
import runpy, sys
sys.path.append({str(ROOT)!r})
runpy.run_module("benchmarks.programme", run_name="__main__")
"""


def programme(patients: int, database_url: str | None = None, python: str = sys.executable) -> Site:
    site = Site(Path(tempfile.mkdtemp(dir=FOLDER)), database_url, python)
    measure(["-P", "-c", _LOAD, str(patients)], site.env, python)
    return site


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
