"""The admin's pages for uploading a file, reading the report on it, and undoing it."""

from collections.abc import Collection, Iterator
from datetime import datetime
from typing import Any

from django import forms
from django.contrib import admin, messages
from django.core.exceptions import PermissionDenied
from django.core.files import File
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django.utils import timezone
from django.utils.html import format_html, format_html_join

from patients.admin.base import ActionButtons, ReadOnly, TeamAdmin, ask, user_of
from patients.admin.field_names import with_field_names
from patients.admin.jobs import BackgroundForm, run_job, show_job
from patients.admin.reading_forms import ReasonForm
from patients.admin.recipients import recipients_of
from patients.admin.uploading import FileForm, report_html, upload_page
from patients.curation import undoing
from patients.curation.states import ChangeReason
from patients.formats.recordings.reader import MAX_RECORDING_NAME_LENGTH
from patients.formats.rows import FileRefusedError
from patients.imports import ImportOptions, import_file, start_import
from patients.imports.options import parse_start
from patients.models import Import, Reading, UnmatchedReading
from patients.security import audit

_COUNTS = ("new", "known", "corrected", "withdrawn", "skipped", "refused", "enrolled")
_RECORDINGS_LISTED = 100
# How many of an import's patients are named on its own page, and in its row of the list.
_PATIENTS_IN_A_REPORT, _PATIENTS_IN_A_ROW = 20, 2


class UploadForm(BackgroundForm, FileForm):
    file = forms.FileField(help_text="A table, a workbook, an Apple Health export or FHIR.")
    kind = forms.ChoiceField(
        choices=Import.Kind.choices,
        required=False,
        help_text="Recordings are a wearable's core temperature or beats.",
    )
    patient = forms.CharField(
        required=False, help_text="The patient's identifier, if the file names none."
    )
    time_zone = forms.CharField(
        required=False, help_text="Only if the file's times are not in the patient's own."
    )
    entry = forms.ChoiceField(
        choices=[("", "As the file says"), *Reading.Entry.choices], required=False
    )
    recording = forms.CharField(
        required=False,
        max_length=MAX_RECORDING_NAME_LENGTH,
        help_text="For recordings: the name, if not the file's.",
    )
    start = forms.CharField(
        required=False,
        help_text="For recordings: the time of second 0, such as 2026-03-04 08:30. "
        "Without one, samples count as just measured.",
    )
    identifier_system = forms.CharField(
        required=False,
        help_text="For FHIR: the system of the clinic's identifiers, or 'id' if the ids are those.",
    )
    source = forms.CharField(
        required=False, help_text="For FHIR: the server that it is from, if the file does not say."
    )
    field_order = ["file", "kind", "patient", "team", "time_zone"]

    def clean_start(self) -> datetime | None:
        text = self.cleaned_data["start"]
        return parse_start(text) if text else None


class UndoForm(BackgroundForm, ReasonForm):
    """This form asks why an import is undone."""


