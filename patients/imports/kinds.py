"""This module reads and stores each kind of file: readings, and recordings.

IMPORTERS has a function for each kind. It parses the file with `patients.formats`, stores the
result with `patients.ingest`, and adds its notes to the ImportRun's report.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import IO

from django.conf import settings
from django.contrib.auth.models import User

from patients import changes
from patients.formats.fhir.file import FhirFile
from patients.formats.fhir.owners import Enrolled, Naming
from patients.formats.files import open_readings
from patients.formats.recordings.reader import MAX_RECORDING_NAME_LENGTH, read_recordings
from patients.formats.rows import FileRefusedError
from patients.formats.senders import EXTERNAL_ID, sent_by, source
from patients.formats.tables.customs import Background
from patients.imports.options import ImportOptions
from patients.imports.reporting import ImportRun, find_patient
from patients.ingest import IngestReport, ingest, store_recordings
from patients.ingest.samples import zone_for
from patients.models import Import, Reading, Recording
from patients.models.people import default_time_zone
from patients.refusals import quoted
from patients.security.roles import is_gateway


def _import_readings(file: IO[bytes], run: ImportRun) -> IngestReport:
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
        if subject and subject != options.patient and find_patient(subject, by):
            raise FileRefusedError(
                f"its subject is the enrolled patient {quoted(subject)}, "
                "and --patient names another"
            )
        shared = run.begin(readings.layout)
        report = ingest(readings, source=Reading.Source.FILE, entry=options.entry, **shared)
        run.record.notes = list(readings.notes)
    run.record.layout["time zone"] = _zones(report)
    return report


def _import_recordings(file: IO[bytes], run: ImportRun) -> IngestReport:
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
            find_patient(owner, record.by), clock, named=options.time_zone
        ),
    )
    if not (found.recordings or found.refusals):
        found.notes.append("The file has no samples.")
    shared = run.begin(found.layout)
    receipt = store_recordings(found, start=options.start, only=run.only, **shared)
    earlier: list[Recording] = []
    if run.is_resumed:
        # The interrupted attempt did not get as far as analysing the recordings that it stored.
        earlier += Recording.objects.filter(pk__in=record.pieces.values("recording"))
    extended = [*earlier, *(each.recording for each in receipt.appended if each.new)]
    if not all(each.start for each in extended):
        receipt.notes.append(
            "With no --start, samples count as just measured, and may raise flags."
        )
    record.notes = list(receipt.notes)
    receipt.report.patients.update(each.recording.patient_id for each in receipt.appended)
    if not options.dry_run:
        # Analyse the recordings of an interrupted attempt from their very start.
        changed_from = receipt.changed_from | dict.fromkeys(earlier, -math.inf)
        changes.analyse_new_samples(changed_from, now=record.started_at)
    if run.on_receipt:
        run.on_receipt(receipt)
    return receipt.report


# An importer that raises FileRefusedError has stored nothing.
IMPORTERS: dict[str, Callable[[IO[bytes], ImportRun], IngestReport]] = {
    Import.Kind.READINGS: _import_readings,
    Import.Kind.RECORDINGS: _import_recordings,
}


def _naming(options: ImportOptions, by: User | None) -> Naming:
    """Return what a FHIR reader needs to tell whose Observations it has, and from which server."""

    def enrolled(identifier: str) -> Enrolled | None:
        patient = find_patient(identifier, by)
        if patient is None:
            return None
        from_fhir = patient.versions.exclude(name__startswith=EXTERNAL_ID)
        sources = from_fhir.values_list("source", flat=True).distinct()
        return Enrolled(str(patient.birth_date or ""), sources)

    return Naming(
        system=(options.identifier_system or "").strip() or settings.IDENTIFIER_SYSTEM,
        source=source("named", (options.source or "").strip()),
        # A gateway stands for one server. A person may upload any server's files.
        sender=sent_by(by.pk) if by and is_gateway(by) else "",
        enrolled=enrolled,
    )


def _background(identifier: str, *, options: ImportOptions, by: User | None) -> Background:
    """Return the patient's time zone and last weight, which settle what a table leaves open."""
    patient = find_patient(identifier, by)
    if patient is None:
        return Background(options.time_zone or default_time_zone())
    weighed = patient.readings.active().exclude(weight_kg=None).order_by("measured_at")
    last = weighed.values_list("weight_kg", flat=True).last()
    return Background(options.time_zone or patient.time_zone, last)


def _zones(report: IngestReport) -> str:
    """Return the report's line on the time zones in which the file was read."""
    if not report.zones:
        return "the offsets in the file"
    return f"{', '.join(sorted(report.zones))}, for times with no offset"
