"""Moving readings to the kept record, oldest first and a step at a time.

Until the last step, the duplicate keeps its series, its flags, the readings on those and its last
days. So a new reading of its own, or a night, is judged as if no merge had begun.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from django.db.models import Q

from patients import feed
from patients.curation.states import ChangeReason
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
from patients.merging.twins import Copy, TwinFinder, copies, join_twins
from patients.models import Flag, Patient, Reading, ReadingChange, ReadingVersion
from patients.models.people import lock_patients
from patients.rules.situation import moment_of
from patients.series import Measurements

_LAST_DAYS = timedelta(days=2)
# No two clocks are further apart.
_REACH_OF_A_TWIN = timedelta(hours=27)


@dataclass(frozen=True)
class Moved:
    twins: Mapping[int, Copy]
    """For each copy that was deleted, the reading that stands for it."""
    set_aside: list[Reading]
    revised: Reconciliation

    def follow(self, kept: Patient, why: ChangeReason) -> None:
        """Bring the kept record's flags up to date."""
        update_derived_data(self.revised, {kept.pk: kept})
        note = "The other of two merged records had set this reading aside."
        update_flags_after_set_aside(self.set_aside, note=note, now=why.now, by=why.by)


class Mover:
    """In the job's state, `after` is the time that it has reached. `taken` are the readings of the
    kept record that came from the duplicate or have had their twin, as long as that matters."""

    def __init__(self, runner: bulk.Runner, duplicate: Patient, kept: Patient) -> None:
        self._runner, self._duplicate, self._kept = runner, duplicate, kept
        self._finder = TwinFinder(duplicate, kept)

    def move_history(self) -> None:
        """Begin again while much arrives behind it, as from an import."""
        job = self._runner.job
        while True:
            before = job.rows_done
            self._pass_through()
            behind = self._duplicate.readings.filter(
                measured_at__lte=job.state.get("after", job.state["at"])
            )
            if job.rows_done == before or not behind[step_rows() :].exists():
                return
            del job.state["after"]

    def move_the_rest(self, kept: Patient, why: ChangeReason) -> Moved:
        """Callers hold both patients' lock."""
        self._kept = kept
        theirs = copies(self._duplicate.readings.order_by("measured_at", "pk"))
        self._runner.job.rows_done += len(theirs)
        return self._move(theirs, self._twins_of(theirs), None, why)

    def _pass_through(self) -> None:
        size = step_rows()
        while size:
            with self._runner.step():
                self._kept = lock_patients([self._duplicate.pk, self._kept.pk])[self._kept.pk]
                # Where rows are hard a step takes few, and the next need not read many.
                size = min(2 * self._move_next(size, self._runner.why), step_rows())

    def _move_next(self, size: int, why: ChangeReason) -> int:
        """Return how many readings it got past."""
        state, flags = self._runner.job.state, list(self._duplicate.flags.all())
        left = self._duplicate.readings.order_by("measured_at", "pk")
        if "after" in state:
            left = left.filter(measured_at__gt=datetime.fromisoformat(state["after"]))
        times = left.filter(measured_at__lt=_last_days(flags, why.now)).values_list("measured_at")
        if not (furthest := times[size - 1 : size].first() or times.last()):
            return 0
        theirs = copies(left.filter(measured_at__lte=furthest[0]))
        twins = self._twins_of(theirs)
        end = _end_of_step(theirs, twins)
        passed = [each for each in theirs if each.measured_at <= end]
        free, names = self._free({each.pk for each in passed}.difference(_on_flags(flags)))
        going = [each for each in passed if each.pk in free]
        self._move(going, twins, names, why).follow(self._kept, why)

        ours = (twins.get(each.pk, each) for each in going)
        horizon = end - _REACH_OF_A_TWIN
        taken = [
            [each.pk, each.measured_at.timestamp()] for each in ours if each.measured_at > horizon
        ]
        taken += [each for each in state.get("taken", ()) if each[1] > horizon.timestamp()]
        state |= {"after": end.isoformat(), "taken": taken}
        self._runner.job.rows_done += len(going)
        return len(passed)

    def _twins_of(self, theirs: Sequence[Copy]) -> dict[int, Copy]:
        return self._finder.find(theirs, dict(self._runner.job.state.get("taken", ())))

    def _free(self, readings: set[int]) -> tuple[set[int], set[str]]:
        """Return those that can go now, and their names. A name's versions must go together."""
        held = ReadingVersion.objects.filter(reading__in=readings).values_list("name", flat=True)
        sent = Q(patient=self._duplicate) | Q(moved_from=self._duplicate)
        versions = ReadingVersion.objects.filter(sent, name__in=set(held)).in_bulk()
        links = {key: {each.name, each.reading_id or each.name} for key, each in versions.items()}
        staying, names = set(), set[str]()
        for group in ([versions[key] for key in keys] for keys in linked_groups(links)):
            own = {each.reading_id for each in group} - {None}
            if own <= readings and not any(each.moved_from_id for each in group):
                names.update(each.name for each in group)
            else:
                staying |= own
        return readings - staying, names

    def _move(
        self,
        theirs: Sequence[Copy],
        twins: Mapping[int, Copy],
        names: set[str] | None,
        why: ChangeReason,
    ) -> Moved:
        kept = self._kept
        pairs = [(each, twins[each.pk]) for each in theirs if each.pk in twins]
        changed, set_aside = join_twins(pairs, why)
        single = [each for each in theirs if each.pk not in twins]
        for keys in batched([each.pk for each in single]):
            Reading.objects.filter(pk__in=keys).update(patient=kept)
        revised = merge_versions(self._duplicate, kept, why, names)
        arrived = Measurements(
            np.full(len(single), kept.pk),
            np.array([instant_us(each.measured_at) for each in single], np.int64),
            np.array([each.values for each in single], float).reshape(-1, len(MEASURES)),
        )
        recompute_days(Measurements.joined(arrived, as_measurements(changed)), {kept.pk: kept})
        if times := [each.measured_at for some in (single[:1], changed) for each in some]:
            feed.add_readings_since({kept.pk: min(times)})
        return Moved(twins, set_aside, revised)