@admin.register(Import)
class ImportAdmin(ReadOnly, ActionButtons, TeamAdmin):
    list_display = ["name", "kind", "started_at", "by", "team", "status", "new", "known", "refused"]
    list_filter = ["status", "kind"]
    list_select_related = ["by", "team"]
    search_fields = ["name"]
    ordering = ["-id"]
    fields = [
        "name",
        "went_to",
        "kind",
        "started_at",
        "by",
        "team",
        "status",
        "report",
        "its_readings",
    ]
    actions = ["undo"]

    def get_list_display(self, request: HttpRequest) -> Any:
        @admin.display(description="went to")
        def went_to(record: Import) -> str:
            return str(recipients_of(record, request, most=_PATIENTS_IN_A_ROW)) or "-"

        file, *others = self.list_display
        return [file, went_to, *others]

    def get_object(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        """Return the import, with the patients to whom it went as far as this user may see them."""
        record = super().get_object(request, *args, **kwargs)
        if record:
            record.recipients = recipients_of(record, request, most=_PATIENTS_IN_A_REPORT)
        return record

    def went_to(self, record: Any) -> str:
        return str(record.recipients) or "It changed no patient's record."

    def actions_for(self, row: Import) -> Collection[str]:
        return [] if _why_nothing_to_undo(row) else ["undo"]

    def has_add_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return request.user.has_perm("patients.add_import")

    def report(self, record: Import) -> str:
        if record.error:
            return f"The file was refused: {with_field_names(record.error)}"
        counts = {name: getattr(record, name) for name in _COUNTS}
        refusals = [(each["line"], each["reason"]) for each in record.refusals]
        return report_html(counts, record.layout, record.notes, refusals)

    @admin.display(description="what it stored")
    def its_readings(self, record: Import) -> str:
        if record.kind == Import.Kind.RECORDINGS:
            recordings = record.pieces.values_list("recording", "recording__name").distinct()
            links = (
                (reverse("admin:patients_recording_change", args=[pk]), name)
                for pk, name in recordings.order_by("recording")[:_RECORDINGS_LISTED]
            )
            return format_html_join(", ", '<a href="{}">{}</a>', links)
        url = reverse("admin:patients_reading_changelist")
        return format_html(
            '<a href="{}?imported_by__id__exact={}">Those it added</a>', url, record.pk
        )

    def add_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        def store(file: File, answers: dict[str, Any]) -> HttpResponse | str:
            in_background = answers.pop("in_background", False)
            name, options, by = file.name or "", ImportOptions(**answers), user_of(request)
            if in_background and not options.dry_run:
                return show_job(
                    start_import(file, name=name, options=options, now=timezone.now(), by=by)
                )
            record = import_file(file, name=name, options=options, now=timezone.now(), by=by)
            if record.error:
                raise FileRefusedError(record.error)
            if record.pk:
                audit.note(request, record.patients.all(), changed=True)
            # Go to the stored report if the user may open it. A dry run has none, and no key.
            if record.pk and self.get_object(request, str(record.pk)):
                return redirect("admin:patients_import_change", record.pk)
            recipients = recipients_of(record, request, most=_PATIENTS_IN_A_REPORT)
            if not recipients.count:
                return self.report(record)
            heading = "Went to" if record.pk else "Would go to"
            return format_html(
                "<p><strong>{}: {}</strong></p>{}", heading, recipients, self.report(record)
            )

        if not self.has_add_permission(request):
            raise PermissionDenied
        return upload_page(self, request, "Upload", UploadForm, store, user=user_of(request))

    @admin.action(description="Undo", permissions=["act"])
    def undo(self, request: HttpRequest, imports: QuerySet[Import]) -> HttpResponse | None:
        chosen = []
        for record in imports:
            reason = _why_nothing_to_undo(record)
            if reason:
                self.message_user(request, f"{record} {reason}.", messages.WARNING)
            else:
                chosen.append(record)
        if not chosen:
            return None

        def act(answers: dict[str, Any]) -> HttpResponse | None:
            why = ChangeReason(user_of(request), answers["reason"], timezone.now())
            for record in chosen:
                undoing.check_teams(record, why.by)
            unfinished = []
            for record in chosen:
                staying = list(_what_stays(undoing.later_changes(record)))
                runner = undoing.create_undo_job(record, why)
                if run_job(request, runner, in_background=answers["in_background"]):
                    self._say_undone(request, record, staying)
                else:
                    unfinished.append(runner.job)
            return show_job(*unfinished) if unfinished else None

        about = (line for record in chosen for line in _what_undo_does(record, request))
        return ask(self, request, "Undo", UndoForm, act, about=about)

    def _say_undone(self, request: HttpRequest, record: Import, staying: list[str]) -> None:
        self.message_user(
            request, f"Undone: {record}. Importing the file again brings its rows back."
        )
        for sentence in staying:
            self.message_user(request, sentence, messages.WARNING)


def _why_nothing_to_undo(record: Import) -> str:
    """Return the end of a sentence about the import, or nothing if it can be undone."""
    if record.status == Import.Status.FILE_REFUSED:
        return "was refused, so there is nothing to undo"
    if record.status == Import.Status.UNDONE:
        # Version 0.3.0 left the corrections of an undone import's readings counting.
        return "" if undoing.later_changes(record).corrected_here else "has been undone already"
    has_ended = record.status != Import.Status.RUNNING
    has_changed = record.new or record.corrected or record.withdrawn or record.versions.exists()
    has_changed = has_changed or UnmatchedReading.objects.filter(imported_by=record).exists()
    return "stored nothing, so there is nothing to undo" if has_ended and not has_changed else ""


def _what_undo_does(record: Import, request: HttpRequest) -> Iterator[str]:
    """Yield the sentences that the confirmation page shows about one import."""
    effect = undoing.undo_effect(record, now=timezone.now())
    parts = {
        "readings will be set aside, even if sent again since": effect.set_aside,
        "readings that it corrected or withdrew will count again": effect.restored,
        "samples will be deleted, even if sent again since, with the analyses and flags that rest "
        "on them": effect.samples,
    }
    listed = "; ".join(f"{count:,} {what}" for what, count in parts.items() if count)
    yield f"{record.name}: {listed or 'nothing of it is left to undo'}"
    recipients = recipients_of(record, request, most=_PATIENTS_IN_A_REPORT)
    if recipients.count:
        yield f"It went to {recipients}."
    later = undoing.later_changes(record)
    if later.corrected_here:
        yield (
            f"Staff have corrected {len(later.corrected_here):,} of its readings since. Those "
            "corrections are set aside too, and importing the file again does not repeat them."
        )
    yield from _what_stays(later)


def _what_stays(later: undoing.LaterChanges) -> Iterator[str]:
    """Yield sentences about the import's readings that will still count after the undo."""
    if later.moved:
        yield (
            f"Moved to another patient since, and still counting there: {len(later.moved):,} of "
            "its readings."
        )
    if later.sent_again:
        yield (
            f"Corrected by a later post or file, and still counting: {len(later.sent_again):,} of "
            "its readings. If they are not this patient's, exclude or move them."
        )
