"""This module enrols and updates patients from a roster, for the command and the admin.

A roster is a clinic's list of patients, and an Entry is one parsed row of it. The rows are stored
in "steps", which are short transactions. Unless it is a dry run, the import is a BulkJob that can
resume after a crash.
"""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import IO

from django.contrib.auth.models import User
from django.core.exceptions import NON_FIELD_ERRORS, ValidationError
from django.db import IntegrityError
from django.db.models import FloatField
from django.utils import timezone

from patients.care.history import describe, differences, tracked_values
from patients.care.saving import save_patient
from patients.db.steps import Steps, step_rows
from patients.formats.headers import words
from patients.formats.roster.reader import Entry, read_roster
from patients.formats.rows import FileRefusedError, Refusal
from patients.formats.text import fold
from patients.formats.times.parsing import DateOrder
from patients.ingest.sql import batched
from patients.jobs import bulk
from patients.jobs.kept_files import keep_file, open_kept_file
from patients.limits import LIMIT_NAMES
from patients.models import BulkJob, CarePlan, CareTeam, MergedRecord, Patient, Reading
from patients.models.people import default_time_zone, lock_patients
from patients.models.search import lookalike_keys, plain_words
from patients.refusals import RowError, quoted
from patients.zones import spelt_zone, validate_time_zone

# A roster's row takes about as long as this many readings, since each is saved by itself.
_COST_OF_A_ROW = 100
_IDENTIFYING_FIELDS = ("identifier", "name", "birth_date")


@dataclass(frozen=True)
class RosterOptions:
    """RosterOptions holds the user's choices for one import of a roster."""

    team: str | None = None
    """New patients whose row names no team are enrolled in it."""
    time_zone: str | None = None
    """The time zone of new patients whose row names none."""
    date_order: DateOrder | None = None
    columns: Sequence[str] = ()
    """Texts like "phone=Contact"."""
    encoding: str | None = None
    dry_run: bool = False


@dataclass(frozen=True)
class Update:
    """An Update says what one line of the roster changed about an enrolled patient."""

    line: int
    patient: str
    what: str


@dataclass
class RosterReport:
    """A RosterReport says how the file was read and what became of its rows."""

    layout: dict[str, str]
    notes: list[str]
    refusals: list[Refusal]
    enrolled: int = 0
    unchanged: int = 0
    updates: list[Update] = field(default_factory=list)
    written: set[int] = field(default_factory=set)
    """The keys of the patients who were enrolled or updated."""
    seen: set[int] = field(default_factory=set)
    """The keys of the enrolled patients whom the roster lists, for the audit log."""

    @property
    def counts(self) -> dict[str, int]:
        return {
            "enrolled": self.enrolled,
            "updated": len(self.updates),
            "unchanged": self.unchanged,
            "refused": len(self.refusals),
        }


def import_roster(
    file: IO[bytes],
    options: RosterOptions,
    *,
    now: datetime,
    by: User | None = None,
    path: Path | None = None,
) -> RosterReport:
    """Enrol the roster's new patients and update the others, or raise FileRefusedError.

    An empty cell changes nothing. With `by`, only that user's teams are written. An import that
    is interrupted goes on from a copy of the file, or from its `path`.
    """
    if options.dry_run:
        return _import(file, options, now, by, Steps())
    team = CareTeam.objects.filter(name=options.team).first()
    asked = {"options": json.dumps(vars(options) | {"columns": list(options.columns)})}
    runner = bulk.create_job(BulkJob.Kind.ROSTER, now=now, state=asked, by=by, team=team)
    with runner.working():
        keep_file(runner, file, path)
        return _import_as_a_job(file, options, runner)


def resume_roster(runner: bulk.Runner) -> None:
    """Run an interrupted import again from its first row. Stored rows change nothing."""
    with open_kept_file(runner) as file, suppress(FileRefusedError):
        _import_as_a_job(file, RosterOptions(**json.loads(runner.job.state["options"])), runner)


def _import_as_a_job(file: IO[bytes], options: RosterOptions, runner: bulk.Runner) -> RosterReport:
    try:
        report = _import(file, options, runner.now, runner.job.by, runner)
    except FileRefusedError:
        # The reason may quote the file, so the job is given only a general message.
        runner.give_back(ValidationError("The file was refused."))
        raise
    with runner.last_step(changed=report.written):
        return report


