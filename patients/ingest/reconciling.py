"""Work out which readings count after versions are added or removed.

Of the versions under one external id, those of the highest rank count (see `ledger`). Their
readings are made active, and the readings of the others are set aside. Some senders send the
systolic and diastolic values apart: these are "halves", and are joined into one reading.

A version is one edition of a reading as its sender gave it, and a withdrawal is a version with no
reading. A later version has a higher rank, and so "outranks" the others. A reading is "vacated"
when a version ceases to stand for it, and is set aside unless another still does. Versions are
removed when their import is undone.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from django.contrib.auth.models import User

from patients.ingest.ledger import Ledger, Name, delete_versions, key_of, name_of
from patients.measures import Values
from patients.models import Reading, ReadingChange, ReadingVersion

State, Part = Reading.State, ReadingVersion.Part
# A group is one whole version, or the halves of a pressure, with the values of their reading.
Group = tuple[list[ReadingVersion], Values]

REPLACED = "Replaced by a later version from its sender."
WITHDRAWN = "Withdrawn by its sender."
REGROUPED = "Replaced, as its sender sends the halves of a pressure apart."
_RESTORED = "Restored, as no later version from its sender stands against it."
_UNDONE = "Its import was undone."
_ROWS_AN_UPDATE = 200


@dataclass(frozen=True)
class SetAside:
    """A SetAside is a reading that has stopped counting, with the reason and what replaces it."""

    reading: Reading
    reason: str
    names: Collection[Name]
    replacements: Sequence[Reading]


class Reconciliation:
    """A Reconciliation is one change in the versions. Creating it plans it, and `save` writes it.

    The `reading` of an added version must be an unsaved Reading that holds what was sent.
    Afterwards `gained` has the readings that began to count (`restored` among them), `set_aside`
    those that ceased to, `fresh` the versions not seen before, and `counting` all the versions that
    count.
    """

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
        # Pairs of a version and a reading that it used to keep active.
        self._vacated: list[tuple[ReadingVersion, Reading]] = []

        before = ledger.counting()
        for version in removed:
            ledger.remove(version)
        self.fresh = self._add(added)
        self.counting = ledger.counting()
        fresh = set(map(key_of, self.fresh))
        # The versions that began to count, and those that ceased to.
        entered = [v for key, v in self.counting.items() if key not in before or key in fresh]
        left = [v for key, v in before.items() if key not in self.counting]
        self._vacate_outranked()
        entered_keys = set(map(key_of, entered))
        for versions, values in self._groups(entered, left):
            has_entered = any(key_of(each) in entered_keys for each in versions)
            self._place(versions, values, revive=has_entered)
        for version in self.fresh:
            if version.reading and key_of(version) not in self.counting:
                self._keep_outranked(version)
        self._set_aside_vacated()
        self._release(removed)

    def save(self) -> None:
        """Write the readings and versions, and a ReadingChange for each change of state."""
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
        changes: list[tuple[Reading, str, Reading | None]] = [
            (each, _RESTORED, None) for each in self.restored
        ]
        for each in self.set_aside:
            first_replacement = each.replacements[0] if each.replacements else None
            changes.append((each.reading, each.reason, first_replacement))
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
        """Add versions to the ledger. Return the new ones, and those sent again after an undo."""
        fresh = {}
        for version in added:
            known = self.ledger.add(version)
            if known is version or (known.reading and known.reading.state == State.UNDONE):
                known.imported_by_id = version.imported_by_id
                fresh[key_of(known)] = known
        return list(fresh.values())

    def _vacate_outranked(self) -> None:
        """Note the readings of all the stored versions that a new version outranks.

        Those outranked long ago are included, because a steward may have restored their readings.
        """
        ledger = self.ledger
        revised = {name_of(each) for each in self.fresh if each in ledger.top(name_of(each))}
        for version in ledger.versions(sorted(revised)):
            if version.pk and version.reading and key_of(version) not in self.counting:
                self._vacated.append((version, version.reading))

    def _groups(self, entered: list[ReadingVersion], left: list[ReadingVersion]) -> Iterator[Group]:
        """Yield the groups that need a reading: new whole versions, and halves to pair again."""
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
            free = [each for each in together if not _was_set_aside_by_staff(_reading(each))]
            all_paired = _paired(together)
            if free and len(all_paired) == 1:
                yield from all_paired
            else:
                yield from _paired(free)

    def _place(self, versions: list[ReadingVersion], values: Values, *, revive: bool) -> None:
        """Link a group's versions to the reading with its values, created or restored if need be.

        A reading whose import was undone is restored only with `revive`.
        """
        reading, is_new = self._reading_for(versions[-1], values)
        if is_new or reading.state == State.ACTIVE:
            must_restore = False
        elif reading.state == State.UNDONE:
            must_restore = revive
        else:
            must_restore = not _was_set_aside_by_staff(reading)
        if is_new:
            self.gained.append(reading)
        elif must_restore:
            reading.state, reading.imported_by_id = State.ACTIVE, versions[-1].imported_by_id
            self.restored.append(reading)
            self.gained.append(reading)
        for version in versions:
            if version.pk and version.reading is not reading:
                self._vacated.append((version, _reading(version)))
                self._relinked.append(version)
            version.reading = reading

    def _keep_outranked(self, version: ReadingVersion) -> None:
        """Store a version that is outranked on arrival, since the higher one may be undone."""
        if version.pk:
            return
        version.reading, is_new = self._reading_for(version, _reading(version).values)
        if is_new:
            is_replaced = self.ledger.counting([name_of(version)])
            version.reading.state = State.CORRECTED if is_replaced else State.WITHDRAWN
        self._vacated.append((version, version.reading))

    def _reading_for(self, version: ReadingVersion, values: Values) -> tuple[Reading, bool]:
        """Return the reading with these values at the version's time, and whether it is new."""
        content, like = (*_moment(version), values), _reading(version)
        known = self.ledger.by_content.get(content)
        if known:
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
        """Set aside each active reading that no counting version stands for any longer."""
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
            if self.ledger.counting(ended):
                reason = REPLACED
            elif ended:
                reason = WITHDRAWN
            else:
                reason = REGROUPED
            # A reading whose values live on in another is "corrected", so that both never count.
            lives_on = replacements or reason != WITHDRAWN
            reading.state = State.CORRECTED if lives_on else State.WITHDRAWN
            self.set_aside.append(SetAside(reading, reason, names, list(replacements.values())))

    def _release(self, removed: Sequence[ReadingVersion]) -> None:
        """Return the readings that the `removed` versions had set aside to their earlier state."""
        held = {each.reading_id for each in self.ledger.versions()}
        for version in removed:
            reading = version.reading and self.ledger.reading(version.reading)
            is_aside = reading and reading.state in (State.CORRECTED, State.WITHDRAWN)
            if not (reading and is_aside) or reading.pk in held or _was_set_aside_by_staff(reading):
                continue
            if reading.imported_by_id == version.imported_by_id:
                reading.state = State.UNDONE
                self.set_aside.append(SetAside(reading, _UNDONE, (), ()))
            elif version.part == Part.WHOLE:
                reading.state = State.ACTIVE
                self.restored.append(reading)
                self.gained.append(reading)


