"""Readings that their sender can correct or withdraw.

A reading's `external_id` holds the sender's name for it and the rank of its version. Of the
readings with one name, only those of the highest rank count. That depends on which versions
have arrived, and not on their order.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from django.db.models import Max

from patients.flags.revisions import follow_restored, follow_set_aside
from patients.flags.single_readings import FRESH, flag_readings
from patients.formats.blocks import MICROSECOND, as_values
from patients.formats.offsets import utc_time
from patients.formats.rows import ENTRIES, ORIGINAL, WITHDRAWAL, Skipped, Values, Version
from patients.ingest.job import IngestReport, Job
from patients.ingest.storing import MINUTE_US, NewReadings, revive, with_flags
from patients.models import Patient, Reading, ReadingChange
from patients.series import rebuild_series

State = Reading.State
_NOTHING_TO_WITHDRAW = "it is cancelled or in error, and no reading was stored under its name"
_NEVER = utc_time(0)
_REASONS = {
    State.CORRECTED: "Replaced by a later version from its sender.",
    State.WITHDRAWN: "Withdrawn by its sender.",
    State.ACTIVE: "Restored by a later version from its sender.",
}


def external_id(version: Version) -> str:
    return version.name if version.rank == ORIGINAL else f"{version.name}#{version.rank}"


def version_of(reading: Reading) -> Version:
    name, _, rank = reading.external_id.partition("#")
    return Version(name, rank or ORIGINAL)


def store_versions(
    readings: NewReadings,
    versions: Sequence[Version],
    retractions: Sequence[tuple[int, Version]],
    patients: Mapping[int, Patient],
    job: Job,
) -> set[int]:
    """Return the keys of the patients whose readings changed."""
    if not (versions or retractions):
        return set()
    arrivals = [(_unsaved(readings, at, job), version) for at, version in enumerate(versions)]
    if job.dry_run:
        _replay_rolled_back(arrivals, retractions, patients, job)
    book = _Book(job, arrivals, retractions)
    book.save()
    for patient, version in retractions:
        history = book.histories[patient, version.name]
        if version.rank <= history.stored_rank:
            job.report.known += 1
        elif not history.stored_rank:
            job.report.count_skipped(Skipped(0, _NOTHING_TO_WITHDRAW))
    for key in book.changed_patients:
        rebuild_series(patients[key])
    _update_flags(book, patients, job)
    return book.changed_patients


def _update_flags(book: "_Book", patients: Mapping[int, Patient], job: Job) -> None:
    flagged = with_flags(book.changed_patients)
    # False readings go first, so that a review which rested on one hides no new reading.
    for (key, _), history in book.histories.items():
        if key in flagged and history.set_aside:
            for reading in history.readings:
                reading.patient = patients[key]
            follow_set_aside(
                history.set_aside,
                note=f"Reading set aside: {_REASONS[State(history.set_aside[0].state)]}",
                now=job.now,
                by=job.by,
                replacements=[each for each in history.readings if each.state == State.ACTIVE],
            )
    for reading in book.gained:
        reading.patient = patients[reading.patient_id]
    follow_restored([each for each in book.restored if each.patient_id in flagged], now=job.now)
    flag_readings([r for r in book.gained if r.measured_at >= job.now - FRESH], now=job.now)


def _replay_rolled_back(
    arrivals: Sequence[tuple[Reading, Version]],
    retractions: Sequence[tuple[int, Version]],
    patients: Mapping[int, Patient],
    job: Job,
) -> None:
    """Store again what the earlier batches of a dry run held under these names or times."""
    sent = [(r.patient_id, (version, r.measured_at, r.values)) for r, version in arrivals]
    sent += [(patient, (version, _NEVER, Values())) for patient, version in retractions]
    filed = [
        (patient, each, job.rolled_back_versions[patients[patient].identifier, key])
        for patient, each in sent
        for key in (each[0].name, each[1])
        if key != _NEVER
    ]
    earlier = dict.fromkeys((patient, each) for patient, _, before in filed for each in before)
    common = {"utc_offset_minutes": 0, "source": job.source, "received_at": job.now}
    _Book(
        replace(job, report=IngestReport()),
        [
            (Reading(patient_id=patient, measured_at=at, **values._asdict(), **common), version)
            for patient, (version, at, values) in earlier
            if any(values)
        ],
        [(patient, version) for patient, (version, _, values) in earlier if not any(values)],
    ).save()
    for _, each, before in filed:
        before.append(each)


def _unsaved(readings: NewReadings, at: int, job: Job) -> Reading:
    return Reading(
        patient_id=int(readings.patients[at]),
        measured_at=utc_time(readings.instants_us[at]),
        utc_offset_minutes=int(readings.offsets_us[at]) // MINUTE_US,
        entry=ENTRIES[readings.entries[at]],
        source=job.source,
        received_at=job.now,
        imported_by=job.imported_by,
        **as_values(readings.values[at])._asdict(),
    )


@dataclass
class _History:
    """The versions of one name."""

    readings: list[Reading] = field(default_factory=list)
    set_aside: list[Reading] = field(default_factory=list)
    """By this batch."""
    stored_rank: str = ""
    top_rank: str = ""

    @property
    def has_new_rank(self) -> bool:
        return self.top_rank > self.stored_rank

    def state_for(self, rank: str) -> State:
        if self.top_rank.endswith(WITHDRAWAL):
            return State.WITHDRAWN
        return State.CORRECTED if rank < self.top_rank else State.ACTIVE


class _Book:
    """One batch's changes, worked out in memory and then saved together."""

    def __init__(
        self,
        job: Job,
        arrivals: Sequence[tuple[Reading, Version]],
        retractions: Sequence[tuple[int, Version]],
    ) -> None:
        self._job = job
        self.histories: dict[tuple[int, str], _History] = defaultdict(_History)
        self.gained: list[Reading] = []
        self.changed_patients: set[int] = set()
        self._last_empty: dict[int, datetime] = {}
        self._new: list[Reading] = []
        self._renamed: list[Reading] = []
        self._changes: list[ReadingChange] = []
        for patient, version in [*((r.patient_id, v) for r, v in arrivals), *retractions]:
            history = self.histories[patient, version.name]
            history.top_rank = max(history.top_rank, version.rank)
        self._by_content = self._load({reading.measured_at for reading, _ in arrivals})
        # What counts goes first, so that of two equal readings it is the one that is stored.
        for reading, version in sorted(arrivals, key=lambda each: self._is_outranked(*each)):
            self._add(reading, version)

    @property
    def restored(self) -> list[Reading]:
        """Those gained that had been stored before."""
        new = set(map(id, self._new))
        return [each for each in self.gained if id(each) not in new]

    def _is_outranked(self, reading: Reading, version: Version) -> bool:
        return version.rank < self.histories[reading.patient_id, version.name].top_rank

    def _add(self, reading: Reading, version: Version) -> None:
        history = self.histories[reading.patient_id, version.name]
        twin = self._by_content.setdefault(_content(reading), reading)
        if twin is reading:
            reading.external_id, reading.state = (
                external_id(version),
                history.state_for(version.rank),
            )
            history.readings.append(reading)
            self._new.append(reading)
            self._count_arrival(reading, history)
        elif twin.state == State.UNDONE:
            revive([twin.pk], self._job)
            twin.state = State.ACTIVE
            self._rename(twin, version)
            history.readings.append(twin)
            self._settle(twin, history)
            self._count_arrival(twin, history)
        else:
            self._job.report.known += 1
            if not twin.external_id:
                # It came before in a file with no names, and can be corrected from now on.
                history.readings.append(twin)
            elif version_of(twin).name != version.name or version_of(twin).rank >= version.rank:
                return
            self._rename(twin, version)
            self._settle(twin, history)

    def save(self) -> None:
        for (patient, name), history in self.histories.items():
            if history.has_new_rank:
                for reading in history.readings:
                    self._settle(reading, history)
                self._keep_rank(patient, Version(name, history.top_rank), history)
        Reading.objects.bulk_create(self._new)
        Reading.objects.bulk_update(self._renamed, ["external_id"], batch_size=200)
        for state in _REASONS:
            keys = [change.reading.pk for change in self._changes if change.reading.state == state]
            Reading.objects.filter(pk__in=keys).update(state=state)
        ReadingChange.objects.bulk_create(self._changes)

    def _load(self, times: set[datetime]) -> dict[tuple[int, datetime, Values], Reading]:
        theirs = Reading.objects.filter(patient__in={patient for patient, _ in self.histories})
        names = theirs.exclude(external_id="").values_list("pk", "patient", "external_id")
        keys = [
            key
            for key, patient, name in names.iterator()
            if (patient, name.partition("#")[0]) in self.histories
        ]
        readings = {each.pk: each for each in theirs.filter(measured_at__in=times)}
        readings |= Reading.objects.in_bulk(keys)
        for reading in (readings[key] for key in keys):
            if reading.state != State.UNDONE:
                version = version_of(reading)
                history = self.histories[reading.patient_id, version.name]
                history.readings.append(reading)
                history.stored_rank = max(history.stored_rank, version.rank)
                history.top_rank = max(history.top_rank, version.rank)
        return {_content(reading): reading for reading in readings.values()}

    def _count_arrival(self, reading: Reading, history: _History) -> None:
        self.changed_patients.add(reading.patient_id)
        if reading.state != State.ACTIVE:
            self._job.report.count_skipped(Skipped(0, "its sender has corrected or withdrawn it"))
            return
        self._job.report.new += 1
        self._job.report.rival_versions += any(
            each is not reading and each.external_id == reading.external_id
            for each in history.readings
        )
        self.gained.append(reading)

    def _rename(self, reading: Reading, version: Version) -> None:
        reading.external_id = external_id(version)
        if reading.pk:
            self._renamed.append(reading)

    def _settle(self, reading: Reading, history: _History) -> None:
        state = history.state_for(version_of(reading).rank)
        if state == reading.state or not any(reading.values) or _was_set_aside_here(reading):
            return
        if reading.state == State.ACTIVE:
            history.set_aside.append(reading)
            self._job.report.corrected += state == State.CORRECTED
            self._job.report.withdrawn += state == State.WITHDRAWN
        if state == State.ACTIVE:
            self.gained.append(reading)
        reading.state = state
        self.changed_patients.add(reading.patient_id)
        latest = (each for each in history.readings if version_of(each).rank == history.top_rank)
        self._changes.append(
            ReadingChange(
                reading=reading,
                at=self._job.now,
                state=state,
                by=self._job.by,
                reason=_REASONS[state],
                replaced_by=next(latest, None) if state == State.CORRECTED else None,
            )
        )

    def _keep_rank(self, patient: int, version: Version, history: _History) -> None:
        """A version with no reading of its own is kept as an empty one that never counts, so
        that an earlier version arriving later is known to be out of date."""
        # An equal reading under another name stands for an original well enough.
        if version.rank <= ORIGINAL or version in map(version_of, history.readings):
            return
        if version.rank.endswith(WITHDRAWAL) and history.readings:
            for reading in history.readings:
                self._rename(reading, version)
            return
        self._new.append(
            Reading(
                patient_id=patient,
                measured_at=self._free_time(patient),
                utc_offset_minutes=0,
                source=self._job.source,
                received_at=self._job.now,
                imported_by=self._job.imported_by,
                state=State.WITHDRAWN,
                external_id=external_id(version),
            )
        )
        self.changed_patients.add(patient)

    def _free_time(self, patient: int) -> datetime:
        """No two readings may be equal, so each empty one gets a time of its own, long ago."""
        if patient not in self._last_empty:
            empty = Reading.objects.filter(patient=patient, measured_at__lt=_NEVER + timedelta(1))
            self._last_empty[patient] = empty.aggregate(last=Max("measured_at"))["last"] or _NEVER
        self._last_empty[patient] += MICROSECOND
        return self._last_empty[patient]


def _content(reading: Reading) -> tuple[int, datetime, Values]:
    return reading.patient_id, reading.measured_at, reading.values


def _was_set_aside_here(reading: Reading) -> bool:
    """What a clinician set aside is not the sender's to change."""
    if reading.state == State.ACTIVE or not reading.pk:
        return False
    last = reading.changes.last()
    return last.reason not in _REASONS.values() if last else reading.state not in _REASONS
