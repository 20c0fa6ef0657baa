"""This module turns the resources of a FHIR file or request into rows of readings.

A "subject" is the person whom an Observation names, and `owners` decides which of the clinic's
patients that is. A "source" is the system that issued an Observation's id. A "mark" is a cuff's
sign of an irregular heartbeat. NDJSON is JSON with one resource on each line.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime
from typing import IO

from patients.formats.fhir.json_stream import (
    Entry,
    document_entries,
    is_ndjson,
    ndjson_entries,
    objects_at,
    text_at,
)
from patients.formats.fhir.marks import has_mark
from patients.formats.fhir.observations import (
    WITHDRAWN_STATUSES,
    effective_time,
    is_kept,
    parse_observation,
    passed_over,
)
from patients.formats.fhir.owners import Naming, Owners
from patients.formats.fhir.persons import NOBODY, Person, subject_of
from patients.formats.joining import Joiner, join
from patients.formats.rows import UNCONFIRMED, FileRefusedError, Parsed, Refusal, Row, Skipped
from patients.formats.senders import may_be_one
from patients.formats.text import detect_encoding
from patients.identifiers import MAX_IDENTIFIER_LENGTH, check_identifier
from patients.refusals import RowError, quoted


class FhirRows:
    """FhirRows yields a row, or the reason for none, for each Observation among some entries.

    The entries are read twice. Creating it checks them and learns their patients, since a Patient
    may come after its Observations. Iterating over it gives the rows.
    """

    def __init__(
        self,
        entries: Callable[[], Iterable[Entry | Refusal]],
        *,
        patient: str | None = None,
        naming: Naming | None = None,
    ) -> None:
        self._read, self._patient, self._naming = entries, patient, naming or Naming()
        self._owners = Owners(self._naming, given=patient)
        # By id: the sources and subjects that the file gives to an Observation that it deletes.
        self._deleted: dict[str, set[tuple[str, Person]]] = {}
        # The subjects and times of irregular-beat marks that are Observations of their own.
        self._marks: set[tuple[Person, datetime]] = set()
        self.notes: list[str] = []
        self._is_fhir = False
        subjects = self._owners.settle(self._survey())
        # The same marks, with each subject replaced by a label that is the same however an
        # Observation refers to that person.
        self._marked = {(self._owners.label(who), when) for who, when in self._marks}
        if self._deleted:
            self._find_subjects_of_deleted()
        # If the file has one subject and --patient is given, all its readings go to that patient,
        # because a health record's id for a person is seldom the clinic's.
        self.replaced_subject = min(subjects).name if patient and len(subjects) == 1 else None
        if self.replaced_subject not in (None, patient):
            self.notes.append("The file has one subject, who was taken to be --patient.")
        elif patient and len(subjects) > 1:
            self.notes.append("The file has several subjects; --patient fills in only for none.")

    def __iter__(self) -> Iterator[Parsed]:
        return self.joined(self.unjoined())

    @staticmethod
    def joined(rows: Iterable[Parsed]) -> Iterator[Parsed]:
        """Yield the rows, with the two halves of a pressure that have no id joined into one."""
        with closing(Joiner()) as joiner:
            for row in rows:
                if isinstance(row, Row) and _can_be_joined(row):
                    joiner.add(row)
                else:
                    yield row
            for parts in joiner.moments():
                yield from join(parts)

    def unjoined(self) -> Iterator[Parsed]:
        """Yield a row, or the reason for none, for each resource by itself."""
        for entry in self._entries():
            if isinstance(entry, Refusal):
                yield entry
                continue
            kind = text_at(entry.resource, "resourceType")
            if kind == "Observation":
                yield self._row(entry)
            elif not kind:
                yield Refusal(entry.line, "it has no resourceType")
            elif is_kept(entry.resource) and not re.fullmatch("([A-Z][a-z]+)+", kind):
                yield Refusal(entry.line, f"the resourceType {quoted(kind)} is not 'Observation'")
            elif kind != "Bundle":
                yield Skipped(entry.line, "a resource that is not an Observation")

    def _entries(self) -> Iterator[Entry | Refusal]:
        for entry in self._read():
            yield entry
            if isinstance(entry, Entry):
                yield from _contained_observations(entry)

    def _survey(self) -> set[Person]:
        """Make the first pass: note the Patients, deletions and marks, and return every subject."""
        subjects, is_paged = set(), False
        for entry in self._entries():
            if isinstance(entry, Refusal):
                continue
            kind = text_at(entry.resource, "resourceType")
            self._is_fhir |= bool(kind)
            if kind == "Patient":
                self._owners.add_patient(entry)
            elif kind == "Observation" and is_kept(entry.resource):
                subjects.add(subject_of(entry))
            elif entry.is_deletion:
                self._deleted[text_at(entry.resource, "id")] = set()
            elif kind == "Observation" and has_mark(entry.resource):
                self._see_mark(entry)
            elif kind == "Bundle":
                links = objects_at(entry.resource, "link")
                is_paged |= any(each.get("relation") == "next" for each in links)
        if is_paged:
            self.notes.append("A Bundle links to a next page, which is not fetched.")
        return subjects

    def _see_mark(self, entry: Entry) -> None:
        if text_at(entry.resource, "status") not in WITHDRAWN_STATUSES:
            with suppress(RowError):
                self._marks.add((subject_of(entry), effective_time(entry.resource)))

    def _with_its_mark(self, row: Parsed, entry: Entry) -> Parsed:
        """Return the row marked as irregular, if a separate Observation of its time says so."""
        if self._marked and isinstance(row, Row) and (row.values.systolic or row.values.pulse):
            moment = self._owners.label(subject_of(entry)), row.measured_at
            return replace(row, irregular=True) if moment in self._marked else row
        return row

    def _find_subjects_of_deleted(self) -> None:
        """Find whose each deleted Observation was.

        A deletion names no patient, but the file may hold an earlier version that does.
        """
        for entry in self._entries():
            if isinstance(entry, Entry) and is_kept(entry.resource):
                name = text_at(entry.resource, "id")
                if name and name in self._deleted:
                    self._deleted[name].add((self._naming.source_of(entry), subject_of(entry)))

    def _row(self, entry: Entry) -> Parsed:
        patient = ""
        try:
            if not (is_kept(entry.resource) or entry.is_deletion):
                return passed_over(entry.line, entry.resource)
            patient = self._owner(entry)
            row = parse_observation(entry, patient, self._naming.source_of(entry))
            return self._with_its_mark(row, entry)
        except RowError as error:
            # Name the Observation too: a whole Bundle may stand on one line.
            name = text_at(entry.resource, "id")
            reason = f"{error} (Observation {quoted(name)})" if name else str(error)
            return Refusal(entry.line, reason, patient, None if patient else self._ownerless(entry))

    def _ownerless(self, entry: Entry) -> Row | None:
        """Return the reading of an Observation whose patient is in doubt, for the inbox, or None.

        Its patient is the sender's name for them, followed by UNCONFIRMED.
        """
        subject = subject_of(entry)
        if entry.is_deletion or entry.resource.get("focus") or not subject.is_a_patient:
            return None
        name = subject.likely_identifier or "no patient"
        label = name[: MAX_IDENTIFIER_LENGTH - len(UNCONFIRMED)] + UNCONFIRMED
        try:
            check_identifier(label)
            row = parse_observation(entry, label, self._naming.source_of(entry))
        except RowError:
            return None
        return row if isinstance(row, Row) else None

    def _owner(self, entry: Entry) -> str:
        """Return the identifier of the Observation's patient, or raise RowError."""
        if entry.resource.get("focus"):
            raise RowError("its focus is someone other than the patient, such as a fetus")
        subject = self._subject_of_deleted(entry) if entry.is_deletion else subject_of(entry)
        if self._patient and subject.is_a_patient and (self.replaced_subject or subject == NOBODY):
            return self._patient
        return self._owners.identifier(subject)

    def _subject_of_deleted(self, entry: Entry) -> Person:
        """Return the subject that the file's earlier versions give a deleted Observation."""
        own, earlier = self._naming.source_of(entry), self._deleted[text_at(entry.resource, "id")]
        subjects = {self._owners.label(s): s for source, s in earlier if may_be_one(source, own)}
        subject, *others = list(subjects.values()) or [NOBODY]
        if others:
            raise RowError("it is deleted, but its id is used for several patients")
        if subject == NOBODY and not self._patient:
            advice = (
                "send it as entered-in-error" if self._naming.base else "name one with --patient"
            )
            raise RowError(f"it is deleted, but names no patient; {advice}")
        return subject