def _paired(halves: list[ReadingVersion]) -> list[Group]:
    """Join a systolic and a diastolic half into one group.

    With several values for either half, pairing would be a guess, so each value is its own group.
    """
    apart: dict[Values, list[ReadingVersion]] = defaultdict(list)
    for half in halves:
        # The value is taken from the reading, because a steward may have corrected it.
        value = getattr(half.reading, half.part)
        if value:
            apart[Values(**{half.part: value})].append(half)
    if len(apart) == 2:
        first, second = apart
        both = Values(first.systolic or second.systolic, first.diastolic or second.diastolic)
        if both.systolic and both.diastolic and both.systolic > both.diastolic:
            return [(halves, both)]
    return [(versions, values) for values, versions in apart.items()]


def _reading(version: ReadingVersion) -> Reading:
    """Return the reading of a version that is known not to be a withdrawal."""
    assert version.reading, "only a version with values counts"
    return version.reading


def _moment(version: ReadingVersion) -> tuple[int, datetime]:
    """Return a version's patient and time, which the two halves of a pressure share."""
    return version.patient_id, _reading(version).measured_at


def _was_set_aside_by_staff(reading: Reading) -> bool:
    """Return whether someone at the clinic set the reading aside. Its sender cannot undo that."""
    if reading.state in (State.ACTIVE, State.UNDONE):
        return False
    last_change = reading.changes.last()
    if last_change:
        return not last_change.by_sender
    return reading.state not in (State.CORRECTED, State.WITHDRAWN)
