"""Moving the duplicate's readings to the kept record, oldest first and a step at a time.

Until the merge's last step, the duplicate keeps its daily means, its flags, the readings on those
flags and its most recent days. So a new reading, or a night, is judged as if no merge had begun.

A "step" is one transaction of the merge's job. A "twin" is the kept record's reading with the same
time and values as one of the duplicate's, which is then deleted instead of moved. "Versions" are
what a sender has sent under one external id in order to correct or withdraw a reading.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from django.db.models import Q

from patients import feed
from patients.curation.matching import TWIN_DISTANCE, ReadingCopy, TwinFinder, copies
from patients.curation.states import STANDING, ChangeReason
from patients.db.steps import COST_OF_A_HARD_ROW, linked_groups, step_rows
from patients.flags.reading_check import FRESH
from patients.flags.revisions import update_flags_after_set_aside
from patients.ingest.days import as_measurements, recompute_days
from patients.ingest.derived import update_derived_data
from patients.ingest.reconciling import Reconciliation
from patients.ingest.sql import batched
from patients.instants import instant_us
from patients.jobs import bulk
from patients.measures import MEASURES
from patients.merging.external_ids import merge_versions
from patients.merging.twins import join_twins
from patients.models import Flag, Patient, Reading, ReadingChange, ReadingVersion
from patients.models.people import lock_patients
from patients.rules.situation import moment_of
from patients.series import Measurements

_RECENT_DAYS = timedelta(days=2)


@dataclass(frozen=True)
class Moved:
    """This is what one step of a merge did to the readings."""

    twins: Mapping[int, ReadingCopy]
    """For each reading that was deleted as a copy, the kept record's that stands for it."""
    set_aside: list[Reading]
    """The readings that counted in one record, and no longer do."""
    revised: Reconciliation
    """What changed because the two records' versions were joined."""

    def update_flags(self, kept: Patient, why: ChangeReason) -> None:
        """Bring the kept record's daily means and flags up to date with this step."""
        update_derived_data(self.revised, {kept.pk: kept})
        note = "The other of two merged records had set this reading aside."
        update_flags_after_set_aside(self.set_aside, note=note, now=why.now, by=why.by)

    # This was its name in version 0.3.0.
    follow = update_flags


@dataclass(frozen=True)
class Overlap:
    """This counts the readings that both records hold."""

    twins: int
    excluded_in_duplicate: int
    """Of those, the ones that count in the kept record and are excluded in the duplicate."""
    excluded_in_kept: int
    """And those for which it is the other way round."""