class FhirFile(FhirRows):
    """A FhirFile is FhirRows for a file of JSON or NDJSON."""

    def __init__(
        self, file: IO[bytes], *, patient: str | None, naming: Naming | None = None
    ) -> None:
        encoding = detect_encoding(file)
        by_line = is_ndjson(file, encoding)
        self.layout = {
            "format": f"FHIR R4 {'NDJSON' if by_line else 'JSON'}",
            "encoding": encoding,
            "units": "as each Observation says",
        }
        read = ndjson_entries if by_line else document_entries
        super().__init__(lambda: read(file, encoding), patient=patient, naming=naming)
        if not self._is_fhir:
            raise FileRefusedError("this JSON is not FHIR: nothing in it has a resourceType")
        if self._owners.went_by_id and not self.replaced_subject:
            self.layout["patients"] = "by their ids, as no --identifier-system is named"


def _can_be_joined(row: Row) -> bool:
    """Return whether the row is half a pressure that can be joined with its other half now.

    Halves with an id are joined when they are stored, since each can be withdrawn alone.
    """
    is_half = bool(row.values.systolic) != bool(row.values.diastolic)
    return is_half and not (row.version or row.fault)


def _contained_observations(entry: Entry) -> Iterator[Entry]:
    """Yield the Observations that a resource has inside it."""
    for resource in objects_at(entry.resource, "contained"):
        if resource.get("resourceType") == "Observation":
            # Its id means nothing outside its container, whose subject and time it shares.
            has_time = any(key.startswith("effective") for key in resource)
            shared = {
                key: value
                for key, value in entry.resource.items()
                if key == "subject" or (key.startswith("effective") and not has_time)
            }
            yield Entry(entry.line, shared | resource | {"id": None})
