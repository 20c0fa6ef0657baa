"""This module stores the entries of one FHIR request, and works out what became of each.

They are parsed and stored as a file's Observations are. An entry's place in its Bundle serves as
its line number.

A Row is a parsed reading, and a Retraction withdraws one. A "condition" is an entry's `ifNoneExist`
search, and `base` is this server's FHIR address. A systolic and a diastolic that are sent as
separate Observations are the two "halves" of one pressure.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache
from http import HTTPStatus

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db.models import Max
from django.http import QueryDict

from forecasting.fhir import Resource
from patients.curation.corrections import STANDING
from patients.db.steps import Steps
from patients.formats.fhir.file import FhirRows
from patients.formats.fhir.json_stream import Entry, entries_within, text_at
from patients.formats.fhir.marks import has_mark
from patients.formats.fhir.observations import effective_time, is_kept
from patients.formats.fhir.owners import Naming
from patients.formats.fhir.persons import subject_of
from patients.formats.fhir.sources import server_at, server_of
from patients.formats.rows import Parsed, Refusal, Retraction, Row, Skipped
from patients.formats.senders import sent_by
from patients.ingest import IngestReport, ingest
from patients.ingest.sql import batched
from patients.models import MergedRecord, Patient, Reading, ReadingVersion
from patients.refusals import RowError, quoted
from telehealth.fhir.outcomes import issue
from telehealth.fhir.resources import has_patient_id, identifier_system, patient_id
from telehealth.fhir.searching import Search
from telehealth.fhir.served import OBSERVATIONS
from telehealth.fhir.versioning import Histories, instant_of

REFUSED = HTTPStatus.UNPROCESSABLE_ENTITY
# Even if each of them raises a flag, this many rows take only some tenths of a second.
_ROWS_IN_A_STEP = 100
_ROWS_IN_A_QUERY = 200
_OBSERVATION_URL = re.compile(r"(?:.*/)?Observation/([^/?]+)")

_NOTHING_TO_WITHDRAW = "No reading counted under its id. The withdrawal is kept, in case one comes."
_SET_ASIDE = "It is known, but does not count: it has been corrected, withdrawn or excluded."
_NOT_BY_OUR_ID = (
    "an id of this server names a reading as it was stored; its sender can correct or withdraw it "
    "under their own identifier, and a data steward in the admin"
)


@dataclass(frozen=True)
class Result:
    """A Result says what became of one entry."""

    status: HTTPStatus
    reading: Reading | None = None
    remark: str = ""
    severity: str = "error"
    is_unsupported: bool = False
    """Whether it was refused only because it is of a kind that is not kept."""
    is_a_match: bool = False
    """Whether `reading` was found by the entry's condition, and may differ from what was sent."""

    def issue(self) -> Resource:
        """Return the result as an issue of an OperationOutcome."""
        return issue(self.status, self.remark or "Stored.", self.severity)


