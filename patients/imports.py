"""A file in, a report out: the one pipeline behind the command, the REST route and the admin."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import IO, Any, get_args

from django.conf import settings
from django.contrib.auth.models import User
from django.core.exceptions import ValidationError

from patients import changes, jobs
from patients.formats.fhir.file import FhirFile
from patients.formats.fhir.owners import Enrolled, Naming
from patients.formats.files import open_readings
from patients.formats.recordings.reader import MAX_RECORDING_NAME_LENGTH, read_recordings
from patients.formats.rows import ENTRIES, FileRefusedError, Refusal
from patients.formats.senders import EXTERNAL_ID, sent_by, source
from patients.formats.tables.customs import Background
from patients.formats.times.parsing import DateOrder, parse_time
from patients.identifiers import normalise_identifier
from patients.ingest import IngestReport, ingest, store_recordings
from patients.ingest.samples import Receipt, zone_for
from patients.kept_files import keep_file, open_kept_file
from patients.models import BulkJob, CareTeam, Import, Patient, Reading, Recording
from patients.models.people import default_time_zone, validate_identifier
from patients.refusals import RowError, quoted
from patients.roles import is_gateway
from patients.zones import validate_time_zone

REFUSALS_KEPT = 1000

_COUNTS = ("new", "known", "corrected", "withdrawn", "skipped", "refused")
_SETS_KEPT = ("in_other_teams", "teams", "zones")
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
    kind: str = Import.Kind.READINGS
    recording: str | None = None
    """The name of a recording that the file does not name. By default, the file's."""
    start: datetime | None = None
    """The time of a recording's second 0."""
    identifier_system: str | None = None
    """In FHIR, that of the clinic's identifiers, or "id". By default, the site's."""
    source: str | None = None
    """In FHIR, the server whose ids the Observations have. By default, as the file tells."""

    def validate(self) -> None:
        if self.time_zone:
            validate_time_zone(self.time_zone)
        if self.patient:
            validate_identifier(self.patient)
        if self.date_order and self.date_order not in get_args(DateOrder):
            raise ValidationError(f"The date order is one of {', '.join(get_args(DateOrder))}.")
        if self.entry and self.entry not in ENTRIES:
            raise ValidationError(f"The entry is one of {', '.join(ENTRIES)}.")
        if not (self.identifier_system or "").isprintable():
            raise ValidationError("The identifier system holds an unprintable character.")
        if self.kind not in _IMPORTERS:
            raise ValidationError(f"The kind is one of {', '.join(_IMPORTERS)}.")
        if self.kind != Import.Kind.RECORDINGS and (self.recording or self.start):
            raise ValidationError("A name and a start are for the kind 'recordings'.")


def parse_start(text: str) -> datetime:
    try:
        return parse_time(text)
    except RowError:
        raise ValidationError("Write it as in 2026-03-04T08:30:00+01:00.") from None


def import_file(
    file: IO[bytes],
    *,
    name: str,
    options: ImportOptions,
    now: datetime,
    by: User | None = None,
    on_refusal: Callable[[Refusal], object] | None = None,
    on_other_teams: Callable[[list[str]], object] | None = None,
    on_receipt: Callable[[Receipt], object] | None = None,
    only: Patient | None = None,
    path: Path | None = None,
) -> Import:
    """Store a file's readings or recordings. A file that is refused gives a report that says why.

    With `by`, only the patients that user may see are written; the caller checks the team.
    `on_other_teams` is told the patients outside `options.team`, whom the report does not name.
    A dry run stores nothing, not even the report that it returns.
    For recordings, `on_receipt` is told what became of each, and with `only` the samples of any
    other patient are refused. An import that is interrupted goes on from a copy of the file, or
    from its `path`.
    """
    options, name = _tidied(options, name)
    record = Import(name=name, by=by, started_at=now)
    run = _Run(record, options, on_refusal, on_other_teams, on_receipt, only)
    if options.dry_run or _fault_in(options):
        return run.read(file)
    run.runner = _open_job(name, options, now, by, only)
    with run.runner.working():
        keep_file(run.runner, file, path)
        return run.read(file)


def start_import(
    file: IO[bytes], *, name: str, options: ImportOptions, now: datetime, by: User
) -> BulkJob:
    """Keep the file and import it in the background. Raise FileRefusedError for bad options."""
    options, name = _tidied(options, name)
    if fault := _fault_in(options):
        raise FileRefusedError(fault)
    runner = _open_job(name, options, now, by, None)
    with runner.working():
        keep_file(runner, file)
    return jobs.hand_over(runner)


