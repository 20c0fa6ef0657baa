"""Observations sent by POST. They are read and stored as a file's are; this words the answers."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from http import HTTPStatus

from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import Max

from forecasting.fhir import Resource
from patients.curation.corrections import STANDING
from patients.formats.fhir.file import FhirRows
from patients.formats.fhir.json_stream import Entry, entries_within, text_at
from patients.formats.fhir.owners import Naming
from patients.formats.rows import Parsed, Refusal, Retraction, Row, Skipped
from patients.formats.senders import sent_by
from patients.ingest import ingest
from patients.measures import MEASURES
from patients.models import MergedRecord, Patient, Reading
from patients.refusals import quoted
from patients.security.roles import is_gateway
from telehealth.fhir.outcomes import issue, outcome
from telehealth.fhir.resources import filled, has_patient_id, identifier_system, observation
from telehealth.fhir.served import OBSERVATIONS

_REFUSED = HTTPStatus.UNPROCESSABLE_ENTITY
_NOTHING_TO_WITHDRAW = "No reading counted under its id. The withdrawal is kept, in case one comes."
_NOT_BY_OUR_ID = (
    "an id of this server names a reading as it was stored; its sender can correct or withdraw it "
    "under their own identifier, and a data steward in the admin"
)


@dataclass(frozen=True)
class Answer:
    status: int
    body: Resource
    patients: Iterable[int] = ()
    """The keys of those whose readings it is about."""
    headers: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _Result:
    """What became of one entry."""

    status: HTTPStatus
    reading: Reading | None = None
    remark: str = ""
    severity: str = "error"

    def issue(self) -> Resource:
        return issue(self.status, self.remark or "Stored.", self.severity)


def receive_observation(resource: Resource, *, by: User, base: str, now: datetime) -> Answer:
    (result,) = _Delivery(by, base, now).store([{"resource": resource}])
    reading = result.reading
    if not reading:
        # Alone, one that gives no reading must not pass for stored.
        if result.severity == "warning":
            result = _Result(_REFUSED, remark=result.remark)
        return Answer(result.status, outcome(result.issue()))
    headers = {"Location": f"{base}/Observation/{reading.pk}"}
    if result.severity == "warning":
        headers["Warning"] = f'199 - "{ascii(result.remark)[1:-1].replace(chr(34), chr(39))}"'
    if is_gateway(by):
        # It may read nothing, and a known reading may have a note from another source.
        reading.note = ""
    return Answer(result.status, observation(reading, base), [reading.patient_id], headers)


def receive_bundle(bundle: Resource, *, by: User, base: str, now: datetime) -> Answer:
    """A transaction is stored whole or not at all. In any other Bundle each entry stands alone."""
    entries = bundle.get("entry", [])
    if not isinstance(entries, list):
        return Answer(400, outcome(issue(400, "A Bundle's entry must be a list.")))
    is_transaction = bundle.get("type") == "transaction"
    with transaction.atomic():
        results = _Delivery(by, base, now).store(entries)
        refused = [
            result.issue() | {"expression": [f"Bundle.entry[{place}]"]}
            for place, result in enumerate(results)
            if result.status >= 400
        ]
        if is_transaction and refused:
            transaction.set_rollback(True)
            undone = "Nothing of the transaction was stored. A batch would keep its good entries."
            return Answer(_REFUSED, outcome(*refused, issue(_REFUSED, undone, "information")))
    responses = [
        filled(
            status=f"{each.status.value} {each.status.phrase}",
            location=each.reading and f"Observation/{each.reading.pk}",
            outcome=each.remark and outcome(each.issue()),
        )
        for each in results
    ]
    body = filled(
        resourceType="Bundle",
        type="transaction-response" if is_transaction else "batch-response",
        entry=[{"response": each} for each in responses],
    )
    return Answer(200, body, [each.reading.patient_id for each in results if each.reading])


class _Delivery:
    """The entries of one request. Their place in the Bundle serves as their line."""

    def __init__(self, by: User, base: str, now: datetime) -> None:
        self._by, self._base, self._now = by, base, now
        self._patients = Patient.objects.visible_to(by)
        self._naming = Naming(
            identifier_system(),
            sender=sent_by(by.pk),
            base=base,
            identifier_of=cache(self._identifier_of),
        )

    def store(self, sent: Sequence[object]) -> list[_Result]:
        results, entries = {}, []
        for line, each in enumerate(sent):
            within = list(entries_within(line, each))
            result = _unusable(each, within) or self._served_from_here(within[0])
            if result:
                results[line] = result
            else:
                entries += within
        items = list(FhirRows(lambda: entries, naming=self._naming))
        newest = Reading.objects.aggregate(key=Max("pk"))["key"] or 0
        refusals: list[Refusal] = []
        ingest(
            items, source=Reading.Source.API, now=self._now, by=self._by, on_refusal=refusals.append
        )
        # Where an entry holds several resources, the later of these tell more.
        for item in items:
            if isinstance(item, Skipped):
                severity = "information" if "not an Observation" in item.reason else "warning"
                remark = f"Not stored: {item.reason}."
                results[item.line] = _Result(HTTPStatus.OK, None, remark, severity)
        for item, reading in self._readings(items):
            is_new = reading and reading.pk > newest and reading.state in STANDING
            remark = _NOTHING_TO_WITHDRAW if isinstance(item, Retraction) and not reading else ""
            status = HTTPStatus.CREATED if is_new else HTTPStatus.OK
            results[item.line] = _Result(status, reading, remark, "information")
        for refusal in refusals:
            results[refusal.line] = _despite(refusal, results.get(refusal.line))
        joined = _Result(HTTPStatus.OK, None, "Stored with the other half.", "information")
        return [results.get(line, joined) for line in range(len(sent))]

    def _identifier_of(self, id: str) -> str | None:
        """A merged record gives its old identifier, by which ingest finds its versions."""
        merged = MergedRecord.objects.filter(
            has_patient_id(id, "number"), patient__in=self._patients
        )
        found = self._patients.filter(has_patient_id(id)).first() or merged.first()
        return found.identifier if found else None

    def _served_from_here(self, entry: Entry) -> _Result | None:
        """An Observation that this base gave out is known, even if it is part of a reading."""
        sent = entry.resource
        if text_at(sent, "meta", "source") != self._base:
            return None
        visible = OBSERVATIONS.rows.visible_to(self._by)  # type: ignore[attr-defined]
        found = OBSERVATIONS.read(visible, text_at(sent, "id"), self._base)
        if not found:
            return None
        reading, served = found
        said = ("subject", "effectiveDateTime", "code", "valueQuantity", "component")
        is_unchanged = all(sent.get(name) == served.get(name) for name in said)
        if sent.get("status") not in ("final", served["status"]):
            return _Result(_REFUSED, remark=_NOT_BY_OUR_ID)
        return _Result(HTTPStatus.OK, reading, severity="information") if is_unchanged else None

    def _readings(
        self, items: Iterable[Parsed]
    ) -> Iterator[tuple[Row | Retraction, Reading | None]]:
        """Each row with the reading that holds its values; each withdrawal with what it ended."""
        by_patient = defaultdict(list)
        for item in items:
            if isinstance(item, Row | Retraction):
                by_patient[item.patient].append(item)
        for identifier, own in by_patient.items():
            patient = self._patients.named(identifier).first()
            if patient:
                yield from ((item, _reading_of(item, patient, self._by)) for item in own)


def _unusable(sent: object, entries: list[Entry]) -> _Result | None:
    method = text_at(sent, "request", "method")
    if method not in ("", "POST", "PUT", "DELETE"):
        remark = f"An entry cannot {quoted(method)}; it can send an Observation."
        return _Result(HTTPStatus.METHOD_NOT_ALLOWED, remark=remark)
    return None if entries else _Result(HTTPStatus.BAD_REQUEST, remark="It has no resource.")


def _reading_of(item: Row | Retraction, patient: Patient, by: User) -> Reading | None:
    readings = patient.readings.all()
    if isinstance(item, Retraction):
        # Another source may have the same name, and its reading is not for this caller to see.
        ended = readings.filter(changes__by=by).exclude(state=Reading.State.ACTIVE)
        return ended.filter(versions__name=item.version.name).last()
    try:
        moment = patient.placed(item.measured_at).astimezone(UTC)
    except OverflowError:
        return None
    values = {name: value for name, value in zip(MEASURES, item.values, strict=True) if value}
    # Half a pressure is held by the whole.
    holding = readings.filter(measured_at=moment, **values)
    return max(
        holding,
        key=lambda each: (each.state == Reading.State.ACTIVE, each.values == item.values),
        default=None,
    )


def _despite(refusal: Refusal, stored: _Result | None) -> _Result:
    """A good value is kept when one beside it is refused, and a dangerous one whatever its date."""
    if stored and stored.reading and stored.reading.state in STANDING:
        return _Result(stored.status, stored.reading, refusal.reason, "warning")
    return _Result(_REFUSED, remark=refusal.reason)