class Delivery:
    """A Delivery is the entries of one request.

    Creating it parses them and answers those that need no writing. `store` does the rest, so only
    that has to be inside the transaction of a Bundle that asks for one.
    """

    def __init__(self, sent: Sequence[object], *, by: User, base: str, now: datetime) -> None:
        self._sent, self._by, self._base, self._now = sent, by, base, now
        self._visible_patients = Patient.objects.visible_to(by)
        self._visible_readings = OBSERVATIONS.rows.visible_to(by)  # type: ignore[attr-defined]
        self._conditions: dict[str, Resource] = {}
        self._answered: dict[int, Result] = {}
        self._entries: dict[int, list[Entry]] = {}
        for line, each in enumerate(sent):
            self._read_entry(line, each)

        naming = Naming(
            identifier_system(),
            sender=sent_by(by.pk),
            base=base,
            identifier_of=cache(self._identifier_of),
        )
        entries = [entry for within in self._entries.values() for entry in within]
        rows = FhirRows(lambda: entries, naming=naming)
        self._as_sent = list(rows.unjoined())
        named = [item for item in self._as_sent if isinstance(item, Row | Retraction)]
        self._patients = self._patients_named({item.patient for item in named})
        histories = Histories(named, self._patients)
        self._as_sent = [self._with_its_version(item, histories) for item in self._as_sent]
        self.items = list(rows.joined(self._as_sent))
        """What is to be stored, with the halves of each pressure joined."""

    def store(self, on_step: Callable[[IngestReport], object] | None = None) -> list[Result]:
        """Store the rows in short transactions, and return a Result for each entry, in order."""
        newest_before = Reading.objects.aggregate(key=Max("pk"))["key"] or 0
        refusals: list[Refusal] = []
        steps = Steps()
        # Each patient in a step costs a rewrite of their series, so their rows are kept together.
        by_patient = sorted(self.items, key=lambda item: getattr(item, "patient", ""))
        for items in batched(by_patient, _ROWS_IN_A_STEP):
            ingest(
                items,
                source=Reading.Source.API,
                now=self._now,
                by=self._by,
                on_refusal=refusals.append,
                on_batch=on_step,
                steps=steps,
            )

        # Where an entry holds several resources, a reading outranks a skip, and a refusal both.
        results = dict(self._answered)
        for item in self._as_sent:
            if isinstance(item, Skipped):
                results[item.line] = self._not_stored(item)
        results |= self._results_of_rows(newest_before)
        for refusal in refusals:
            results[refusal.line] = _with_refusal(results.get(refusal.line), refusal)
        nothing = Result(REFUSED, remark="Not stored: it gives no reading.")
        return [results.get(line, nothing) for line in range(len(self._sent))]

    def _read_entry(self, line: int, sent: object) -> None:
        """Answer an entry at once, or keep its resources to be parsed."""
        method = text_at(sent, "request", "method")
        within = list(entries_within(line, sent))
        if method not in ("", "POST", "PUT", "DELETE"):
            remark = f"An entry cannot {quoted(method)}; it can send an Observation."
            self._answered[line] = Result(HTTPStatus.METHOD_NOT_ALLOWED, remark=remark)
            return
        if not within:
            self._answered[line] = Result(HTTPStatus.BAD_REQUEST, remark="It has no resource.")
            return

        entry = within[0]
        condition = text_at(sent, "request", "ifNoneExist")
        result = self._served_from_here(entry)
        if text_at(entry.resource, "resourceType") == "Observation" and not result:
            if method == "PUT":
                entry, result = self._checked_update(entry, sent)
            elif condition:
                entry, result = self._checked_condition(entry, condition)
        if result:
            self._answered[line] = result
        else:
            self._entries[line] = [entry, *within[1:]]

    def _served_from_here(self, entry: Entry) -> Result | None:
        """Answer an Observation that this base gave out, and that comes back unchanged."""
        sent = entry.resource
        if text_at(sent, "meta", "source") != self._base:
            return None
        found = OBSERVATIONS.read(self._visible_readings, text_at(sent, "id"), self._base)
        if not found:
            return None
        reading, served = found
        compared = ("subject", "effectiveDateTime", "code", "valueQuantity", "component")
        is_unchanged = all(sent.get(name) == served.get(name) for name in compared)
        if sent.get("status") not in ("final", served["status"]):
            return Result(REFUSED, remark=_NOT_BY_OUR_ID)
        return Result(HTTPStatus.OK, reading, severity="information") if is_unchanged else None

    def _checked_update(self, entry: Entry, sent: object) -> tuple[Entry, Result | None]:
        """Return a PUT's entry with the id in its address, and a Result if it must be refused."""
        if text_at(sent, "request", "ifMatch"):
            remark = "ifMatch cannot be checked, as this server numbers no versions."
            return entry, Result(HTTPStatus.BAD_REQUEST, remark=remark)
        address = _OBSERVATION_URL.fullmatch(text_at(sent, "request", "url"))
        if not address:
            return entry, None
        target = address[1]
        if text_at(entry.resource, "id") not in ("", target):
            remark = "The id in its address is not that of its resource."
            return entry, Result(HTTPStatus.BAD_REQUEST, remark=remark)
        entry = replace(entry, resource=entry.resource | {"id": target})

        is_another_servers = server_of(entry) not in ("", server_at(self._base))
        found = OBSERVATIONS.read(self._visible_readings, target, self._base)
        if is_another_servers or not found or not _may_be_about(entry, found[0]):
            return entry, None
        # The id is one of ours. It may also be the sender's own, if they have used it before.
        own = ReadingVersion.objects.filter(
            name=f"Observation/{target}", source=sent_by(self._by.pk)
        )
        if own.exists():
            return entry, None
        return entry, Result(REFUSED, remark=_NOT_BY_OUR_ID)

    def _checked_condition(self, entry: Entry, condition: str) -> tuple[Entry, Result | None]:
        """Return the entry of a conditional create, and a Result unless it is to be stored."""
        query = QueryDict(condition.split("?", 1)[-1])
        try:
            search = Search(OBSERVATIONS, query, by=self._by, base=self._base, is_lenient=False)
            matches = search.first_matches(2)
        except ValidationError as error:
            remark = f"Its condition cannot be read: {' '.join(error.messages)}"
            return entry, Result(HTTPStatus.BAD_REQUEST, remark=remark)
        is_in_conflict = self._conditions.setdefault(condition, entry.resource) != entry.resource
        if len(matches) > 1 or is_in_conflict:
            remark = "Not stored: its condition fits more than one Observation."
            return entry, Result(HTTPStatus.PRECONDITION_FAILED, remark=remark)
        if matches:
            remark = "Not stored: an Observation that fits its condition exists."
            return entry, Result(HTTPStatus.OK, matches[0], remark, "warning", is_a_match=True)
        if "identifier" in query:
            # A reading keeps one external id, and the same condition must find it next time.
            entry = replace(entry, resource=entry.resource | {"id": None})
        return entry, None

    def _identifier_of(self, id: str) -> str | None:
        """Return the identifier of the patient with this FHIR id.

        A merged record gives its old identifier, by which ingest finds its versions.
        """
        merged = MergedRecord.objects.filter(
            has_patient_id(id, "number"), patient__in=self._visible_patients
        )
        found = self._visible_patients.filter(has_patient_id(id)).first() or merged.first()
        return found.identifier if found else None

    def _patients_named(self, identifiers: Iterable[str]) -> dict[str, Patient]:
        """Return the caller's patients by these identifiers, which may be of merged records."""
        patients = {}
        for some in batched(list(identifiers), _ROWS_IN_A_QUERY):
            for patient in self._visible_patients.filter(identifier__in=some):
                patients[patient.identifier] = patient
            merged = MergedRecord.objects.filter(
                identifier__in=some, patient__in=self._visible_patients
            )
            for record in merged.select_related("patient"):
                patients[record.identifier] = record.patient
        return patients

    def _with_its_version(self, item: Parsed, histories: Histories) -> Parsed:
        """Return the item with the external id and rank that its entry's method gives it."""
        if not isinstance(item, Row | Retraction):
            return item
        method = text_at(self._sent[item.line], "request", "method")
        entry, *nested = self._entries[item.line]
        if method == "POST" and not nested:
            return histories.as_created(item, entry)
        if method == "PUT" and not nested:
            return histories.as_updated(item, entry, self._now)
        return item

    def _not_stored(self, skipped: Skipped) -> Result:
        resource = self._entries[skipped.line][0].resource
        # A "mark" says that the heart beat was irregular. It is stored on a reading, not alone.
        is_a_mark = has_mark(resource) and not is_kept(resource)
        if is_a_mark and any(isinstance(item, Row) and item.irregular for item in self.items):
            return Result(HTTPStatus.OK, None, f"Stored as {skipped.reason}.", "information")
        return Result(REFUSED, remark=f"Not stored: {skipped.reason}.", is_unsupported=True)

    def _results_of_rows(self, newest_before: int) -> dict[int, Result]:
        """Return, by line, the result of each row or withdrawal that has a reading to show."""
        known = [
            item
            for item in self._as_sent
            if isinstance(item, Row | Retraction) and item.patient in self._patients
        ]
        stored = self._readings_at_the_times_of([item for item in known if isinstance(item, Row)])
        results, created = {}, set()
        for item in known:
            patient = self._patients[item.patient]
            if isinstance(item, Retraction):
                reading = self._withdrawn_by(item, patient)
                remark = "" if reading else _NOTHING_TO_WITHDRAW
                results[item.line] = Result(HTTPStatus.OK, reading, remark, "information")
                continue
            reading = _holding(item, stored[patient.pk, instant_of(item, patient)])
            if not reading:
                continue
            counts = reading.state in STANDING
            # Of two halves, or two copies, only the first has created the reading.
            is_new = counts and reading.pk > newest_before and reading.pk not in created
            created.add(reading.pk)
            status = HTTPStatus.CREATED if is_new else HTTPStatus.OK
            results[item.line] = Result(
                status, reading, "" if counts else _SET_ASIDE, "information"
            )
        return results

    def _readings_at_the_times_of(
        self, rows: list[Row]
    ) -> dict[tuple[int, datetime | None], list[Reading]]:
        """Return the stored readings by patient and instant, for those that these rows have."""
        patients = {patient.pk: patient for patient in self._patients.values()}
        stored: dict[tuple[int, datetime | None], list[Reading]] = defaultdict(list)
        for some in batched(sorted(rows, key=lambda row: row.patient), _ROWS_IN_A_QUERY):
            owners = [self._patients[row.patient] for row in some]
            wanted = {
                (owner.pk, instant_of(row, owner)) for row, owner in zip(some, owners, strict=True)
            } - stored.keys()
            readings = Reading.objects.filter(
                patient__in={key for key, _ in wanted},
                measured_at__in={instant for _, instant in wanted if instant},
            )
            for reading in readings.iterator():
                if (reading.patient_id, reading.measured_at) in wanted:
                    reading.patient = patients[reading.patient_id]
                    stored[reading.patient_id, reading.measured_at].append(reading)
        return stored

    def _withdrawn_by(self, retraction: Retraction, patient: Patient) -> Reading | None:
        # Another source may use the same id, and its reading is not for this caller to see.
        ended = patient.readings.filter(changes__by=self._by).exclude(state=Reading.State.ACTIVE)
        return ended.filter(versions__name=retraction.version.name).last()


