"""This module searches the audit log and exports it as CSV.

The log names a patient by "number", their primary key, so that it holds nothing personal after an
erasure. Identifiers are looked up when the log is shown.
"""

from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta

from django.contrib.auth.models import User
from django.db.models import Q, QuerySet
from django.utils import timezone

from patients.formats.spreadsheet import Writable, write_csv
from patients.models import AccessRecord, CareTeam, MergedRecord, Patient
from patients.security.account_log import teams_concerned

COLUMNS = (
    *("at", "user", "action", "route", "patient"),
    *("scope", "address", "team", "patient_number", "account", "detail"),
)
_ROWS_PER_QUERY = 900

Records = QuerySet[AccessRecord]


def records_for(user: User) -> Records:
    """Return the rows of the teams that the user is in or audits, and those of the whole site."""
    records: Records = AccessRecord.objects.all()
    if user.is_superuser:
        return records
    is_of_the_site = Q(team=None, patient_number=None)
    return records.filter(Q(team__in=teams_concerned(user)) | is_of_the_site)


def search(
    records: Records,
    *,
    person: str = "",
    patient: str = "",
    since: date | None = None,
    until: date | None = None,
) -> Records:
    """Return the rows that meet every condition given. Days are the site's, and both count.

    `person` is who acted, or whose account it was. `patient` is an identifier, or # and a number
    for somebody who has been erased.
    """
    if person:
        records = records.filter(Q(user__iexact=person) | Q(account__iexact=person))
    if patient:
        records = records.filter(patient_number__in=_numbers_of(patient))
    if since:
        records = records.filter(at__gte=_start_of(since))
    if until and until < date.max:
        records = records.filter(at__lt=_start_of(until + timedelta(days=1)))
    return records


def identifiers_in(records: Sequence[AccessRecord]) -> dict[int, str]:
    """Return the present identifier of each patient's number. An erased patient has none."""
    numbers = {each.patient_number for each in records} - {None}
    merged = MergedRecord.objects.filter(number__in=numbers)
    present = Patient.objects.filter(pk__in=numbers)
    identifiers = dict(merged.values_list("number", "patient__identifier"))
    return identifiers | dict(present.values_list("pk", "identifier"))


def export_records(out: Writable, records: Records) -> None:
    """Write the rows as CSV, oldest first."""
    write_csv(out, COLUMNS, _csv_rows(records))


def _csv_rows(records: Records) -> Iterator[tuple[object, ...]]:
    team_names = dict(CareTeam.objects.values_list("pk", "name"))
    last_written = 0
    while batch := list(records.filter(pk__gt=last_written).order_by("pk")[:_ROWS_PER_QUERY]):
        identifiers = identifiers_in(batch)
        for row in batch:
            patient = identifiers.get(row.patient_number or 0)
            team = team_names.get(row.team_id or 0)
            yield (
                *(row.at, row.user, row.action, row.route, patient),
                *(row.scope, row.address, team, row.patient_number, row.account, row.detail),
            )
        last_written = batch[-1].pk


def _numbers_of(patient: str) -> list[int]:
    """Return the numbers under which the log knows a patient, merged records included."""
    found = Patient.objects.named(patient).first()
    if found:
        return [found.pk, *found.merged_records.values_list("number", flat=True)]
    digits = patient.removeprefix("#")
    # More than 18 digits might overflow the database's 64-bit integers.
    is_number = patient.startswith("#") and digits.isdecimal() and len(digits) <= 18
    return [int(digits)] if is_number else []


def _start_of(day: date) -> datetime:
    return datetime.combine(day, time.min, timezone.get_current_timezone())
