"""This package has the night's jobs, each of which works on one chunk of patients at a time."""

from pkgutil import resolve_name

from forecasting.nightly.jobs.protocol import NightlyJob


def load_job(name: str) -> type[NightlyJob]:
    """Import and return a job's class: "daily" gives `DailyJob` of daily_job.py.

    The import is slow, so it is left until the job is needed.
    """
    job: type[NightlyJob] = resolve_name(f"{__name__}.{name}_job:{name.title()}Job")
    return job
