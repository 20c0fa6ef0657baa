"""Rows in, stored readings out. Files, the API, the admin and the demo all come this way."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from django.db import transaction

from patients.flags.single_readings import flag_readings
from patients.formats.rows import MEASURES, Parsed, Refusal, Row, RowError, Skipped, Values, quoted
from patients.models import CareTeam, Patient, Reading
from patients.models.people import default_care_plan, default_time_zone, lock_patients
from patients.series import DailyMeans, Measured, daily_means, store_daily_means

# Each batch is one short transaction, so an import does not keep the API waiting.
BATCH_ROWS = 5000
# A cuff whose clock is some hours fast may still carry an urgent reading.
CLOCK_TOLERANCE = timedelta(hours=24)
EARLIEST_YEAR = 1980
# Readings this recent are checked against the limits as they arrive. Older history flags nobody.
FRESH = timedelta(hours=48)
# No local day is this long, so a reading's whole day lies within this of it.
_WHOLE_DAY = timedelta(days=2)


@dataclass
class IngestReport:
    new: int = 0
    known: int = 0
    skipped: int = 0
    refused: int = 0
    enrolled: set[str] = field(default_factory=set)
    in_other_teams: set[str] = field(default_factory=set)


def ingest(
    rows: Iterable[Parsed],
    *,
    source: Reading.Source,
    now: datetime,
    on_refusal: Callable[[Refusal], object],
    team: str | None = None,
    time_zone: str | None = None,
    dry_run: bool = False,
) -> IngestReport:
    """Store the rows that are new. Running it again after an interruption is safe.

    Unknown patients are enrolled in `team`, or refused without one. Times with no offset are
    read in `time_zone`, or else in the patient's own.
    """
    job = _Ingest(source, now, team, time_zone, dry_run)
    remaining = iter(rows)
    while batch := list(itertools.islice(remaining, BATCH_ROWS)):
        with transaction.atomic():
            refusals = job.store(batch)
            transaction.set_rollback(dry_run)
        job.report.refused += len(refusals)
        for refusal in sorted(refusals, key=lambda refusal: refusal.line):
            on_refusal(refusal)
    return job.report


@dataclass
class _Ingest:
    source: Reading.Source
    now: datetime
    team: str | None
    time_zone: str | None
    dry_run: bool
    report: IngestReport = field(default_factory=IngestReport)
    # A dry run rolls each batch back, so it must remember what it would have stored.
    rolled_back: set[tuple[str, Measured]] = field(default_factory=set)

    def store(self, batch: list[Parsed]) -> list[Refusal]:
        self.report.skipped += sum(isinstance(row, Skipped) for row in batch)
        refusals = [row for row in batch if isinstance(row, Refusal)]
        rows = [row for row in batch if isinstance(row, Row)]
        patients = self._lock_or_enrol(rows)
        readings = []
        for row in rows:
            try:
                readings.append(self._reading(row, patients.get(row.patient)))
            except RowError as error:
                refusals.append(Refusal(row.line, str(error)))
        if readings:
            self._store_new(readings)
        return refusals

    def _lock_or_enrol(self, rows: list[Row]) -> dict[str, Patient]:
        named = Patient.objects.filter(identifier__in={row.patient for row in rows})
        if self.team:
            teams = dict(named.values_list("identifier", "team__name"))
            self.report.in_other_teams |= {name for name in teams if teams[name] != self.team}
            self._enrol(self.team, [row for row in rows if row.patient not in teams])
        locked = lock_patients(list(named.values_list("pk", flat=True)))
        return {patient.identifier: patient for patient in locked.values()}

    def _enrol(self, team_name: str, rows: list[Row]) -> None:
        zone = self.time_zone or default_time_zone()
        # Nobody is enrolled for a row that is about to be refused.
        names = {row.patient for row in rows if not self._fault(row.measured_at, ZoneInfo(zone))}
        if names:
            team, _ = CareTeam.objects.get_or_create(name=team_name)
            common = {"team": team, "time_zone": zone, "care_plan_id": default_care_plan()}
            Patient.objects.bulk_create(
                (Patient(identifier=name, **common) for name in sorted(names)),
                ignore_conflicts=True,
            )
            self.report.enrolled |= names

    def _fault(self, measured_at: datetime, zone: ZoneInfo) -> str | None:
        moment = _with_zone(measured_at, zone)
        if moment.year < EARLIEST_YEAR:
            return f"measured_at {moment.date()} is before {EARLIEST_YEAR}; was the clock set?"
        if moment > self.now + CLOCK_TOLERANCE:
            return f"measured_at {moment.date()} is in the future"
        return None

    def _reading(self, row: Row, patient: Patient | None) -> Reading:
        zone = ZoneInfo(self.time_zone or (patient.time_zone if patient else default_time_zone()))
        if fault := self._fault(row.measured_at, zone):
            raise RowError(fault)
        if patient is None:
            raise RowError(
                f"patient {quoted(row.patient)} is not enrolled; --team would enrol them"
            )
        moment = _with_zone(row.measured_at, zone)
        return Reading(
            patient=patient,
            measured_at=moment.astimezone(UTC),
            utc_offset_minutes=(moment.utcoffset() or timedelta()) // timedelta(minutes=1),
            source=self.source,
            received_at=self.now,
            **row.values._asdict(),
        )

    def _store_new(self, readings: list[Reading]) -> None:
        stored = _stored_around(readings)
        new = list(self._unknown(readings, stored))
        self.report.new += len(new)
        self.report.known += len(readings) - len(new)
        Reading.objects.bulk_create(new)

        changes: DailyMeans = {}
        touched = defaultdict(set)
        for reading in new:
            touched[reading.patient].add(reading.patient.local_day(reading.measured_at))
        for patient, days in touched.items():
            whole_days = (each for each in stored[patient.pk] if patient.local_day(each[0]) in days)
            changes |= daily_means(patient, whole_days)
        store_daily_means(changes)
        flag_readings([each for each in new if each.measured_at >= self.now - FRESH], now=self.now)

    def _unknown(
        self, readings: list[Reading], stored: dict[int, set[Measured]]
    ) -> Iterator[Reading]:
        """The readings that `stored` lacks, each added to it as it is yielded."""
        for reading in readings:
            measured = (reading.measured_at, reading.values)
            owned = (reading.patient.identifier, measured)
            if measured not in stored[reading.patient_id] and owned not in self.rolled_back:
                stored[reading.patient_id].add(measured)
                if self.dry_run:
                    self.rolled_back.add(owned)
                yield reading


def _with_zone(measured_at: datetime, zone: ZoneInfo) -> datetime:
    # An hour that a clock change skips or repeats takes the offset from before the change.
    return measured_at if measured_at.tzinfo else measured_at.replace(tzinfo=zone)


def _stored_around(readings: list[Reading]) -> dict[int, set[Measured]]:
    """By patient, what is already stored on the days of these readings, and perhaps more."""
    times = [reading.measured_at for reading in readings]
    rows = Reading.objects.filter(
        patient__in={reading.patient_id for reading in readings},
        measured_at__range=(min(times) - _WHOLE_DAY, max(times) + _WHOLE_DAY),
    ).values_list("patient", "measured_at", *MEASURES)
    stored = defaultdict(set)
    for patient, measured_at, *values in rows:
        stored[patient].add((measured_at, Values(*values)))
    return stored