class Mover:
    """A Mover moves the duplicate's readings, and keeps its place in the job's state.

    `after` is the time up to which it has gone. `taken` lists, as [key, timestamp], the kept
    record's readings near that time which came from the duplicate or have had their twin. No
    further reading may be paired with one of those.
    """

    def __init__(self, runner: bulk.Runner, duplicate: Patient, kept: Patient) -> None:
        self._runner, self._duplicate, self._kept = runner, duplicate, kept
        self._finder = TwinFinder(duplicate, kept)

    def move_history(self) -> None:
        """Move all readings except those that must stay until the last step.

        An import may add old readings behind the mover meanwhile. So it starts again from the
        oldest, until what is left fits in one step or a pass moves nothing.
        """
        job = self._runner.job
        while True:
            done_before = job.rows_done
            self._move_in_steps()
            # If no step has saved its place, use `at`, the time at which the job was asked for.
            reached = job.state.get("after", job.state["at"])
            left_behind = self._duplicate.readings.filter(measured_at__lte=reached)
            if job.rows_done == done_before or not left_behind[step_rows() :].exists():
                return
            del job.state["after"]

    def move_the_rest(self, kept: Patient, why: ChangeReason) -> Moved:
        """Move every reading that is left. Callers hold both patients' lock."""
        self._kept = kept
        readings = copies(self._duplicate.readings.order_by("measured_at", "pk"))
        self._runner.job.rows_done += len(readings)
        return self._move(readings, self._twins_of(readings), None, why)

    def _move_in_steps(self) -> None:
        size = step_rows()
        while size:
            with self._runner.step():
                self._kept = lock_patients([self._duplicate.pk, self._kept.pk])[self._kept.pk]
                passed = self._move_next(size, self._runner.why)
            # Load at most twice as many as this step got through, to avoid loading thousands where
            # only a few fit in a step. The loop ends when a step finds none.
            size = min(2 * passed, step_rows())

    def _move_next(self, size: int, why: ChangeReason) -> int:
        """Move about `size` readings, and return how many were moved or left for the last step."""
        flags = list(self._duplicate.flags.all())
        candidates = self._next_readings(size, before=_start_of_recent_days(flags, why.now))
        if not candidates:
            return 0
        twins = self._twins_of(candidates)
        end = _end_of_step(candidates, twins)
        passed = [each for each in candidates if each.measured_at <= end]
        unflagged = {each.pk for each in passed}.difference(_readings_on(flags))
        movable, external_ids = self._movable(unflagged)
        moving = [each for each in passed if each.pk in movable]
        self._move(moving, twins, external_ids, why).update_flags(self._kept, why)
        self._save_place(end, arrived=[twins.get(each.pk, each) for each in moving])
        self._runner.job.rows_done += len(moving)
        return len(passed)

    def _next_readings(self, size: int, *, before: datetime) -> list[ReadingCopy]:
        """Return the next `size` readings, and any more that share the last one's instant."""
        state = self._runner.job.state
        left = self._duplicate.readings.order_by("measured_at", "pk")
        if "after" in state:
            left = left.filter(measured_at__gt=datetime.fromisoformat(state["after"]))
        times = left.filter(measured_at__lt=before).values_list("measured_at", flat=True)
        last_time = times[size - 1 : size].first() or times.last()
        return copies(left.filter(measured_at__lte=last_time)) if last_time else []

    def _save_place(self, end: datetime, *, arrived: Sequence[ReadingCopy]) -> None:
        state = self._runner.job.state
        taken = [[each.pk, each.measured_at.timestamp()] for each in arrived]
        taken += state.get("taken", ())
        # Anything older cannot be the twin of a reading that is still to come.
        oldest = (end - TWIN_DISTANCE).timestamp()
        state["taken"] = [[key, timestamp] for key, timestamp in taken if timestamp > oldest]
        state["after"] = end.isoformat()

    def _twins_of(self, readings: Sequence[ReadingCopy]) -> dict[int, ReadingCopy]:
        taken = {key for key, _ in self._runner.job.state.get("taken", ())}
        return self._finder.find(readings, taken)

    def _movable(self, readings: set[int]) -> tuple[set[int], set[str]]:
        """Return those of the readings that can move now, and their external ids.

        All versions of one external id must move in one step, together with their readings.
        """
        names = ReadingVersion.objects.filter(reading__in=readings).values_list("name", flat=True)
        of_duplicate = Q(patient=self._duplicate) | Q(moved_from=self._duplicate)
        versions = ReadingVersion.objects.filter(of_duplicate, name__in=set(names)).in_bulk()
        # Group the versions that share an external id or a reading. A group moves now only if all
        # its readings do, and none of its versions was ever moved between patients.
        links = {key: {each.name, each.reading_id or each.name} for key, each in versions.items()}
        staying, external_ids = set[int](), set[str]()
        for keys in linked_groups(links):
            group = [versions[key] for key in keys]
            its_readings = {each.reading_id for each in group if each.reading_id}
            if its_readings <= readings and not any(each.moved_from_id for each in group):
                external_ids.update(each.name for each in group)
            else:
                staying |= its_readings
        return readings - staying, external_ids

    def _move(
        self,
        readings: Sequence[ReadingCopy],
        twins: Mapping[int, ReadingCopy],
        external_ids: set[str] | None,
        why: ChangeReason,
    ) -> Moved:
        """Move the readings, and the versions with these external ids. None means all versions."""
        kept = self._kept
        pairs = [(each, twins[each.pk]) for each in readings if each.pk in twins]
        keep_exclusions = self._runner.job.state.get("keep_exclusions", True)
        changed, set_aside = join_twins(pairs, why, keep_exclusions=keep_exclusions)
        single = [each for each in readings if each.pk not in twins]
        for keys in batched([each.pk for each in single]):
            Reading.objects.filter(pk__in=keys).update(patient=kept)
        revised = merge_versions(self._duplicate, kept, why, external_ids)
        arrived = Measurements(
            np.full(len(single), kept.pk),
            np.array([instant_us(each.measured_at) for each in single], np.int64),
            np.array([each.values for each in single], float).reshape(-1, len(MEASURES)),
        )
        recompute_days(Measurements.joined(arrived, as_measurements(changed)), {kept.pk: kept})
        times = [each.measured_at for each in single] + [each.measured_at for each in changed]
        if times:
            feed.add_readings_since({kept.pk: min(times)})
        return Moved(twins, set_aside, revised)


