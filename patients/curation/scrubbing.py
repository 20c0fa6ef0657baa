"""Taking an erased patient out of the reports on imports and out of the database's files."""

import re

from django.db import transaction
from django.db.models import QuerySet

from patients.db.write_lock import truncate_wal
from patients.models import Import, Patient
from patients.refusals import quoted

ERASED = "(erased)"
_WAIT_FOR_READERS_SECONDS = 5


def scrub_files() -> None:
    """Call in an erasure's last transaction: SQLite's write-ahead log keeps what was deleted."""
    transaction.on_commit(lambda: truncate_wal(_WAIT_FOR_READERS_SECONDS), robust=True)


def scrub_reports(patient: Patient, reports: QuerySet[Import]) -> None:
    """Blank each report of a file that held the patient's data, since any refusal in it may quote
    their values. In other reports, remove only what names them."""
    identifiers = [patient.identifier, *patient.merged_records.values_list("identifier", flat=True)]
    theirs = {
        *reports.filter(patients=patient).values_list("pk", flat=True),
        *patient.versions.values_list("imported_by", flat=True).distinct(),
    }
    # With the word before it: a refusal may quote a value that only looks like the identifier.
    mention = re.compile(
        rf"\b(patient|subject|of) (?:{'|'.join(re.escape(quoted(each)) for each in identifiers)})"
    )
    in_a_name = _as_in_a_file_name([*identifiers, patient.name])
    for report in reports:
        if report.pk in theirs:
            _blank(report)
            continue
        before = report.name, report.error, report.notes, report.refusals
        # A file that gave readings to others is theirs, whatever it is called.
        is_near = report.team_id in (patient.team_id, None)
        if is_near and in_a_name.search(report.name) and not report.patients.exists():
            report.name = in_a_name.sub(ERASED, report.name)[-255:]
        report.error = _without(mention, report.error)
        report.notes = [_without(mention, note) for note in report.notes]
        report.refusals = [
            each | {"reason": _without(mention, each["reason"])} for each in report.refusals
        ]
        if before != (report.name, report.error, report.notes, report.refusals):
            report.save(update_fields=["name", "error", "notes", "refusals"])


def _blank(report: Import) -> None:
    Import.objects.filter(pk=report.pk).update(
        name=ERASED,
        layout={},
        refusals=[],
        error="Erased." if report.error else "",
        notes=["The details were removed when a patient was erased."],
    )


def _as_in_a_file_name(texts: list[str]) -> re.Pattern[str]:
    """Match whole words in any case, however they are joined: 24/0017 is saved as 24-0017.csv."""
    spellings = (re.findall(r"[^\W_]+", text) or [re.escape(text)] for text in texts if text)
    either = "|".join(r"[\W_]*".join(words) for words in spellings)
    return re.compile(rf"(?<![^\W_])(?:{either})(?![^\W_])", re.IGNORECASE)


def _without(mention: re.Pattern[str], text: str) -> str:
    return mention.sub(rf"\1 {ERASED}", text)
