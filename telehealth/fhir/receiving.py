"""This module answers a POST of one Observation, or of a Bundle of them.

`delivery` stores the entries. Here the limits are checked, a transaction is made whole or undone,
and the results are worded as FHIR.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from http import HTTPStatus

from django.contrib.auth.models import User
from django.db import transaction

from forecasting.fhir import Resource
from patients.formats.fhir.json_stream import entries_within, objects_at, text_at
from patients.ingest import IngestReport
from patients.ingest.inbox import keep_for_unknown
from patients.security.roles import is_gateway
from telehealth.fhir.delivery import REFUSED, Delivery, Result
from telehealth.fhir.outcomes import issue, outcome
from telehealth.fhir.resources import filled, observation

MAX_BATCH_ENTRIES = 10_000
# A transaction holds the database's write lock throughout, and urgent readings wait for it.
MAX_TRANSACTION_ENTRIES = 250

# A gateway sends these only for its Observations to refer to.
_CONTEXT_TYPES = ("Patient", "Device")
_UNDONE = "Nothing of the transaction was stored. A batch would keep its good entries."


@dataclass(frozen=True)
class Answer:
    """An Answer is the status, body and headers of the response to a POST."""

    status: int
    body: Resource
    patients: Iterable[int] = ()
    """The keys of the patients whose readings it is about, for the audit log."""
    headers: dict[str, str] = field(default_factory=dict)


def receive_observation(
    resource: Resource, *, by: User, base: str, now: datetime, if_none_exist: str = ""
) -> Answer:
    """Store one Observation, unless one exists that fits the search `if_none_exist`."""
    entry = {"resource": resource, "request": {"method": "POST", "ifNoneExist": if_none_exist}}
    if _count_resources([entry]) > MAX_BATCH_ENTRIES:
        return _error(413, f"A request may hold {MAX_BATCH_ENTRIES:,} resources.")
    (result,) = Delivery([entry], by=by, base=base, now=now).store()
    reading = result.reading
    if not reading:
        return Answer(result.status, outcome(result.issue()))

    headers = {"Location": f"{base}/Observation/{reading.pk}"}
    if result.severity == "warning":
        text = ascii(result.remark)[1:-1].replace('"', "'")
        headers["Warning"] = f'199 - "{text}"'
    if is_gateway(by):
        # A gateway may read nothing, and a known reading may have a note from another source.
        reading.note = ""
        if result.is_a_match:
            return Answer(result.status, outcome(result.issue()), [reading.patient_id], headers)
    return Answer(result.status, observation(reading, base), [reading.patient_id], headers)


def receive_bundle(
    bundle: Resource,
    *,
    by: User,
    base: str,
    now: datetime,
    is_lenient: bool = False,
    on_step: Callable[[IngestReport], object] | None = None,
) -> Answer:
    """Store a Bundle: a transaction whole or not at all, and any other entry by entry.

    With `is_lenient`, entries of a kind that is not kept do not undo a transaction. `on_step` is
    called inside each of the short transactions in which a batch is stored.
    """
    entries = bundle.get("entry", [])
    if not isinstance(entries, list):
        return _error(400, "A Bundle's entry must be a list.")
    is_transaction = bundle.get("type") == "transaction"
    most = MAX_TRANSACTION_ENTRIES if is_transaction else MAX_BATCH_ENTRIES
    if len(entries) > most or _count_resources(entries) > most:
        return _error(
            413,
            f"A batch may have {MAX_BATCH_ENTRIES:,} entries, and a transaction "
            f"{MAX_TRANSACTION_ENTRIES}. Nothing was stored: send it in parts.",
        )

    delivery = Delivery(entries, by=by, base=base, now=now)
    if not is_transaction:
        return _response("batch-response", delivery.store(on_step))
    with transaction.atomic():
        results = delivery.store()
        failures = _failures(entries, results, is_lenient)
        transaction.set_rollback(bool(failures))
    if not failures:
        return _response("transaction-response", results)
    # The rollback also emptied the inbox of the readings whose patient is unknown.
    keep_for_unknown(delivery.items, by=by, now=now)
    statuses = {results[place].status for place in failures}
    issues = [
        results[place].issue() | {"expression": [f"Bundle.entry[{place}]"]} for place in failures
    ]
    status = HTTPStatus.PRECONDITION_FAILED if statuses == {412} else REFUSED
    return Answer(status, outcome(*issues, issue(status, _UNDONE, "information")))


def _count_resources(entries: list[Resource]) -> int:
    """Count the entries' resources, with those that are nested or contained in them."""
    return sum(
        1 + len(objects_at(within.resource, "contained"))
        for entry in entries
        for within in entries_within(0, entry)
    )


def _failures(entries: list[object], results: list[Result], is_lenient: bool) -> list[int]:
    """Return the places of the entries that undo a transaction."""
    has_readings = any(result.reading for result in results)
    failures = []
    for place, (entry, result) in enumerate(zip(entries, results, strict=True)):
        is_context = has_readings and text_at(entry, "resource", "resourceType") in _CONTEXT_TYPES
        may_be_left_out = result.is_unsupported and (is_lenient or is_context)
        if result.status >= 400 and not may_be_left_out:
            failures.append(place)
    return failures


def _response(bundle_type: str, results: list[Result]) -> Answer:
    responses = [
        filled(
            status=f"{result.status.value} {result.status.phrase}",
            location=result.reading and f"Observation/{result.reading.pk}",
            outcome=result.remark and outcome(result.issue()),
        )
        for result in results
    ]
    entries = [{"response": response} for response in responses]
    body = filled(resourceType="Bundle", type=bundle_type, entry=entries)
    return Answer(200, body, [result.reading.patient_id for result in results if result.reading])


def _error(status: int, text: str) -> Answer:
    return Answer(status, outcome(issue(status, text)))