def count_twins(duplicate: Patient, kept: Patient) -> int:
    finder, ours = TwinFinder(duplicate, kept), set[int]()
    keys = list(duplicate.readings.order_by("measured_at").values_list("pk", flat=True))
    for some in batched(keys):
        twins = finder.find(copies(Reading.objects.filter(pk__in=some)), ours)
        ours.update(each.pk for each in twins.values())
    return len(ours)


def _end_of_step(theirs: Sequence[Copy], twins: Mapping[int, Copy]) -> datetime:
    keys = [each.pk for each in theirs]
    hard = {each.pk for each in theirs if each.pk in twins and each.differs_from(twins[each.pk])}
    hard.update(ReadingVersion.objects.filter(reading__in=keys).values_list("reading", flat=True))
    changes = ReadingChange.objects.filter(reading__in=twins)
    hard.update(changes.values_list("reading", flat=True))
    spent = np.cumsum([COST_OF_A_HARD_ROW if key in hard else 1 for key in keys])
    return theirs[max(int((spent <= step_rows()).sum()) - 1, 0)].measured_at


def _last_days(flags: Sequence[Flag], now: datetime) -> datetime:
    """Return their start. What followed a waiting reading tells how pressing that is."""
    live = (flag for flag in flags if flag.is_live)
    waiting = (moment_of(each) for flag in live for each in flag.evidence.get("readings", ()))
    return max(min(waiting, default=now), now - FRESH) - _LAST_DAYS


def _on_flags(flags: Sequence[Flag]) -> Iterator[int]:
    for flag in flags:
        yield from flag.evidence.get("set_aside", ())
        for name in ("readings", "repeats"):
            yield from (each.get("id", 0) for each in flag.evidence.get(name, ()))
