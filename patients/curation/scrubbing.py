"""Taking an erased patient out of the reports on imports and out of the database's files."""

import re
from collections.abc import Callable

from django.db import transaction
from django.db.models import QuerySet

from patients.curation.mentions import ERASED as ERASED
from patients.curation.mentions import NameFinder
from patients.db.write_lock import truncate_wal
from patients.models import Import, Patient
from patients.refusals import quoted

_WAIT_FOR_READERS_SECONDS = 5


def scrub_files() -> None:
    """Empty SQLite's write-ahead log after the commit, since it keeps what was deleted."""
    transaction.on_commit(lambda: truncate_wal(_WAIT_FOR_READERS_SECONDS), robust=True)


def scrub_reports(patient: Patient, reports: QuerySet[Import]) -> None:
    """Remove the patient from these reports on imports.

    The report on a file that held the patient's data is blanked, since any refusal in it may quote
    their values. Other reports lose only the patient's name and identifiers. The name stays if the
    file went to a namesake: another patient with the same name.
    """
    identifiers = [patient.identifier, *patient.merged_records.values_list("identifier", flat=True)]
    theirs = {
        *reports.filter(patients=patient).values_list("pk", flat=True),
        *patient.versions.values_list("imported_by", flat=True).distinct(),
    }
    # Match a quoted identifier only after "patient", "subject" or "of". Elsewhere, a refusal may be
    # quoting a value that only looks the same.
    any_identifier = "|".join(re.escape(quoted(each)) for each in identifiers)
    mention = re.compile(rf"\b(patient|subject|of) (?:{any_identifier})")
    in_a_file_name = _as_in_a_file_name([*identifiers, patient.name])
    finder = NameFinder.of(patient)

    for report in reports:
        if report.pk in theirs:
            _blank(report)
            continue
        before = _texts(report)
        is_named = any(map(finder.is_in, before))
        is_a_namesakes = is_named and _went_to_a_namesake(report, finder)
        if is_named and not is_a_namesakes:
            report.name = finder.remove_from(report.name)
            _edit_details(report, finder.remove_from)
        if (
            in_a_file_name.search(report.name)
            and not is_a_namesakes
            and _may_be_of(report, patient)
        ):
            report.name = in_a_file_name.sub(ERASED, report.name)
        _edit_details(report, lambda text: mention.sub(rf"\1 {ERASED}", text))
        if _texts(report) != before:
            # "(erased)" may have made the name longer than its column allows.
            report.name = report.name[-255:]
            report.save(update_fields=["name", "error", "layout", "notes", "refusals"])


def _blank(report: Import) -> None:
    Import.objects.filter(pk=report.pk).update(
        name=ERASED,
        layout={},
        refusals=[],
        error="Erased." if report.error else "",
        notes=["The details were removed when a patient was erased."],
    )


def _texts(report: Import) -> list[str]:
    """Return every text in the report that may have come from its file."""
    reasons = [each["reason"] for each in report.refusals]
    return [report.name, report.error, *report.layout.values(), *report.notes, *reasons]


def _edit_details(report: Import, edit: Callable[[str], str]) -> None:
    """Apply `edit` to each of the report's texts but the file's name. Nothing is saved."""
    report.error = edit(report.error)
    report.layout = {topic: edit(text) for topic, text in report.layout.items()}
    report.notes = [edit(note) for note in report.notes]
    report.refusals = [each | {"reason": edit(each["reason"])} for each in report.refusals]


def _may_be_of(report: Import, patient: Patient) -> bool:
    """Return whether the file may have been the patient's.

    It was not if it belongs to another team, or went to other patients and has not been undone. So
    the "12" in such a file's name, as in "ward-12.csv", is not taken to mean patient 12.
    """
    if report.team_id not in (patient.team_id, None):
        return False
    return report.status == Import.Status.UNDONE or not report.patients.exists()


def _went_to_a_namesake(report: Import, finder: NameFinder) -> bool:
    return any(map(finder.is_in, report.patients.values_list("name", flat=True)))


def _as_in_a_file_name(texts: list[str]) -> re.Pattern[str]:
    """Match whole words in any case, however they are joined: 24/0017 is saved as 24-0017.csv."""
    spellings = []
    for text in filter(None, texts):
        words = re.findall(r"[^\W_]+", text) or [re.escape(text)]
        spellings.append(r"[\W_]*".join(words))
    return re.compile(rf"(?<![^\W_])(?:{'|'.join(spellings)})(?![^\W_])", re.IGNORECASE)