def resume_import(runner: jobs.Runner) -> None:
    job, asked = runner.job, runner.job.state
    start = asked["options"]["start"]
    options = ImportOptions(**asked["options"] | {"start": start and datetime.fromisoformat(start)})
    only = Patient.objects.filter(pk=job.patient_number or 0).first()
    if job.patient_number and not only:
        raise ValidationError("The patient was merged or erased meanwhile.")
    started_at = datetime.fromisoformat(asked["at"])
    record = job.report or Import(name=asked["name"], by=job.by, started_at=started_at)
    with open_kept_file(runner) as file:
        _Run(record, options, only=only, runner=runner).read(file)


def _tidied(options: ImportOptions, name: str) -> tuple[ImportOptions, str]:
    printable = "".join(each if each.isprintable() else "?" for each in name)
    patient = normalise_identifier(options.patient or "") or None
    return replace(options, patient=patient), printable[-_NAME_LENGTH:]


def _open_job(
    name: str, options: ImportOptions, now: datetime, by: User | None, only: Patient | None
) -> jobs.Runner:
    columns = options.columns or ()
    asked = vars(options) | {
        "start": options.start and options.start.isoformat(),
        "columns": dict(columns) if isinstance(columns, Mapping) else list(columns),
    }
    return jobs.open_job(
        BulkJob.Kind.IMPORT,
        now=now,
        state={"name": name, "options": asked},
        by=by,
        team=_team(options, None, by),
        patient_number=only and only.pk,
    )


@dataclass
class _Run:
    """One import, whatever its kind, and the keeping of its report."""

    record: Import
    options: ImportOptions
    on_refusal: Callable[[Refusal], object] | None = None
    on_other_teams: Callable[[list[str]], object] | None = None
    on_receipt: Callable[[Receipt], object] | None = None
    only: Patient | None = None
    runner: jobs.Runner | None = None
    """None if no row will be stored."""

    def __post_init__(self) -> None:
        self.is_resumed = self.record.pk is not None
        self._enrolled_earlier = self.record.enrolled

    def read(self, file: IO[bytes]) -> Import:
        record, options = self.record, self.options
        try:
            if fault := _fault_in(options):
                raise FileRefusedError(fault)
            record.kind = options.kind
            report = _IMPORTERS[options.kind](file, self)
        except FileRefusedError as error:
            record.status, record.error = Import.Status.FILE_REFUSED, str(error)
            record.team = record.team or _team(options, None, record.by)
            with self._last_step():
                self._save()
            return record
        record.refusals.sort(key=lambda refusal: refusal["line"])
        record.notes += report_notes(report)
        record.status = Import.Status.ROWS_REFUSED if report.refused else Import.Status.STORED
        with self._last_step():
            self._save_progress(report)
        if self.on_other_teams and report.in_other_teams:
            self.on_other_teams(sorted(report.in_other_teams))
        return record

    def begin(self, layout: Mapping[str, str]) -> dict[str, Any]:
        """Store the report as running, and return the arguments that every ingest takes."""
        record, options, runner = self.record, self.options, self.runner
        record.layout = dict(layout)
        if runner and not self.is_resumed:
            record.team = _team(options, None, record.by) if options.team else None
            with runner.step():
                self._save()
        so_far = runner and runner.job.state.get("report")
        return {
            "now": record.started_at,
            "on_refusal": self._refuse,
            "team": options.team,
            "time_zone": options.time_zone,
            "dry_run": options.dry_run,
            "by": record.by,
            "imported_by": record if runner else None,
            "on_batch": self._save_progress if runner else None,
            "steps": runner,
            "so_far": _restored(so_far) if so_far else None,
        }

    def _last_step(self) -> AbstractContextManager[None]:
        if not self.runner:
            return nullcontext()
        changed = self.record.patients.values_list("pk", flat=True) if self.record.pk else ()
        return self.runner.last_step(changed=changed)

    def _refuse(self, refusal: Refusal) -> None:
        if len(self.record.refusals) < REFUSALS_KEPT:
            self.record.refusals.append({"line": refusal.line, "reason": refusal.reason})
        if self.on_refusal:
            self.on_refusal(refusal)

    def _save_progress(self, report: IngestReport) -> None:
        """An import that is cut off still tells what it stored, to the team it stored it for."""
        record = self.record
        for name in _COUNTS:
            setattr(record, name, getattr(report, name))
        record.enrolled = self._enrolled_earlier + len(report.enrolled)
        record.team = record.team or _team(self.options, report, record.by)
        self._save()
        if self.runner:
            others = report.teams - {record.team.name if record.team else ""}
            record.other_teams.add(*CareTeam.objects.filter(name__in=others))
            self.runner.job.state["report"] = _as_json(report)
            self.runner.job.rows_done = report.new + report.known + report.skipped + report.refused

    def _save(self) -> None:
        if not self.options.dry_run:
            self.record.save()
        if self.runner:
            self.runner.job.report, self.runner.job.team = self.record, self.record.team


