"""Turn parsed rows into stored readings and recordings. Files, the API and the admin all use this.

Start at `pipeline.ingest` for readings, and at `samples.store_recordings` for recordings.
"""

from patients.flags.reading_check import FRESH
from patients.ingest.context import CLOCK_TOLERANCE, EARLIEST_YEAR, IngestReport
from patients.ingest.pipeline import ingest
from patients.ingest.samples import store_recordings

__all__ = [
    "CLOCK_TOLERANCE",
    "EARLIEST_YEAR",
    "FRESH",
    "IngestReport",
    "ingest",
    "store_recordings",
]
