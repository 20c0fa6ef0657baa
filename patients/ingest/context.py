"""What holds for every batch of one call, and what the batches add up to."""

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

# A cuff whose clock is some hours fast may still carry an urgent reading.
CLOCK_TOLERANCE = timedelta(hours=24)
EARLIEST_YEAR = 1980

_REASONS_KEPT = 30


@dataclass
class IngestReport:
    new: int = 0
    known: int = 0
    corrected: int = 0
    withdrawn: int = 0
    skipped: int = 0
    refused: int = 0
    enrolled: set[str] = field(default_factory=set)
    in_other_teams: set[str] = field(default_factory=set)
    teams: set[str] = field(default_factory=set)
    """Those of every patient named, even on a row that was refused."""
    skipped_because: Counter[str] = field(default_factory=Counter)
    zones: set[str] = field(default_factory=set)
    """Those in which times with no offset were read."""
    at_clock_changes: int = 0
    rival_versions: int = 0
    """Names left with two readings, because nothing tells which version is the later."""
    patients: set[int] = field(default_factory=set, compare=False)
    """The keys of those whom a good row named. Those that a dry run enrols do not last."""
    steps_stored: list[str] = field(default_factory=list, compare=False)
    """Of an import, each by its fingerprint."""
    untold: list[Refusal] = field(default_factory=list, compare=False)
    """Refusals wait for the end of their batch, so that they are told in the order of the file."""

    def count_skipped(self, skipped: Skipped) -> None:
        self.skipped += skipped.rows
        reasons = self.skipped_because
        is_listed = skipped.reason in reasons or len(reasons) < _REASONS_KEPT
        reasons[skipped.reason if is_listed else "other reasons"] += skipped.rows


class Sent(NamedTuple):
    """A version as it arrived, with its time placed. One that withdraws has no time."""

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
    # And each version, by patient and name and by patient and time.
    rolled_back_versions: dict[tuple[str, object], list[Sent]] = field(
        default_factory=lambda: defaultdict(list)
    )

    @property
    def patients(self) -> QuerySet[Patient]:
        """Those who may be written."""
        return Patient.objects.visible_to(self.by) if self.by else Patient.objects.all()

    @cached_property
    def is_live(self) -> bool:
        """Whether the readings come as they are taken, and not as a file of the past."""
        return self.source == Reading.Source.API or bool(self.by and is_gateway(self.by))

    @property
    def import_key(self) -> int | None:
        return self.imported_by.pk if self.imported_by else None
