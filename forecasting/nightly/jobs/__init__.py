"""What the night does for each chunk of patients."""

from pkgutil import resolve_name

from forecasting.nightly.jobs.protocol import NightlyJob


def load_job(name: str) -> type[NightlyJob]:
    """Return the class of one of `Chunk.Job`. Methods load slowly, so none is loaded sooner."""
    job: type[NightlyJob] = resolve_name(f"{__name__}.{name}_job:{name.title()}Job")
    return job
