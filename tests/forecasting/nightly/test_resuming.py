"""What an interrupted night keeps, and how long a worker holds a chunk."""

from contextlib import suppress

import pytest

from forecasting.models import Run
from forecasting.nightly.jobs.daily_job import DailyJob
from forecasting.nightly.plan import open_run
from forecasting.nightly.worker import Worker
from patients.curation.corrections import exclude
from patients.models import Reading
from tests.clinic import AS_OF, NOW, because, measure, night


@pytest.fixture
def daily_chunk(clinic):
    measure("ada", [*[132] * 29, 290])
    return open_run(AS_OF, now=NOW).chunks.get(job="daily")


def test_a_done_chunk_is_redone_if_a_reading_was_set_aside_since(daily_chunk):
    Worker().work_on(daily_chunk.pk)
    exclude(Reading.objects.filter(systolic=290), because())
    assert night().forecasts.get(measure="systolic", method="blend").mean == 132


def test_a_done_chunk_is_redone_if_every_reading_was_set_aside_since(daily_chunk):
    Worker().work_on(daily_chunk.pk)
    exclude(Reading.objects.all(), because())
    assert not night().forecasts.filter(cause="").exists()


def test_nothing_is_kept_that_was_done_under_other_settings(daily_chunk):
    current = daily_chunk.run.settings
    Run.objects.update(settings=current | {"horizon_days": 4})
    Worker().work_on(daily_chunk.pk)
    run = night()
    assert run.settings == current
    assert len(run.forecasts.get(measure="systolic", method="blend").columns["value"]) == 8


def test_a_worker_that_dies_holds_its_chunk_for_the_lease(daily_chunk, monkeypatch, settings):
    def die(*_):
        raise SystemExit

    with monkeypatch.context() as patch, suppress(SystemExit):
        patch.setattr(DailyJob, "compute", die)
        Worker().work_on(daily_chunk.pk)
    Worker().work_on(daily_chunk.pk)
    daily_chunk.refresh_from_db()
    assert (daily_chunk.status, daily_chunk.attempts) == ("running", 1)
    assert daily_chunk.lease_until == NOW + settings.CHUNK_LEASE
