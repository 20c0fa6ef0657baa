"""Readings from FHIR R4 Observations in JSON."""

import re
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime
from typing import IO

from patients.formats.fhir.json_stream import (
    Entry,
    Json,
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
from patients.formats.joining import Joiner, join
from patients.formats.rows import FileRefusedError, Parsed, Refusal, Row, Skipped
from patients.formats.text import detect_encoding
from patients.identifiers import check_identifier, normalise_identifier
from patients.refusals import RowError, quoted

_PATIENT_URL = re.compile(r"(?:.*/)?Patient/([^/?]+)(?:/_history/[^/]+)?")
_PATIENT_SEARCH = re.compile(r"Patient\?identifier=(?:.*(?:\||%7C))?([^&|]+)")


class FhirFile:
    """Opening reads the file once, to check it and to learn its patients; iterating, again."""

    def __init__(self, file: IO[bytes], *, patient: str | None) -> None:
        self._file, self._patient = file, patient
        self._encoding = detect_encoding(file)
        self._is_ndjson = is_ndjson(file, self._encoding)
        self._patients_by_url: dict[str, str] = {}
        # By id: the subjects that the file gives to an Observation that it deletes.
        self._deleted: dict[str, set[str]] = {}
        # The subjects and times of irregular-beat marks that are Observations of their own.
        self._marks: set[tuple[str, datetime]] = set()
        self.layout = {
            "format": f"FHIR R4 {'NDJSON' if self._is_ndjson else 'JSON'}",
            "encoding": self._encoding,
            "units": "as each Observation says",
        }
        self.notes: list[str] = []
        subjects = {self._patients_by_url.get(each, each) for each in self._survey()} - {""}
        self._marks = {(self._patients_by_url.get(who, who), when) for who, when in self._marks}
        if self._deleted:
            self._find_subjects_of_deleted()
        # A health record's id for a person is seldom the clinic's, so --patient may replace it.
        self.replaced_subject = min(subjects) if patient and len(subjects) == 1 else None
        if self.replaced_subject not in (None, patient):
            self.notes.append("The file has one subject, who was taken to be --patient.")
        elif patient and len(subjects) > 1:
            self.notes.append("The file has several subjects; --patient fills in only for none.")

    def __iter__(self) -> Iterator[Parsed]:
        with closing(Joiner()) as joiner:
            for row in self._rows():
                if isinstance(row, Row) and _can_be_joined(row):
                    joiner.add(row)
                else:
                    yield row
            for parts in joiner.moments():
                yield from join(parts)

    def _rows(self) -> Iterator[Parsed]:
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
        read = ndjson_entries if self._is_ndjson else document_entries
        for entry in read(self._file, self._encoding):
            yield entry
            if isinstance(entry, Entry):
                yield from _contained_observations(entry)

    def _survey(self) -> set[str]:
        subjects, is_fhir, is_paged = set(), False, False
        for entry in self._entries():
            if isinstance(entry, Refusal):
                continue
            kind = text_at(entry.resource, "resourceType")
            is_fhir = is_fhir or bool(kind)
            if kind == "Patient" and entry.url and (name := _name_of(entry.resource)):
                self._patients_by_url[entry.url] = name
            elif kind == "Observation" and is_kept(entry.resource):
                subjects.add(_subject(entry.resource))
            elif entry.is_deletion:
                self._deleted[text_at(entry.resource, "id")] = set()
            elif kind == "Observation" and has_mark(entry.resource):
                self._see_mark(entry.resource)
            elif kind == "Bundle":
                links = objects_at(entry.resource, "link")
                is_paged |= any(each.get("relation") == "next" for each in links)
        if is_paged:
            self.notes.append("A Bundle links to a next page, which is not fetched.")
        if not is_fhir:
            raise FileRefusedError("this JSON is not FHIR: nothing in it has a resourceType")
        return subjects

    def _see_mark(self, observation: Json) -> None:
        if text_at(observation, "status") not in WITHDRAWN_STATUSES:
            with suppress(RowError):
                self._marks.add((_subject(observation), effective_time(observation)))

    def _with_its_mark(self, row: Parsed, observation: Json) -> Parsed:
        if self._marks and isinstance(row, Row) and (row.values.systolic or row.values.pulse):
            subject = _subject(observation)
            if (self._patients_by_url.get(subject, subject), row.measured_at) in self._marks:
                return replace(row, irregular=True)
        return row

    def _find_subjects_of_deleted(self) -> None:
        """A deletion names no patient, but the file may hold an earlier version that does."""
        for entry in self._entries():
            if isinstance(entry, Entry) and is_kept(entry.resource):
                name = text_at(entry.resource, "id")
                if name and name in self._deleted:
                    subject = _subject(entry.resource)
                    self._deleted[name].add(self._patients_by_url.get(subject, subject))

    def _row(self, entry: Entry) -> Parsed:
        patient = ""
        try:
            if not (is_kept(entry.resource) or entry.is_deletion):
                return passed_over(entry.line, entry.resource)
            patient = self._owner(entry)
            return self._with_its_mark(parse_observation(entry, patient), entry.resource)
        except RowError as error:
            # A whole Bundle may stand on one line.
            name = text_at(entry.resource, "id")
            reason = f"{error} (Observation {quoted(name)})" if name else str(error)
            return Refusal(entry.line, reason, patient)

    def _owner(self, entry: Entry) -> str:
        if entry.resource.get("focus"):
            raise RowError("its focus is someone other than the patient, such as a fetus")
        subject = _subject(entry.resource)
        if entry.is_deletion:
            subject, *others = self._deleted[text_at(entry.resource, "id")] or [""]
            if others:
                raise RowError("it is deleted, but its id is used for several patients")
            if not (subject or self._patient):
                raise RowError("it is deleted, but names no patient; name one with --patient")
        subject = self._patients_by_url.get(subject, subject)
        if "/" in subject:
            raise RowError(f"its subject {quoted(subject)} is not a Patient")
        if self._patient and (self.replaced_subject or not subject):
            return self._patient
        if not subject or subject.startswith(("urn:", "#")):
            raise RowError(
                "its subject is not a Patient of this file; name the owner with --patient"
            )
        check_identifier(patient := normalise_identifier(subject))
        return patient


def _can_be_joined(row: Row) -> bool:
    """Whether it is half a pressure. Named halves are joined later, as each can be withdrawn."""
    is_half = bool(row.values.systolic) != bool(row.values.diastolic)
    return is_half and not (row.version or row.fault)


def _subject(observation: Json) -> str:
    """The patient's identifier, or else the reference as it stands."""
    reference = text_at(observation, "subject", "reference")
    if named := _PATIENT_URL.fullmatch(reference) or _PATIENT_SEARCH.fullmatch(reference):
        return named[1]
    for resource in objects_at(observation, "contained"):
        if reference == f"#{text_at(resource, 'id')}":
            return _name_of({"identifier": resource.get("identifier")}) or reference
    return reference or text_at(observation, "subject", "identifier", "value")


def _name_of(patient: Json) -> str:
    """Its id, which is all that an Observation sent alone would give; else its record number."""
    identifiers = objects_at(patient, "identifier")
    record_numbers = [
        each
        for each in identifiers
        if any(coding.get("code") == "MR" for coding in objects_at(each.get("type"), "coding"))
    ]
    values = [text_at(each, "value") for each in record_numbers + identifiers]
    return text_at(patient, "id") or next(filter(None, values), "")


def _contained_observations(entry: Entry) -> Iterator[Entry]:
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
