"""Making the readings follow the versions that count."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from django.contrib.auth.models import User

from patients.ingest.ledger import Ledger, Name, delete_versions, key_of, name_of
from patients.measures import Values
from patients.models import Reading, ReadingChange, ReadingVersion

State, Part = Reading.State, ReadingVersion.Part
# Versions, and the values of the one reading that stands for them.
Group = tuple[list[ReadingVersion], Values]

REPLACED = "Replaced by a later version from its sender."
WITHDRAWN = "Withdrawn by its sender."
REGROUPED = "Replaced, as its sender sends the halves of a pressure apart."
_RESTORED = "Restored, as no later version from its sender stands against it."
_UNDONE = "Its import was undone."
_ROWS_AN_UPDATE = 200


@dataclass(frozen=True)
class SetAside:
    reading: Reading
    reason: str
    names: Collection[Name]
    replacements: Sequence[Reading]


class Reconciliation:
    """One change in the versions, worked out in memory and then saved. An added version's
    `reading` is an unsaved one that holds what was sent."""

    def __init__(
        self,
        *,
        added: Sequence[ReadingVersion] = (),
        removed: Sequence[ReadingVersion] = (),
        now: datetime,
        by: User | None,
    ) -> None:
        self._removed, self.now, self.by = removed, now, by
        self.ledger = ledger = Ledger([*added, *removed])
        self.gained: list[Reading] = []
        self.set_aside: list[SetAside] = []
        self._new: list[Reading] = []
        self.restored: list[Reading] = []
        self._relinked: list[ReadingVersion] = []
        # Versions, each with a reading that it no longer vouches for.
        self._vacated: list[tuple[ReadingVersion, Reading]] = []

        before = ledger.counting()
        for version in removed:
            ledger.remove(version)
        self.fresh = self._add(added)
        self.counting = ledger.counting()
        fresh = set(map(key_of, self.fresh))
        entered = [v for key, v in self.counting.items() if key not in before or key in fresh]
        left = [v for key, v in before.items() if key not in self.counting]
        # All earlier versions, and not only those that left: a steward may have restored one.
        revised = {name_of(v) for v in self.fresh if v in ledger.top(name_of(v))}
        self._vacated += [
            (v, v.reading)
            for v in ledger.versions(sorted(revised))
            if v.pk and v.reading and key_of(v) not in self.counting
        ]
        awaited = set(map(key_of, entered))
        for versions, values in self._groups(entered, left):
            self._place(versions, values, revive=not awaited.isdisjoint(map(key_of, versions)))
        for version in self.fresh:
            if version.reading and key_of(version) not in self.counting:
                self._keep_outranked(version)
        self._set_aside_vacated()
        self._release(removed)

    def save(self) -> None:
        Reading.objects.bulk_create(self._new)
        aside = [each.reading for each in self.set_aside]
        Reading.objects.bulk_update(
            [*self.restored, *aside], ["state", "imported_by"], _ROWS_AN_UPDATE
        )
        ReadingVersion.objects.bulk_update(
            [*self._relinked, *(each for each in self.fresh if each.pk)],
            ["reading", "imported_by"],
            _ROWS_AN_UPDATE,
        )
        ReadingVersion.objects.bulk_create(each for each in self.fresh if not each.pk)
        delete_versions(self._removed)
        changes = [(each, _RESTORED, None) for each in self.restored] + [
            (each.reading, each.reason, next(iter(each.replacements), None))
            for each in self.set_aside
        ]
        ReadingChange.objects.bulk_create(
            ReadingChange(
                reading=reading,
                at=self.now,
                state=reading.state,
                by=self.by,
                reason=reason,
                by_sender=reading.state in (State.CORRECTED, State.WITHDRAWN),
                replaced_by=replacement,
            )
            for reading, reason, replacement in changes
        )

    def _add(self, added: Sequence[ReadingVersion]) -> list[ReadingVersion]:
        """Return those that are new, or sent again after their reading was undone."""
        fresh = {}
        for version in added:
            known = self.ledger.add(version)
            if known is version or (known.reading and known.reading.state == State.UNDONE):
                known.imported_by_id = version.imported_by_id
                fresh[key_of(known)] = known
        return list(fresh.values())

    def _groups(self, entered: list[ReadingVersion], left: list[ReadingVersion]) -> Iterator[Group]:
        for version in entered:
            if version.part == Part.WHOLE:
                yield [version], _reading(version).values
        changed = {_moment(each) for each in entered + left if each.part != Part.WHOLE}
        halves = defaultdict(list)
        for version in self.counting.values():
            if version.part != Part.WHOLE and _moment(version) in changed:
                halves[_moment(version)].append(version)
        for together in halves.values():
            # The half of an excluded pressure counts again only beside a new other half.
            free = [each for each in together if not _was_set_aside_here(_reading(each))]
            all_paired = _paired(together)
            yield from all_paired if free and len(all_paired) == 1 else _paired(free)

    def _place(self, versions: list[ReadingVersion], values: Values, *, revive: bool) -> None:
        reading, is_new = self._reading_for(versions[-1], values)
        is_undone = reading.state == State.UNDONE
        if is_new:
            self.gained.append(reading)
        elif reading.state != State.ACTIVE and (
            revive if is_undone else not _was_set_aside_here(reading)
        ):
            reading.state, reading.imported_by_id = State.ACTIVE, versions[-1].imported_by_id
            self.restored.append(reading)
            self.gained.append(reading)
        for version in versions:
            if version.pk and version.reading is not reading:
                self._vacated.append((version, _reading(version)))
                self._relinked.append(version)
            version.reading = reading

    def _keep_outranked(self, version: ReadingVersion) -> None:
        """It is stored all the same: the version that outranks it may be undone."""
        if version.pk:
            return
        version.reading, is_new = self._reading_for(version, _reading(version).values)
        if is_new:
            is_replaced = self.ledger.counting([name_of(version)])
            version.reading.state = State.CORRECTED if is_replaced else State.WITHDRAWN
        self._vacated.append((version, version.reading))

    def _reading_for(self, version: ReadingVersion, values: Values) -> tuple[Reading, bool]:
        """The reading with these values at the version's time, and whether it is new."""
        content, like = (*_moment(version), values), _reading(version)
        if known := self.ledger.by_content.get(content):
            return known, False
        reading = self.ledger.by_content[content] = Reading(
            patient_id=version.patient_id,
            measured_at=like.measured_at,
            utc_offset_minutes=like.utc_offset_minutes,
            entry=like.entry,
            irregular=like.irregular,
            note=like.note,
            source=like.source,
            received_at=self.now,
            imported_by_id=version.imported_by_id,
            **values._asdict(),
        )
        self._new.append(reading)
        return reading, True

    def _set_aside_vacated(self) -> None:
        vouched_for = {id(version.reading) for version in self.counting.values()}
        former: dict[Reading, list[ReadingVersion]] = defaultdict(list)
        for version, reading in self._vacated:
            is_theirs = reading.state == State.ACTIVE and reading.patient_id == version.patient_id
            if is_theirs and id(reading) not in vouched_for:
                former[reading].append(version)
        for reading, versions in former.items():
            names = set(map(name_of, versions))
            successors = map(_reading, self.ledger.counting(sorted(names)).values())
            replacements = {id(each): each for each in successors if each.state == State.ACTIVE}
            ended = [name_of(each) for each in versions if key_of(each) not in self.counting]
            reason = REPLACED if self.ledger.counting(ended) else WITHDRAWN if ended else REGROUPED
            # One that lives on in another must not be restored beside it.
            lives_on = replacements or reason != WITHDRAWN
            reading.state = State.CORRECTED if lives_on else State.WITHDRAWN
            self.set_aside.append(SetAside(reading, reason, names, list(replacements.values())))

    def _release(self, removed: Sequence[ReadingVersion]) -> None:
        """What was set aside for versions that are undone goes back to what it was."""
        held = {each.reading_id for each in self.ledger.versions()}
        for version in removed:
            reading = version.reading and self.ledger.reading(version.reading)
            is_aside = reading and reading.state in (State.CORRECTED, State.WITHDRAWN)
            if not (reading and is_aside) or reading.pk in held or _was_set_aside_here(reading):
                continue
            if reading.imported_by_id == version.imported_by_id:
                reading.state = State.UNDONE
                self.set_aside.append(SetAside(reading, _UNDONE, (), ()))
            elif version.part == Part.WHOLE:
                reading.state = State.ACTIVE
                self.restored.append(reading)
                self.gained.append(reading)


def _paired(halves: list[ReadingVersion]) -> list[Group]:
    """With more than one value for a half, pairing would be a guess, and they stay apart."""
    apart: dict[Values, list[ReadingVersion]] = defaultdict(list)
    for half in halves:
        # From the reading, which a steward may have corrected.
        if value := getattr(half.reading, half.part):
            apart[Values(**{half.part: value})].append(half)
    if len(apart) == 2:
        first, second = apart
        both = Values(first.systolic or second.systolic, first.diastolic or second.diastolic)
        if both.systolic and both.diastolic and both.systolic > both.diastolic:
            return [(halves, both)]
    return [(versions, values) for values, versions in apart.items()]


def _reading(version: ReadingVersion) -> Reading:
    assert version.reading, "only a version with values counts"
    return version.reading


def _moment(version: ReadingVersion) -> tuple[int, datetime]:
    return version.patient_id, _reading(version).measured_at


def _was_set_aside_here(reading: Reading) -> bool:
    """Whether someone at the clinic set it aside. The sender cannot bring such a one back."""
    if reading.state in (State.ACTIVE, State.UNDONE):
        return False
    if last := reading.changes.last():
        return not last.by_sender
    return reading.state not in (State.CORRECTED, State.WITHDRAWN)