def _import(
    file: IO[bytes], options: RosterOptions, now: datetime, by: User | None, steps: Steps
) -> RosterReport:
    zone = options.time_zone or default_time_zone()
    try:
        validate_time_zone(zone)
    except ValidationError as error:
        raise FileRefusedError(error.messages[0]) from None
    roster = read_roster(
        file,
        today=timezone.localdate(now),
        # A roster gives a pregnancy by its care plan. Its other limits are all numbers.
        limits=[name for name in LIMIT_NAMES if name != "pregnancy"],
        date_order=options.date_order,
        time_zone=zone,
        columns=options.columns,
        encoding=options.encoding,
    )
    report = RosterReport(roster.layout, roster.notes, roster.refusals)
    importer = _Importer(options, report, now, by)
    entries = _with_current_identifiers(roster.entries, report, by)
    done = 0
    for batch in batched(entries, step_rows(_COST_OF_A_ROW)):
        with steps.step():
            importer.store(batch)
            done += len(batch)
            steps.show_progress(done, len(entries))
    report.refusals.sort(key=lambda refusal: refusal.line)
    return report


def _with_current_identifiers(
    entries: list[Entry], report: RosterReport, by: User | None
) -> list[Entry]:
    """Return the entries with each merged record's identifier replaced by the kept patient's.

    If the kept patient has a row of their own, the merged record's row is dropped with a note.
    """
    patients = Patient.objects.visible_to(by) if by else Patient.objects.all()
    merged = MergedRecord.objects.filter(patient__in=patients)
    present = dict(merged.values_list("identifier", "patient__identifier"))
    listed = {entry.patient for entry in entries}
    kept = []
    for entry in entries:
        identifier = present.get(entry.patient)
        if identifier in listed:
            report.notes.append(
                f"Line {entry.line} was passed over: {quoted(entry.patient)} has been merged into "
                f"{quoted(present[entry.patient])}."
            )
        else:
            kept.append(replace(entry, patient=identifier or entry.patient))
    return kept


