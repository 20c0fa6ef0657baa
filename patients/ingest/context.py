"""The settings that one call of `ingest` runs under, and the report that it fills in."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property
from typing import NamedTuple

from django.contrib.auth.models import User
from django.db.models import QuerySet

from patients.formats.rows import Refusal, Skipped, Version
from patients.measures import Values
from patients.models import Import, Patient, Reading
from patients.security.roles import is_gateway

# A reading may be dated this far ahead: a cuff whose clock is fast may still send an urgent one.
CLOCK_TOLERANCE = timedelta(hours=24)
EARLIEST_YEAR = 1980

_REASONS_KEPT = 30


@dataclass
class IngestReport:
    """An IngestReport counts what became of the rows of one file or request."""

    new: int = 0
    known: int = 0
    corrected: int = 0
    withdrawn: int = 0
    skipped: int = 0
    refused: int = 0
    enrolled: set[str] = field(default_factory=set)
    in_other_teams: set[str] = field(default_factory=set)
    teams: set[str] = field(default_factory=set)
    """The teams of all the patients named, even by a row that was refused."""
    skipped_because: Counter[str] = field(default_factory=Counter)
    zones: set[str] = field(default_factory=set)
    """The time zones in which times with no UTC offset were read."""
    at_clock_changes: int = 0
    """How many such times fell in the hour that daylight saving skips or repeats."""
    rival_versions: int = 0
    """How many external ids kept two readings, because neither version is known to be later."""
    patients: set[int] = field(default_factory=set, compare=False)
    """The primary keys of the patients whom a valid row named. A dry run's may not exist later."""
    steps_stored: list[str] = field(default_factory=list, compare=False)
    """The fingerprints of the steps that an import has committed."""
    untold: list[Refusal] = field(default_factory=list, compare=False)
    """Refusals not yet reported. They wait for their batch to end, to come in the file's order."""

    def count_skipped(self, skipped: Skipped) -> None:
        """Count skipped rows under their reason. The number of different reasons is capped."""
        self.skipped += skipped.rows
        reasons = self.skipped_because
        is_listed = skipped.reason in reasons or len(reasons) < _REASONS_KEPT
        reasons[skipped.reason if is_listed else "other reasons"] += skipped.rows


class Sent(NamedTuple):
    """Sent is one version of a reading as it arrived. Its time is in UTC, or None if withdrawn."""

    version: Version
    imported_by: int | None
    digest: str = ""
    measured_at: datetime | None = None
    values: Values = Values()
    offset_minutes: int = 0
    entry: str = "unknown"
    irregular: bool = False
    note: str = ""


@dataclass(frozen=True)
class IngestContext:
    """An IngestContext holds the arguments of one call of `ingest`, and its running results.

    The public functions of this package take it as `job`, a name that programs may rely on. It has
    nothing to do with a BulkJob.
    """

    source: Reading.Source
    now: datetime
    team: str | None
    time_zone: str | None
    dry_run: bool
    by: User | None
    imported_by: Import | None
    entry: str | None
    report: IngestReport = field(default_factory=IngestReport)
    changed_patients: set[int] = field(default_factory=set)
    # A dry run rolls each batch back, so it keeps a hash of each reading it would have stored.
    rolled_back: set[int] = field(default_factory=set)
    # It also keeps each version, filed both by (patient, external id) and by (patient, time).
    rolled_back_versions: dict[tuple[str, object], list[Sent]] = field(
        default_factory=lambda: defaultdict(list)
    )

    @property
    def patients(self) -> QuerySet[Patient]:
        """Return the patients whose readings this call may write."""
        return Patient.objects.visible_to(self.by) if self.by else Patient.objects.all()

    @cached_property
    def is_live(self) -> bool:
        """Return whether the readings arrive as they are measured, not as a file of the past."""
        return self.source == Reading.Source.API or bool(self.by and is_gateway(self.by))

    @property
    def import_key(self) -> int | None:
        """Return the primary key of the import that the rows belong to, if there is one."""
        return self.imported_by.pk if self.imported_by else None
