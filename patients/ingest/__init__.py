"""Rows in, stored readings out. Files, the API, the admin and the demo all come this way."""

from patients.flags.reading_check import FRESH
from patients.ingest.job import CLOCK_TOLERANCE, EARLIEST_YEAR, IngestReport
from patients.ingest.pipeline import ingest

__all__ = ["CLOCK_TOLERANCE", "EARLIEST_YEAR", "FRESH", "IngestReport", "ingest"]
