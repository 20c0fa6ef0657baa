"""A small clinic behind the real server, with readings up to the real yesterday."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import pytest

from telehealth.demo.cohort import synthetic_rows
from tests.processes import Site


@dataclass
class Served:
    site: Site
    url: str
    token: str


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    site = Site.in_new_database(tmp_path_factory.mktemp("served"))
    yesterday = datetime.now(UTC).date() - timedelta(1)
    site.load(synthetic_rows(patients=6, days=70, last_day=yesterday, seed=1))
    site.run("nightly")
    token = site.run("add_clinician", "nurse", "--team", "north").stdout.strip()
    with site.serve(TELEHEALTH_REQUESTS_PER_MINUTE="100000") as url:
        yield Served(site, url, token)
