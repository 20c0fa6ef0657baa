"""Store a wearable's samples as recordings.

Appending adds what is new, and never rewrites a sample. A sample's time is in seconds from its
recording's start, which may be unknown. A "feature" is one series of values, such as the core
temperature. A "step" is one transaction, and a "stray" is a sample whose date cannot be right.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from django.contrib.auth.models import User
from django.db import transaction

from patients import feed
from patients.db.packing import Arrays
from patients.db.steps import Steps
from patients.formats.recordings.reader import RecordingFile, RecordingSamples
from patients.formats.rows import Refusal, Skipped
from patients.ingest.context import CLOCK_TOLERANCE, EARLIEST_YEAR, IngestReport
from patients.ingest.pieces import NotPackedError, Packer, add_samples
from patients.ingest.placing import enrol
from patients.measures import TEMPERATURE
from patients.models import Import, Patient, Recording
from patients.models.people import default_time_zone, lock_patients
from patients.refusals import RowError, quoted

# The nightly analysis loads a whole recording into memory, so its size is capped.
MAX_SAMPLES, MAX_FEATURES, MAX_VALUES = 1_000_000, 128, 24_000_000
_LONGEST_SECONDS = timedelta(days=366).total_seconds()


@dataclass(frozen=True)
class Appended:
    """Appended counts the samples that were sent for one recording."""

    recording: Recording
    new: int
    known: int
    first_second: float = 0
    """The time of the first new sample or, if none was new, of the first that was sent."""


@dataclass
class Receipt:
    """A Receipt says what became of one file or request of samples."""

    appended: list[Appended] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """What was not stored of a recording as a whole, and why."""
    notes: list[str] = field(default_factory=list)
    report: IngestReport = field(default_factory=IngestReport)
    """The same results, counted as an import of readings counts them."""
    import_key: int | None = None

    @property
    def changed_from(self) -> dict[Recording, float]:
        """Return the second from which each recording must be analysed again.

        Samples that were sent again are included, since their first analysis may have been cut
        short.
        """
        latest_first = sorted(self.appended, key=lambda each: -each.first_second)
        return {each.recording: each.first_second for each in latest_first}


def store_recordings(
    file: RecordingFile,
    *,
    now: datetime,
    start: datetime | None = None,
    team: str | None = None,
    by: User | None = None,
    only: Patient | None = None,
    time_zone: str | None = None,
    dry_run: bool = False,
    imported_by: Import | None = None,
    on_refusal: Callable[[Refusal], object] | None = None,
    on_batch: Callable[[IngestReport], object] | None = None,
    steps: Steps | None = None,
    so_far: IngestReport | None = None,
) -> Receipt:
    """Append the file's samples to their recordings, creating those that are new.

    `start` is the time of second 0. `team` enrols unknown patients. With `by`, only the patients
    that this user may see are written, and with `only`, only that patient. Each recording is stored
    in one of the `steps`. `so_far` resumes an import, as it does for `ingest`.
    """
    report, steps = so_far or IngestReport(), steps or Steps()
    receipt = Receipt(refusals=list(file.refusals), notes=list(file.notes), report=report)
    receipt.import_key = imported_by.pk if imported_by else None
    refuse = on_refusal or (lambda refusal: None)
    earlier = set(report.steps_stored)
    if not earlier:
        report.refused = len(file.refusals)
        for reason, rows in file.skipped.items():
            report.count_skipped(Skipped(0, reason, rows))
        for refusal in file.refusals:
            refuse(refusal)
    store = _Storing(receipt, now, start, team, by, only, time_zone, imported_by, refuse)

    def in_a_step(kind: Recording.Kind, samples: RecordingSamples, packer: Packer) -> None:
        try:
            with steps.step():
                store.append(kind, samples, packer, dry_run=dry_run)
                if on_batch:
                    on_batch(report)
                if dry_run:
                    transaction.set_rollback(True)
        except NotPackedError:
            # There was too much to compress in a transaction. Do that now, and try again.
            packer.pack_ahead()
            in_a_step(kind, samples, packer)

    for place, samples in enumerate(file.recordings):
        for kind, features in _by_kind(samples.features):
            fingerprint = f"{place} {kind} {samples.line}"
            if fingerprint in earlier:
                continue
            report.steps_stored.append(fingerprint)
            try:
                in_a_step(kind, replace(samples, features=features), Packer())
            except RowError as error:
                store.refuse(samples, len(samples.seconds), str(error))
    return receipt


@dataclass(frozen=True)
class _Storing:
    """_Storing holds the arguments of one call of `store_recordings`, and stores each recording."""

    receipt: Receipt
    now: datetime
    start: datetime | None
    team: str | None
    by: User | None
    only: Patient | None
    time_zone: str | None
    imported_by: Import | None
    on_refusal: Callable[[Refusal], object]

    def append(
        self, kind: Recording.Kind, samples: RecordingSamples, packer: Packer, *, dry_run: bool
    ) -> None:
        """Append samples to their recording and count them. Raise RowError to refuse them all."""
        patient, is_enrolled = self._patient(samples.patient)
        key = {"name": samples.recording, "kind": kind}
        recording = patient.recordings.filter(**key).first() or Recording(patient=patient, **key)
        old_key, old_start, old_revision = recording.pk, recording.start, recording.revision
        samples = samples.under_names_of(recording.features)

        start = self.start or samples.stated_start
        zone = zone_for(patient, samples.start or start or self.now, named=self.time_zone)
        if samples.is_time_of_day and (start or recording.start):
            near = _in_zone(start, zone) if start else recording.time_of(recording.last_second / 2)
            samples = _on_the_nearest_day(samples, near.astimezone(zone))
        samples, strays = _without_strays(samples, zone, self.now)
        if samples.start and recording.pk and not recording.start:
            raise RowError("it was begun in seconds with no start, so clock times cannot be placed")
        # Round to the millisecond, so that a sample that is sent again gets exactly the same time.
        seconds = (samples.seconds + _anchor(recording, samples.start or start, zone)).round(3)
        _check_times(recording, seconds, self.now)
        order = np.argsort(seconds, kind="stable")
        columns = {"seconds": seconds} | samples.features
        given = {name: column[order] for name, column in columns.items()}
        added = add_samples(
            recording, given, now=self.now, imported_by=self.imported_by, packer=packer
        )
        _check_size(recording)
        if recording.start != old_start and recording.revision == old_revision:
            # No sample was new, but the recording has learnt its start.
            recording.revision += 1
            recording.save()
            feed.add("recording", [recording])

        new, differing = given["seconds"][added.is_new], given["seconds"][added.differs]
        known = int((~added.is_new & ~added.differs).sum())
        if self.imported_by and len(new):
            self.imported_by.patients.add(patient)
        if dry_run:
            recording.pk = old_key
        first = float(new[0] if len(new) else seconds.min())
        self.receipt.appended.append(Appended(recording, len(new), known, first))
        report = self.receipt.report
        report.new, report.known = report.new + len(new), report.known + known
        if is_enrolled:
            report.enrolled.add(patient.identifier)
        if strays:
            self.refuse(
                samples,
                len(strays),
                f"{len(strays)} of the samples, the first dated {strays[0].date()}, lie in the "
                "future or far from the rest, which were stored; was the clock set?",
            )
        if len(differing):
            self.refuse(
                samples,
                len(differing),
                f"{len(differing)} samples, from second {differing[0]:g}, differ from those stored "
                "for the same time, which stay; a new recording needs a new name",
            )

    def refuse(self, samples: RecordingSamples, count: int, why: str) -> None:
        """Report that `count` of these samples were not stored."""
        problem = f"recording {quoted(samples.recording)} of {quoted(samples.patient)}: {why}"
        self.receipt.problems.append(problem)
        self.receipt.report.refused += count
        self.on_refusal(Refusal(samples.line, problem))

    def _patient(self, identifier: str) -> tuple[Patient, bool]:
        """Lock the patient. Return them, and whether they were enrolled just now."""
        named = Patient.objects.named(identifier)
        if self.only and identifier != self.only.identifier and self.only not in named:
            raise RowError("that is not the patient addressed")
        is_new = bool(self.team) and not named.exists()
        if self.team and is_new:
            enrol([identifier], self.team, self.time_zone or default_time_zone())
        allowed = named.visible_to(self.by) if self.by else named
        found = allowed.select_related("team").first()
        if not found:
            raise RowError("no such patient is enrolled; --team would enrol them")
        if not lock_patients([found.pk]):
            # Merged or erased while this waited for the lock.
            return self._patient(identifier)
        self.receipt.report.teams.add(found.team.name)
        if self.team and found.team.name != self.team:
            self.receipt.report.in_other_teams.add(identifier)
        return found, is_new


def zone_for(patient: Patient | None, clock: datetime, *, named: str | None) -> ZoneInfo:
    """Return the zone of a time with no offset: the one `named`, or else the patient's own."""
    if patient and not named:
        home_zone = patient.placed(clock.replace(tzinfo=None)).tzinfo
        if isinstance(home_zone, ZoneInfo):
            return home_zone
    return ZoneInfo(named or default_time_zone())


