"""This package has the night's jobs, each of which works on one chunk of patients at a time."""

from pkgutil import resolve_name

from forecasting.nightly.jobs.protocol import NightlyJob


def load_job(name: str) -> type[NightlyJob]:
    """Import and return the class for one of `Chunk.Job`. That is slow, so it is done late."""
    job: type[NightlyJob] = resolve_name(f"{__name__}.{name}_job:{name.title()}Job")
    return job