def _may_be_about(entry: Entry, reading: Reading) -> bool:
    """Return whether an Observation has the reading's patient or its time.

    If it has neither, its id is the sender's own number, which equals ours by chance.
    """
    subject = subject_of(entry)
    names = {subject.id, *subject.values()}
    is_of_its_patient = not names.isdisjoint(
        [reading.patient.identifier, patient_id(reading.patient)]
    )
    try:
        return is_of_its_patient or effective_time(entry.resource) == reading.measured_at
    except RowError:
        return True


def _holding(row: Row, readings: list[Reading]) -> Reading | None:
    """Return the reading that has all the row's values. Half a pressure is held by the whole."""
    sent = {name: value for name, value in row.values._asdict().items() if value}
    holding = [each for each in readings if sent.items() <= each.values._asdict().items()]
    return max(
        holding,
        key=lambda each: (each.state == Reading.State.ACTIVE, each.values == row.values),
        default=None,
    )


def _with_refusal(stored: Result | None, refusal: Refusal) -> Result:
    """Return the result of an entry that ingest refused, in whole or in part.

    A good value is kept when one beside it is refused, and a dangerous one whatever its date.
    """
    if stored and stored.reading and stored.reading.state in STANDING:
        return Result(stored.status, stored.reading, refusal.reason, "warning")
    return Result(REFUSED, remark=refusal.reason)