class _Importer:
    """An _Importer stores a roster's entries batch by batch, and fills in the report."""

    def __init__(
        self, options: RosterOptions, report: RosterReport, now: datetime, by: User | None
    ) -> None:
        self._options, self._report, self._now, self._by = options, report, now, by
        self._patients = Patient.objects.visible_to(by) if by else Patient.objects.all()
        self._teams = list(CareTeam.objects.visible_to(by) if by else CareTeam.objects.all())
        self._plans = list(CarePlan.objects.all())
        self._earlier: dict[str, Entry] = {}
        self._lookalikes: dict[object, str] = {}
        for identifier, name, born in self._patients.values_list(*_IDENTIFYING_FIELDS).iterator():
            self._lookalikes |= dict.fromkeys(_likenesses(identifier, name, born), identifier)

    def store(self, batch: Sequence[Entry]) -> None:
        # Lock the first care plan, only so that two imports take turns and cannot both enrol one
        # patient.
        CarePlan.objects.select_for_update(no_key=True).first()
        named = self._patients.filter(identifier__in=[entry.patient for entry in batch])
        locked = lock_patients(list(named.values_list("pk", flat=True)))
        known = {patient.identifier: patient for patient in locked.values()}
        self._report.seen.update(locked)
        for entry in batch:
            try:
                if self._is_a_repeat(entry):
                    self._report.unchanged += 1
                elif entry.patient in known:
                    self._update(known[entry.patient], entry)
                else:
                    self._enrol(entry)
            except RowError as error:
                self._report.refusals.append(Refusal(entry.line, str(error)))
            else:
                self._earlier.setdefault(entry.patient, entry)

    def _is_a_repeat(self, entry: Entry) -> bool:
        """Return whether an earlier line had this patient. Raise RowError if the two differ."""
        earlier = self._earlier.get(entry.patient)
        if earlier and earlier.details != entry.details:
            raise RowError(
                f"patient {quoted(entry.patient)} is on line {earlier.line} with other details"
            )
        return earlier is not None

    def _enrol(self, entry: Entry) -> None:
        team = entry.details.get("team") or self._options.team
        if not team:
            raise RowError(
                f"patient {quoted(entry.patient)} is not enrolled"
                + (" in a team of yours" if self._by else "")
                + "; a team column or --team would enrol them"
            )
        patient = Patient(
            identifier=entry.patient,
            team=self._team(str(team), may_be_new=True),
            care_plan=self._plans[0],
            time_zone=self._options.time_zone or default_time_zone(),
        )
        self._fill_in(patient, entry)
        self._save(patient)
        self._report.enrolled += 1
        if patient.monitoring == Patient.Monitoring.DECEASED:
            self._report.notes.append(
                f"Line {entry.line}: {quoted(patient.identifier)} has died, so is not monitored."
            )
        self._point_out_lookalike(patient, entry)

    def _update(self, patient: Patient, entry: Entry) -> None:
        before = tracked_values(patient)
        _check_no_reading_after_death(patient, entry)
        team = entry.details.get("team")
        if team:
            # Create no team for a move, unless --team names it. A misspelt team would take the
            # patient off everyone's worklist.
            patient.team = self._team(str(team), may_be_new=team == self._options.team)
        self._fill_in(patient, entry)
        changes = differences(before, tracked_values(patient))
        if changes:
            self._save(patient)
            self._report.updates.append(Update(entry.line, patient.identifier, describe(changes)))
            self._point_out_lookalike(patient, entry)
        else:
            self._report.unchanged += 1

    def _point_out_lookalike(self, patient: Patient, entry: Entry) -> None:
        likenesses = _likenesses(patient.identifier, patient.name, patient.birth_date)
        alike = {self._lookalikes.setdefault(each, patient.identifier) for each in likenesses}
        others = alike - {patient.identifier}
        if others:
            self._report.notes.append(
                f"Line {entry.line}: {quoted(patient.identifier)} may be the same person as "
                f"{quoted(min(others))}. If so, correct the roster or merge them in the admin."
            )

    def _fill_in(self, patient: Patient, entry: Entry) -> None:
        """Copy the entry's details to the unsaved patient. Raise RowError if they are not valid."""
        for name, value in entry.details.items():
            if name == "care_plan":
                patient.care_plan = self._plan(str(value))
            elif name == "time_zone":
                patient.time_zone = spelt_zone(str(value))
            elif isinstance(value, float):
                setattr(patient, name, _as_limit(name, value))
            elif name != "team":
                setattr(patient, name, value)
        try:
            patient.full_clean(exclude=["team", "care_plan"], validate_unique=not patient.pk)
        except ValidationError as error:
            raise RowError(_in_one_line(error)) from None

    def _save(self, patient: Patient) -> None:
        if patient.team not in self._teams:
            self._teams.append(patient.team)
            self._report.notes.append(
                f"The team {quoted(patient.team.name)} is new. Nobody sees its patients until "
                "add_clinician gives it a member."
            )
        if self._options.dry_run:
            return
        if not patient.team.pk:
            patient.team.save()
        try:
            save_patient(patient, now=self._now, by=self._by)
        except IntegrityError:
            raise RowError("the patient was enrolled meanwhile; import the roster again") from None
        self._report.written.add(patient.pk)

    def _team(self, name: str, *, may_be_new: bool) -> CareTeam:
        exact = [team for team in self._teams if team.name == name]
        found = exact or [team for team in self._teams if fold(team.name) == fold(name)]
        if found:
            return found[0]
        if self._by and not self._by.is_superuser:
            raise RowError(f"team {quoted(name)} is not one of yours")
        if not may_be_new:
            raise RowError(f"there is no team {quoted(name)} to move the patient to")
        longest = CareTeam._meta.get_field("name").max_length or 0
        if len(name) > longest or not name.isprintable():
            raise RowError(f"a team's name has at most {longest} printable characters")
        return CareTeam(name=name)

    def _plan(self, text: str) -> CarePlan:
        by_code = [plan for plan in self._plans if plan.code == text]
        found = by_code or [
            plan for plan in self._plans if words(text) in (words(plan.code), words(plan.name))
        ]
        if len(found) != 1:
            codes = ", ".join(plan.code for plan in found or self._plans)
            raise RowError(f"care_plan {quoted(text)} should be one of {codes}")
        return found[0]


def _check_no_reading_after_death(patient: Patient, entry: Entry) -> None:
    """Raise RowError if the patient has a reading after their date of death.

    The date may be a mistake, and recording it would close a living patient's flags.
    """
    if entry.died_on is None or patient.monitoring == Patient.Monitoring.DECEASED:
        return
    next_day = patient.start_of(entry.died_on + timedelta(1))
    if patient.readings.filter(state=Reading.State.ACTIVE, measured_at__gte=next_day).exists():
        raise RowError(
            f"patient {quoted(entry.patient)} has readings after their date of death; if they "
            "have died, set their monitoring to deceased on their page"
        )


def _as_limit(name: str, value: float) -> float:
    if isinstance(Patient._meta.get_field(name), FloatField):
        return value
    if not value.is_integer():
        raise RowError(f"{name} {value:g} is not a whole number")
    return int(value)


def _likenesses(identifier: str, name: str, born: date | None) -> list[object]:
    """Return the keys that two records of one person tend to share."""
    likenesses: list[object] = [*lookalike_keys(identifier)]
    if name and born:
        likenesses.append((frozenset(plain_words(name)), born))
    return likenesses


def _in_one_line(error: ValidationError) -> str:
    return " ".join(
        message if name == NON_FIELD_ERRORS else f"{name}: {message}"
        for name, messages in error.message_dict.items()
        for message in messages
    )