def _as_json(report: IngestReport) -> dict[str, Any]:
    """Without the lists of all its patients, which would grow with every step."""
    kept = {name: value for name, value in vars(report).items() if isinstance(value, int)}
    untold = [[each.line, each.reason] for each in report.untold[:REFUSALS_KEPT]]
    sets = {name: sorted(getattr(report, name)) for name in _SETS_KEPT}
    # PostgreSQL would not keep the order of a mapping, which decides ties in the notes.
    reasons = list(report.skipped_because.items())
    return (
        kept
        | sets
        | {"untold": untold, "steps_stored": report.steps_stored, "skipped_because": reasons}
    )


def _restored(kept: dict[str, Any]) -> IngestReport:
    shaped = {
        "skipped_because": Counter(dict(kept["skipped_because"])),
        "untold": [Refusal(*each) for each in kept["untold"]],
    }
    return IngestReport(**kept | shaped | {name: set(kept[name]) for name in _SETS_KEPT})


def _import_readings(file: IO[bytes], run: _Run) -> IngestReport:
    options, by = run.options, run.record.by
    with open_readings(
        file,
        patient=options.patient,
        date_order=options.date_order,
        columns=options.columns or (),
        encoding=options.encoding,
        backgrounds=partial(_background, options=options, by=by),
        naming=_naming(options, by),
    ) as readings:
        subject = readings.replaced_subject if isinstance(readings, FhirFile) else None
        if subject and subject != options.patient and _find_patient(subject, by):
            raise FileRefusedError(
                f"its subject is the enrolled patient {quoted(subject)}, "
                "and --patient names another"
            )
        shared = run.begin(readings.layout)
        report = ingest(readings, source=Reading.Source.FILE, entry=options.entry, **shared)
        run.record.notes = list(readings.notes)
    run.record.layout["time zone"] = _zones(report)
    return report


def _import_recordings(file: IO[bytes], run: _Run) -> IngestReport:
    options, record = run.options, run.record
    stem = record.name.rpartition(".")[0] or record.name
    found = read_recordings(
        file,
        patient=options.patient,
        recording=options.recording or stem[:MAX_RECORDING_NAME_LENGTH],
        date_order=options.date_order,
        columns=options.columns or (),
        encoding=options.encoding,
        zones=lambda owner, clock: zone_for(
            _find_patient(owner, record.by), clock, named=options.time_zone
        ),
    )
    if not (found.recordings or found.refusals):
        found.notes.append("The file has no samples.")
    shared = run.begin(found.layout)
    receipt = store_recordings(found, start=options.start, only=run.only, **shared)
    # An attempt that was cut off has not had its recordings analysed.
    earlier = (
        Recording.objects.filter(pk__in=record.pieces.values("recording")) if run.is_resumed else ()
    )
    fed = [*earlier, *(each.recording for each in receipt.appended if each.new)]
    if not all(each.start for each in fed):
        receipt.notes.append(
            "With no --start, samples count as just measured, and may raise flags."
        )
    record.notes = list(receipt.notes)
    if not options.dry_run:
        changed_from = receipt.changed_from | dict.fromkeys(earlier, -math.inf)
        changes.follow_arrival(changed_from, now=record.started_at)
    if run.on_receipt:
        run.on_receipt(receipt)
    return receipt.report


# Each raises FileRefusedError before it stores anything.
_IMPORTERS: dict[str, Callable[[IO[bytes], _Run], IngestReport]] = {
    Import.Kind.READINGS: _import_readings,
    Import.Kind.RECORDINGS: _import_recordings,
}


def _fault_in(options: ImportOptions) -> str:
    try:
        options.validate()
    except ValidationError as error:
        return " ".join(error.messages)
    return ""


def _find_patient(identifier: str | None, by: User | None) -> Patient | None:
    if not (identifier and identifier.isprintable()):
        return None
    patients = Patient.objects.visible_to(by) if by else Patient.objects.all()
    return patients.named(identifier).first()


def _naming(options: ImportOptions, by: User | None) -> Naming:
    def enrolled(identifier: str) -> Enrolled | None:
        if not (patient := _find_patient(identifier, by)):
            return None
        from_fhir = patient.versions.exclude(name__startswith=EXTERNAL_ID)
        sources = from_fhir.values_list("source", flat=True).distinct()
        return Enrolled(str(patient.birth_date or ""), sources)

    return Naming(
        system=(options.identifier_system or "").strip() or settings.IDENTIFIER_SYSTEM,
        source=source("named", (options.source or "").strip()),
        # A person may upload any server's files, and a colleague the next of them.
        sender=sent_by(by.pk) if by and is_gateway(by) else "",
        enrolled=enrolled,
    )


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


def report_notes(report: IngestReport) -> Iterator[str]:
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
            f"{report.rival_versions:,} of the ids. Both values count until "
            "one is excluded."
        )
    if others := report.in_other_teams:
        yield f"Already enrolled in another team, where they stay: {len(others):,} of the patients."
