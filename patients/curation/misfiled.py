"""Finding what a patient's readings have left in other patients' records.

A reading that was filed under the wrong patient is set aside there, and kept. Erasure must delete
it too. Nothing that still counts for another patient is ever taken to be the erased one's.

Terms: a "twin" is another record's reading with the same time and values as one of the patient's,
and its "holder" is the patient whose record has it. An "upload" is the part of one import that went
to one patient. A "dropped" reading was undone, excluded or withdrawn, and has no replacement.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass
from datetime import datetime

from django.db.models import Count, Max, Min, Q, QuerySet

from patients.curation.lineage import Link, linked_readings, replacement_chains
from patients.curation.matching import (
    COPY_COLUMNS,
    TWIN_DISTANCE,
    ReadingCopy,
    clock_time_and_values,
    copies,
    copy_from_row,
    instant_and_values,
)
from patients.curation.mentions import NameFinder
from patients.curation.states import STANDING
from patients.ingest.sql import batched
from patients.models import Import, Patient, Reading, ReadingChange, ReadingVersion
from patients.models.readings import REMARKED

State = Reading.State
# Unlike a move or a correction, these leave no link to the same reading in another record.
_DROPPED = (State.UNDONE, State.EXCLUDED, State.WITHDRAWN)

_Upload = tuple[int, int]
"""An import's key, and that of one patient to whom it gave readings."""


@dataclass(frozen=True)
class Misfiled:
    """This lists what other records hold of one patient. Readings are given by their keys."""

    readings: set[int]
    """These are the patient's, and count for nobody."""
    imports: set[int]
    """The imports that stored those readings."""
    linked: set[int]
    """These belong to others, but were once moved to or from the patient."""
    doubtful: Counter[int]
    """By holder, the number of twins that stay: they still count, or may be equal by chance."""


def find_misfiled(patient: Patient) -> Misfiled:
    """Return what other records hold of the patient. Nothing is changed."""
    moved_here, linked = _trace_moves(patient)
    # Find the twins among all dropped readings, and from them the uploads that were misfiled.
    matcher = _Matcher(patient)
    dropped = Reading.objects.filter(
        pk__in=ReadingChange.objects.filter(state__in=_DROPPED).values("reading"),
        state__in=_DROPPED,
    )
    twins = list(matcher.twins_among(dropped))
    uploads = _misfiled_uploads(patient, twins, moved_here)

    # A reading is the patient's if its sender resent it for them, if it is a twin from a misfiled
    # upload or with the same note, or if it was undone with a misfiled upload.
    copied = _resent_for(patient)
    copied.update(twin.copy.pk for twin in twins if twin.upload in uploads or twin.has_same_note)
    for imported_by, holder in uploads:
        undone = Reading.objects.filter(patient=holder, imported_by=imported_by, state=State.UNDONE)
        copied.update(undone.values_list("pk", flat=True))
    links = {link.key: link for link in (*moved_here, *_with_corrections(copied, patient))}

    # Any other twin that is dropped, or has one of the patient's notes, is reported as doubtful.
    own_notes = patient.readings.exclude(note="").values("note")
    same_note = matcher.twins_among(Reading.objects.filter(REMARKED, note__in=own_notes))
    holders = {twin.copy.pk: twin.holder for twin in (*twins, *same_note)}
    linked -= links.keys()
    return Misfiled(
        readings=set(links),
        imports={link.imported_by for link in links.values() if link.imported_by},
        linked=linked,
        doubtful=Counter(holders[key] for key in holders.keys() - links.keys() - linked),
    )


def imports_named_after(patient: Patient) -> Iterator[Import]:
    """Yield the imports whose file bears the patient's name, unless it went to a namesake."""
    finder = NameFinder.of(patient)
    for record in Import.objects.filter(finder.may_be_in("name")).only("name", "status"):
        if finder.is_in(record.name) and not _is_named_after_another(record, patient):
            yield record


def _is_named_after_another(record: Import, patient: Patient) -> bool:
    names = record.patients.exclude(pk=patient.pk).exclude(name="").values_list("name", flat=True)
    return any(NameFinder([name]).is_in(record.name) for name in names)


@dataclass(frozen=True)
class _Twin:
    """A twin is another record's reading with the time and values of one of the patient's."""

    copy: ReadingCopy
    holder: int
    imported_by: int | None
    own: ReadingCopy

    @property
    def upload(self) -> _Upload | None:
        return (self.imported_by, self.holder) if self.imported_by else None

    @property
    def has_same_note(self) -> bool:
        """Return whether an equal note proves it to be a copy, which time and values alone do not.

        An imported reading qualifies only if it was undone. That one reading of a file was
        excluded does not show whose file it was.
        """
        is_in_a_kept_file = self.imported_by and self.copy.state != State.UNDONE
        return bool(self.copy.note) and self.copy.note in self.own.note and not is_in_a_kept_file


