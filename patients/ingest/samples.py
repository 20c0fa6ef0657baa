"""Samples in, stored recordings out. Appending adds what is new and never rewrites a sample."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

import numpy as np
from django.contrib.auth.models import User
from django.db import transaction

from patients.formats.recordings.reader import RecordingFile, RecordingSamples
from patients.formats.rows import Refusal
from patients.ingest.job import CLOCK_TOLERANCE, EARLIEST_YEAR
from patients.ingest.placing import enrol
from patients.measures import TEMPERATURE
from patients.models import Patient, Recording
from patients.models.people import default_time_zone, lock_patients
from patients.packing import Arrays, pack
from patients.refusals import RowError, quoted

# A recording is read whole, and the beat filters' cost grows with the cube of their features.
MAX_SAMPLES, MAX_FEATURES = 1_000_000, 24
_LONGEST_SECONDS = timedelta(days=366).total_seconds()


@dataclass(frozen=True)
class Appended:
    recording: Recording
    new: int
    known: int


@dataclass
class Receipt:
    appended: list[Appended] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """What was not stored of a recording as a whole, and why."""
    notes: list[str] = field(default_factory=list)


def store_recordings(
    file: RecordingFile,
    *,
    now: datetime,
    start: datetime | None = None,
    team: str | None = None,
    by: User | None = None,
    only: Patient | None = None,
) -> Receipt:
    """`start` is the time of second 0. `team` enrols unknown patients. With `by` or `only`, the
    samples of anyone else are refused."""
    receipt = Receipt(refusals=list(file.refusals), notes=list(file.notes))
    allowed = Patient.objects.visible_to(by) if by else Patient.objects.all()
    for samples in file.recordings:
        for kind, features in _by_kind(samples.features):
            where = f"recording {quoted(samples.recording)} of {quoted(samples.patient)}"
            try:
                with transaction.atomic():
                    if only and samples.patient != only.identifier:
                        raise RowError("that is not the patient addressed")
                    if team and not Patient.objects.filter(identifier=samples.patient).exists():
                        enrol([samples.patient], team, default_time_zone())
                    if not (patient := allowed.filter(identifier=samples.patient).first()):
                        raise RowError("no such patient is enrolled; --team would enrol them")
                    of_kind = replace(samples, features=features)
                    timely, strays = _without_strays(of_kind, patient, now)
                    appended, differing = _append(patient, kind, timely, start, now)
            except RowError as error:
                receipt.problems.append(f"{where}: {error}")
                continue
            receipt.appended.append(appended)
            if strays:
                receipt.problems.append(
                    f"{where}: {len(strays)} of the samples, the first dated {strays[0].date()}, "
                    "lie in the future or far from the rest, which were stored; was the clock set?"
                )
            if len(differing):
                receipt.problems.append(
                    f"{where}: {len(differing)} samples, from second {differing[0]:g}, differ from "
                    "those stored for the same time, which stay; a new recording needs a new name"
                )
    return receipt


def _by_kind(features: Arrays) -> Iterator[tuple[Recording.Kind, Arrays]]:
    others = {name: values for name, values in features.items() if name != TEMPERATURE}
    if TEMPERATURE not in features:
        yield Recording.Kind.BEATS, features
    elif any(name.endswith("_ms") for name in others):
        yield Recording.Kind.CORE, {TEMPERATURE: features[TEMPERATURE]}
        yield Recording.Kind.BEATS, others
    else:
        # Whatever else a heat sensor logs is kept beside the temperature.
        yield Recording.Kind.CORE, features


def _without_strays(
    samples: RecordingSamples, patient: Patient, now: datetime
) -> tuple[RecordingSamples, list[datetime]]:
    """The samples whose clock times can be true, and the times of the others."""
    if not (start := samples.start):
        return samples, []
    instants = start.replace(tzinfo=start.tzinfo or patient.zone).timestamp() + samples.seconds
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


def _append(
    patient: Patient,
    kind: Recording.Kind,
    samples: RecordingSamples,
    start: datetime | None,
    now: datetime,
) -> tuple[Appended, np.ndarray]:
    lock_patients([patient.pk])
    key = {"name": samples.recording, "kind": kind}
    recording = patient.recordings.filter(**key).first() or Recording(patient=patient, **key)
    if samples.start and recording.pk and not recording.start:
        raise RowError("it was begun in seconds with no start, so clock times cannot be placed")
    had_start = recording.start
    # To the millisecond, so that a sample sent again lands on itself.
    seconds = (samples.seconds + _anchor(recording, samples.start or start)).round(3)
    _check_times(recording, seconds, now)

    stored = recording.arrays() if recording.pk else {"seconds": np.empty(0)}
    merged, is_new, differs = _merge(stored, seconds, samples.features)
    if len(merged["seconds"]) > MAX_SAMPLES or len(merged) - 1 > MAX_FEATURES:
        raise RowError(
            f"a recording holds {MAX_SAMPLES:,} samples of {MAX_FEATURES} features at most"
        )
    if is_new.any() or had_start != recording.start:
        recording.packed = pack(merged)
        recording.samples, recording.last_second = len(merged["seconds"]), merged["seconds"][-1]
        recording.features = list(merged)[1:]
        recording.revision += 1
        recording.received_at = now
        recording.save()
    return Appended(recording, int(is_new.sum()), int((~is_new & ~differs).sum())), seconds[differs]


def _anchor(recording: Recording, start: datetime | None) -> float:
    """Where the new samples' second 0 lies among the recording's seconds."""
    if start is None:
        return 0.0
    if not EARLIEST_YEAR <= start.year < datetime.max.year:  # noqa: DTZ901
        raise RowError(f"it starts on {start.date()}; was the clock set?")
    start = start.replace(tzinfo=start.tzinfo or recording.patient.zone).astimezone(UTC)
    recording.start = recording.start or start
    return (start - recording.start).total_seconds()


def _check_times(recording: Recording, seconds: np.ndarray, now: datetime) -> None:
    if not len(seconds):
        raise RowError("it has no samples")
    if not abs(seconds).max() < _LONGEST_SECONDS:
        raise RowError("its seconds run past a year; for clock times use a measured_at column")
    if recording.start and recording.time_of(float(seconds.max())) > now + CLOCK_TOLERANCE:
        raise RowError("it ends in the future")


def _merge(
    stored: Arrays, seconds: np.ndarray, features: Arrays
) -> tuple[Arrays, np.ndarray, np.ndarray]:
    """The union, and which of the given samples added to it and which contradict it."""
    union = np.union1d(stored["seconds"], seconds)
    old_places, places = np.searchsorted(union, stored["seconds"]), np.searchsorted(union, seconds)
    merged = {"seconds": union}
    is_new, differs = ~np.isin(seconds, stored["seconds"]), np.zeros(len(seconds), dtype=bool)
    for name in [name for name in stored | features if name != "seconds"]:
        column = merged[name] = np.full(len(union), np.nan)
        column[old_places] = stored.get(name, np.nan)
        if (given := features.get(name)) is not None:
            fills = np.isnan(column[places]) & ~np.isnan(given)
            # Backwards, so that of two samples at one time the first is written last.
            column[places[fills][::-1]] = given[fills][::-1]
            is_new |= fills
            differs |= ~np.isnan(given) & ~np.isclose(column[places], given, rtol=1e-6)
    is_new &= np.append(True, np.diff(places) > 0)
    return merged, is_new, differs