def _by_kind(features: Arrays) -> Iterator[tuple[Recording.Kind, Arrays]]:
    """Yield the features as a core-temperature recording, a recording of beats, or one of each."""
    others = {name: values for name, values in features.items() if name != TEMPERATURE}
    if TEMPERATURE not in features:
        yield Recording.Kind.BEATS, features
    # A feature in milliseconds is a timing of heartbeats.
    elif any(name.endswith("_ms") for name in others):
        yield Recording.Kind.CORE, {TEMPERATURE: features[TEMPERATURE]}
        yield Recording.Kind.BEATS, others
    else:
        # Whatever else a heat sensor logs is kept beside the temperature.
        yield Recording.Kind.CORE, features


def _in_zone(moment: datetime, zone: ZoneInfo) -> datetime:
    """Return the moment, in `zone` if it has no offset. Refuse an impossible year."""
    if not EARLIEST_YEAR <= moment.year < datetime.max.year:  # noqa: DTZ901
        raise RowError(f"it starts on {moment.date()}; was the clock set?")
    return moment.replace(tzinfo=moment.tzinfo or zone)


def _on_the_nearest_day(samples: RecordingSamples, near: datetime) -> RecordingSamples:
    """Date a clock's times of day, so that the first is within 12 hours of `near`."""
    first = float(samples.seconds[0])
    start = datetime.combine(near, time(), near.tzinfo) + timedelta(seconds=first)
    start += timedelta(round((near - start) / timedelta(1)))
    return replace(samples, start=start, seconds=samples.seconds - first)


