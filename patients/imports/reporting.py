"""This module keeps an import's report, which is saved with each step so that it can resume.

A "step" is one short transaction. `record` is the Import row that users read, and `report` is the
IngestReport with the running counts. Those are also saved as JSON in the state of the import's
BulkJob, from which a later attempt goes on.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

from django.contrib.auth.models import User

from patients.formats.rows import FileRefusedError, Refusal
from patients.imports.lookalikes import lookalike_notes
from patients.imports.options import ImportOptions
from patients.ingest import IngestReport
from patients.ingest.samples import Receipt
from patients.ingest.sql import batched
from patients.jobs import bulk
from patients.models import CareTeam, Import, Patient

REFUSALS_KEPT = 1000

_COUNTS = ("new", "known", "corrected", "withdrawn", "skipped", "refused")
_SETS_KEPT = ("in_other_teams", "teams", "zones")


@dataclass
class ImportRun:
    """An ImportRun is one attempt at importing a file of any kind. It keeps the report.

    The callbacks and `only` are those of `import_file`.
    """

    record: Import
    options: ImportOptions
    on_refusal: Callable[[Refusal], object] | None = None
    on_other_teams: Callable[[list[str]], object] | None = None
    on_receipt: Callable[[Receipt], object] | None = None
    only: Patient | None = None
    runner: bulk.Runner | None = None
    """This is None if nothing will be stored, as in a dry run."""

    def __post_init__(self) -> None:
        self.is_resumed = self.record.pk is not None
        self._enrolled_earlier = self.record.enrolled

    def refuse_file(self, error: FileRefusedError) -> Import:
        """End the import with a report that says why the whole file was refused."""
        record = self.record
        record.status, record.error = Import.Status.FILE_REFUSED, str(error)
        record.team = record.team or owning_team(self.options, None, record.by)
        with self._last_step():
            self._save()
        return record

    def finish(self, report: IngestReport) -> Import:
        """End the import, and return its complete report."""
        record = self.record
        record.refusals.sort(key=lambda refusal: refusal["line"])
        record.notes += report_notes(report)
        record.notes += lookalike_notes(
            self._enrolled(report), team=self.options.team, by=record.by
        )
        if self.options.dry_run:
            record.dry_run_patients = _identifiers_named(report)
        record.status = Import.Status.ROWS_REFUSED if report.refused else Import.Status.STORED
        with self._last_step():
            self._save_progress(report)
        if self.on_other_teams and report.in_other_teams:
            self.on_other_teams(sorted(report.in_other_teams))
        return record

    def begin(self, layout: Mapping[str, str]) -> dict[str, Any]:
        """Store the report as running. Return the arguments for `ingest` or `store_recordings`."""
        record, options, runner = self.record, self.options, self.runner
        record.layout = dict(layout)
        if runner and not self.is_resumed:
            record.team = owning_team(options, None, record.by) if options.team else None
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
            "so_far": _from_json(so_far) if so_far else None,
        }

    def _enrolled(self, report: IngestReport) -> set[str]:
        """Return the identifiers that this attempt or an earlier one has enrolled."""
        if not self._enrolled_earlier:
            return report.enrolled
        earlier = self.record.patients.filter(enrolled_at__gte=self.record.started_at)
        return report.enrolled | set(earlier.values_list("identifier", flat=True))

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
        """Save the counts so far, so that an interrupted import's team can see what it stored."""
        record = self.record
        for name in _COUNTS:
            setattr(record, name, getattr(report, name))
        record.enrolled = self._enrolled_earlier + len(report.enrolled)
        record.team = record.team or owning_team(self.options, report, record.by)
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


def _identifiers_named(report: IngestReport) -> list[str]:
    identifiers = set(report.enrolled)
    for keys in batched(list(report.patients)):
        identifiers.update(Patient.objects.filter(pk__in=keys).values_list("identifier", flat=True))
    return sorted(identifiers)


def _as_json(report: IngestReport) -> dict[str, Any]:
    """Return the report for the job's state. Its sets of patients would grow, and are left out."""
    kept = {name: value for name, value in vars(report).items() if isinstance(value, int)}
    # `untold` holds the refusals that have not been added to the record yet.
    untold = [[each.line, each.reason] for each in report.untold[:REFUSALS_KEPT]]
    sets = {name: sorted(getattr(report, name)) for name in _SETS_KEPT}
    # Store pairs, as PostgreSQL would lose a mapping's order, which decides ties in the notes.
    reasons = list(report.skipped_because.items())
    return (
        kept
        | sets
        | {"untold": untold, "steps_stored": report.steps_stored, "skipped_because": reasons}
    )


def _from_json(kept: dict[str, Any]) -> IngestReport:
    shaped = {
        "skipped_because": Counter(dict(kept["skipped_because"])),
        "untold": [Refusal(*each) for each in kept["untold"]],
    }
    return IngestReport(**kept | shaped | {name: set(kept[name]) for name in _SETS_KEPT})


def find_patient(identifier: str | None, by: User | None) -> Patient | None:
    """Return the patient with this identifier, if there is one whom the user may see."""
    if not (identifier and identifier.isprintable()):
        return None
    patients = Patient.objects.visible_to(by) if by else Patient.objects.all()
    return patients.named(identifier).first()


def owning_team(
    options: ImportOptions, report: IngestReport | None, by: User | None
) -> CareTeam | None:
    """Return the team that may read the report: the one named, or else that of its patients."""
    named = CareTeam.objects.filter(name=options.team).first() if options.team else None
    if named:
        return named
    if report and report.teams:
        return CareTeam.objects.filter(name__in=report.teams).first()
    patient = find_patient(options.patient, by)
    return patient.team if patient else None


def report_notes(report: IngestReport) -> Iterator[str]:
    """Yield a sentence on each thing that was skipped or assumed."""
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
    if report.in_other_teams:
        count = len(report.in_other_teams)
        yield f"Already enrolled in another team, where they stay: {count:,} of the patients."
