"""A file in, a report out: the one pipeline behind the command, the REST route and the admin."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import IO, get_args

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError

from patients.formats.fhir.file import FhirFile
from patients.formats.files import ReadingsFile, open_readings
from patients.formats.rows import ENTRIES, FileRefusedError, Refusal
from patients.formats.tables.customs import Background
from patients.formats.times.parsing import DateOrder
from patients.identifiers import normalise_identifier
from patients.ingest import IngestReport, ingest
from patients.models import CareTeam, Import, Patient, Reading
from patients.models.people import default_time_zone, validate_identifier
from patients.refusals import quoted
from patients.zones import validate_time_zone

REFUSALS_KEPT = 1000

_COUNTS = ("new", "known", "corrected", "withdrawn", "skipped", "refused")
_NAME_LENGTH = 255


@dataclass(frozen=True)
class ImportOptions:
    patient: str | None = None
    """The owner of the rows that name none."""
    team: str | None = None
    """Unknown patients are enrolled in it."""
    time_zone: str | None = None
    date_order: DateOrder | None = None
    columns: Mapping[str, str] | Sequence[str] | None = None
    """{meaning: header}, or texts like "systolic=Upper value"."""
    dry_run: bool = False
    entry: str | None = None
    """For the rows that do not say whether they came from a device or were typed."""
    encoding: str | None = None
    """Of a table that has no byte-order mark."""

    def validate(self) -> None:
        if self.time_zone:
            validate_time_zone(self.time_zone)
        if self.patient:
            validate_identifier(self.patient)
        if self.date_order and self.date_order not in get_args(DateOrder):
            raise ValidationError(f"The date order is one of {', '.join(get_args(DateOrder))}.")
        if self.entry and self.entry not in ENTRIES:
            raise ValidationError(f"The entry is one of {', '.join(ENTRIES)}.")


def import_file(
    file: IO[bytes],
    *,
    name: str,
    options: ImportOptions,
    now: datetime,
    by: User | None = None,
    on_refusal: Callable[[Refusal], object] | None = None,
    on_other_teams: Callable[[list[str]], object] | None = None,
) -> Import:
    """Store a file's readings. A file that is refused gives a report that says why.

    With `by`, only the patients that user may see are written; the caller checks the team.
    `on_other_teams` is told the patients outside `options.team`, whom the report does not name.
    A dry run stores nothing, not even the report that it returns.
    """
    options = replace(options, patient=normalise_identifier(options.patient or "") or None)
    printable = "".join(each if each.isprintable() else "?" for each in name)
    record = Import(name=printable[-_NAME_LENGTH:], by=by, started_at=now)
    with ExitStack() as cleanup:
        try:
            readings = _open(file, options, by, cleanup)
        except FileRefusedError as error:
            record.status, record.error = Import.Status.FILE_REFUSED, str(error)
            record.team = _team(options, None, by)
        else:
            report = _store(readings, record, options, on_refusal)
            if on_other_teams and report.in_other_teams:
                on_other_teams(sorted(report.in_other_teams))
    if not options.dry_run:
        record.save()
    return record


def _open(
    file: IO[bytes], options: ImportOptions, by: User | None, cleanup: ExitStack
) -> ReadingsFile:
    try:
        options.validate()
    except ValidationError as error:
        raise FileRefusedError(" ".join(error.messages)) from None
    readings = cleanup.enter_context(
        open_readings(
            file,
            patient=options.patient,
            date_order=options.date_order,
            columns=options.columns or (),
            encoding=options.encoding,
            backgrounds=partial(_background, options=options, by=by),
        )
    )
    subject = readings.replaced_subject if isinstance(readings, FhirFile) else None
    if subject and subject != options.patient and _find_patient(subject, by):
        raise FileRefusedError(
            f"its subject is the enrolled patient {quoted(subject)}, and --patient names another"
        )
    return readings


def _store(
    readings: ReadingsFile,
    record: Import,
    options: ImportOptions,
    on_refusal: Callable[[Refusal], object] | None,
) -> IngestReport:
    def refuse(refusal: Refusal) -> None:
        if len(record.refusals) < REFUSALS_KEPT:
            record.refusals.append({"line": refusal.line, "reason": refusal.reason})
        if on_refusal:
            on_refusal(refusal)

    def count(report: IngestReport) -> None:
        for name in _COUNTS:
            setattr(record, name, getattr(report, name))
        record.enrolled = len(report.enrolled)
        record.team = record.team or _team(options, report, record.by)

    def save_progress(report: IngestReport) -> None:
        """An import that is cut off still tells what it stored, to the team it stored it for."""
        count(report)
        record.save()
        others = report.teams - {record.team.name if record.team else ""}
        record.other_teams.add(*CareTeam.objects.filter(name__in=others))

    record.layout = dict(readings.layout)
    if not options.dry_run:
        record.team = _team(options, None, record.by) if options.team else None
        record.save()
    report = ingest(
        readings,
        source=Reading.Source.FILE,
        now=record.started_at,
        on_refusal=refuse,
        team=options.team,
        time_zone=options.time_zone,
        dry_run=options.dry_run,
        by=record.by,
        imported_by=None if options.dry_run else record,
        entry=options.entry,
        on_batch=None if options.dry_run else save_progress,
    )
    count(report)
    record.refusals.sort(key=lambda refusal: refusal["line"])
    record.layout["time zone"] = _zones(report)
    record.notes = [*readings.notes, *_notes(report)]
    record.status = Import.Status.ROWS_REFUSED if report.refused else Import.Status.STORED
    return report


def _find_patient(identifier: str | None, by: User | None) -> Patient | None:
    if not (identifier and identifier.isprintable()):
        return None
    patients = Patient.objects.visible_to(by) if by else Patient.objects.all()
    return patients.filter(identifier=identifier).first()


def _background(identifier: str, *, options: ImportOptions, by: User | None) -> Background:
    if not (patient := _find_patient(identifier, by)):
        return Background(options.time_zone or default_time_zone())
    weighed = patient.readings.active().exclude(weight_kg=None).order_by("measured_at")
    last = weighed.values_list("weight_kg", flat=True).last()
    return Background(options.time_zone or patient.time_zone, last)


def _team(options: ImportOptions, report: IngestReport | None, by: User | None) -> CareTeam | None:
    if options.team and (named := CareTeam.objects.filter(name=options.team).first()):
        return named
    if report and report.teams:
        return CareTeam.objects.filter(name__in=report.teams).first()
    patient = _find_patient(options.patient, by)
    return patient.team if patient else None


def _zones(report: IngestReport) -> str:
    if not report.zones:
        return "the offsets in the file"
    return f"{', '.join(sorted(report.zones))}, for times with no offset"


def _notes(report: IngestReport) -> Iterator[str]:
    for reason, rows in report.skipped_because.most_common():
        yield f"Skipped {rows:,}: {reason}."
    if report.at_clock_changes:
        yield (
            f"In an hour that a clock change skips or repeats: {report.at_clock_changes:,} of the "
            "times. They were read with the offset from before the change."
        )
    if report.rival_versions:
        yield (
            f"Sent with different values, and nothing to tell which is the later: "
            f"{report.rival_versions:,} of the Observations. Both values count until "
            "one is excluded."
        )
    if others := report.in_other_teams:
        yield f"Already enrolled in another team, where they stay: {len(others):,} of the patients."