def _without_strays(
    samples: RecordingSamples, zone: ZoneInfo, now: datetime
) -> tuple[RecordingSamples, list[datetime]]:
    """Return the samples whose clock times can be true, and the times of the others."""
    start = samples.start
    if not start:
        return samples, []
    instants = start.replace(tzinfo=start.tzinfo or zone).timestamp() + samples.seconds
    earliest = datetime(EARLIEST_YEAR, 1, 1, tzinfo=UTC).timestamp()
    kept = (instants >= earliest) & (instants <= (now + CLOCK_TOLERANCE).timestamp())
    if not kept.any():
        return samples, []
    middle = np.sort(instants[kept])[kept.sum() // 2]
    kept &= abs(instants - middle) < _LONGEST_SECONDS
    if kept.all():
        return samples, []
    first = round(float(samples.seconds[kept].min()), 3)
    timely = replace(
        samples,
        start=start + timedelta(seconds=first),
        seconds=samples.seconds[kept] - first,
        features={name: values[kept] for name, values in samples.features.items()},
    )
    return timely, [start + timedelta(seconds=each) for each in samples.seconds[~kept].tolist()]


def _anchor(recording: Recording, start: datetime | None, zone: ZoneInfo) -> float:
    """Return where the new samples' second 0 lies in the recording. Set its start if unset."""
    if start is None:
        return 0.0
    start = _in_zone(start, zone).astimezone(UTC)
    recording.start = recording.start or start
    return (start - recording.start).total_seconds()


def _check_times(recording: Recording, seconds: np.ndarray, now: datetime) -> None:
    """Refuse samples that are missing, span over a year, or end in the future."""
    if not len(seconds):
        raise RowError("it has no samples")
    if not abs(seconds).max() < _LONGEST_SECONDS:
        raise RowError("its seconds run past a year; for clock times use a measured_at column")
    if recording.start and recording.time_of(float(seconds.max())) > now + CLOCK_TOLERANCE:
        raise RowError("it ends in the future")


def _check_size(recording: Recording) -> None:
    """Refuse to let a recording grow beyond what the night can load."""
    samples, features = recording.samples, len(recording.features)
    if samples > MAX_SAMPLES or features > MAX_FEATURES or samples * features > MAX_VALUES:
        raise RowError(
            f"a recording holds at most {MAX_SAMPLES:,} samples, {MAX_FEATURES} features and "
            f"{MAX_VALUES:,} values"
        )