def find_overlap(duplicate: Patient, kept: Patient) -> Overlap:
    """Count what a merge would find in both records. Nothing is changed."""
    finder, taken = TwinFinder(duplicate, kept), set[int]()
    excluded_in_duplicate = excluded_in_kept = 0
    every_key = list(duplicate.readings.order_by("measured_at").values_list("pk", flat=True))
    for keys in batched(every_key):
        readings = {each.pk: each for each in copies(Reading.objects.filter(pk__in=keys))}
        for key, twin in finder.find(list(readings.values()), taken).items():
            taken.add(twin.pk)
            if readings[key].state == Reading.State.EXCLUDED and twin.state in STANDING:
                excluded_in_duplicate += 1
            elif twin.state == Reading.State.EXCLUDED and readings[key].state in STANDING:
                excluded_in_kept += 1
    return Overlap(len(taken), excluded_in_duplicate, excluded_in_kept)


def count_twins(duplicate: Patient, kept: Patient) -> int:
    """Return how many readings both records hold."""
    return find_overlap(duplicate, kept).twins


def _end_of_step(readings: Sequence[ReadingCopy], twins: Mapping[int, ReadingCopy]) -> datetime:
    """Return the time of the last of these readings that fits in one step.

    A slow reading counts as several rows. It is slow if it has versions, or if it has a twin and
    either differs from that twin or has recorded changes of state.
    """
    keys = [each.pk for each in readings]
    slow = {each.pk for each in readings if each.pk in twins and each.differs_from(twins[each.pk])}
    slow.update(ReadingVersion.objects.filter(reading__in=keys).values_list("reading", flat=True))
    slow.update(ReadingChange.objects.filter(reading__in=twins).values_list("reading", flat=True))
    cost_so_far = np.cumsum([COST_OF_A_HARD_ROW if key in slow else 1 for key in keys])
    fitting = int((cost_so_far <= step_rows()).sum())
    return readings[max(fitting - 1, 0)].measured_at


def _start_of_recent_days(flags: Sequence[Flag], now: datetime) -> datetime:
    """Return the time from which the duplicate's readings stay until the last step.

    That reaches back before a flagged reading, since its neighbours decide how urgent it is.
    """
    flagged_times: list[datetime] = []
    for flag in flags:
        if flag.is_live:
            flagged_times += map(moment_of, flag.flagged_readings)
    earliest = max(min(flagged_times, default=now), now - FRESH)
    return earliest - _RECENT_DAYS


def _readings_on(flags: Sequence[Flag]) -> Iterator[int]:
    """Yield the keys of the readings that these flags' evidence refers to."""
    for flag in flags:
        yield from flag.set_aside_ids
        yield from (each["id"] for each in (*flag.flagged_readings, *flag.repeats))