class _Matcher:
    """A matcher finds twins of the patient's readings among those of other records."""

    def __init__(self, patient: Patient) -> None:
        self._patient = patient
        # What was moved away is somebody else's.
        self._own = patient.readings.exclude(state=State.MOVED)
        self._period = self._own.aggregate(first=Min("measured_at"), last=Max("measured_at"))
        self._by_instant: dict[Hashable, ReadingCopy] = {}
        self._by_clock_time: dict[Hashable, ReadingCopy] = {}

    def twins_among(self, readings: QuerySet[Reading]) -> Iterator[_Twin]:
        first: datetime | None = self._period["first"]
        if first is None:
            return
        period = first - TWIN_DISTANCE, self._period["last"] + TWIN_DISTANCE
        candidates = readings.exclude(patient=self._patient).filter(measured_at__range=period)
        for holder, imported_by, *columns in candidates.values_list(
            "patient", "imported_by", *COPY_COLUMNS
        ):
            copy = copy_from_row(columns)
            own = self._own_twin_of(copy)
            # If only the patient's was undone, then it was the patient's that was misfiled.
            if own and (own.state != State.UNDONE or copy.state == State.UNDONE):
                yield _Twin(copy, holder, imported_by, own)

    def _own_twin_of(self, copy: ReadingCopy) -> ReadingCopy | None:
        # The patient's readings are loaded only once there is something to compare.
        if not self._by_instant:
            for own in copies(self._own):
                self._by_instant[instant_and_values(own)] = own
                self._by_clock_time[clock_time_and_values(own)] = own
        at_same_instant = self._by_instant.get(instant_and_values(copy))
        return at_same_instant or self._by_clock_time.get(clock_time_and_values(copy))


def _trace_moves(patient: Patient) -> tuple[list[Link], set[int]]:
    """Trace the readings that were moved between the patient and other records.

    Return the originals in other records whose newest replacement is the patient's, and the keys of
    all readings in other records that are linked to the patient by a move in either direction.
    """
    replacements = ReadingChange.objects.exclude(replaced_by=None)
    own = patient.readings.values("pk")
    # `^` is exclusive or: exactly one end of the replacement is in the patient's record.
    crossing = replacements.filter(Q(reading__in=own) ^ Q(replaced_by__in=own))
    chains = replacement_chains(linked_readings(set(crossing.values_list("reading", flat=True))))
    of_others = [chain for chain in chains.values() if chain[0].patient != patient.pk]
    moved_here = [chain[0] for chain in of_others if chain[-1].patient == patient.pk]
    return moved_here, {chain[0].key for chain in of_others}


def _misfiled_uploads(
    patient: Patient, twins: Collection[_Twin], moved_here: Collection[Link]
) -> set[_Upload]:
    """Return the uploads that were the patient's file, but went to somebody else.

    That is so if the file bears the patient's name, or if at least half of what it gave the other
    record is the patient's. A few equal readings may be chance.
    """
    uploads: set[_Upload] = set()
    for record in imports_named_after(patient):
        holders = record.patients.exclude(pk=patient.pk).values_list("pk", flat=True)
        uploads.update((record.pk, holder) for holder in holders)

    matches: defaultdict[int, Counter[int]] = defaultdict(Counter)
    for twin in twins:
        if twin.imported_by:
            matches[twin.imported_by][twin.holder] += 1
    for link in moved_here:
        if link.imported_by:
            matches[link.imported_by][link.patient] += 1
    # A file that named this patient as well as others was filed as it says.
    for record in Import.objects.filter(pk__in=matches).exclude(patients=patient).only("name"):
        if _is_named_after_another(record, patient):
            continue
        stored = Reading.objects.filter(patient__in=matches[record.pk], imported_by=record)
        for holder, count in stored.values_list("patient").annotate(Count("pk")).order_by():
            if 2 * matches[record.pk][holder] >= count:
                uploads.add((record.pk, holder))
    return uploads


def _resent_for(patient: Patient) -> set[int]:
    """Return the readings that a sender withdrew from another record and sent for the patient."""
    counting = patient.versions.filter(reading__state__in=STANDING).exclude(digest="")
    same = ReadingVersion.objects.filter(digest__in=counting.values("digest"))
    withdrawn = same.exclude(patient=patient).filter(reading__state=State.WITHDRAWN)
    return set(withdrawn.values_list("reading", flat=True))


def _with_corrections(readings: set[int], patient: Patient) -> Iterator[Link]:
    """Yield these readings and their earlier and later corrections, in other patients' records.

    A reading is left out unless the newest reading of its chain of replacements is dropped.
    """
    related: set[int] = set()
    for keys in batched(list(readings)):
        related |= linked_readings(keys)
    for chain in replacement_chains(related).values():
        if chain[0].patient != patient.pk and chain[-1].state in _DROPPED:
            yield chain[0]
