from collections.abc import Collection
from datetime import datetime
from typing import Any

from django import forms
from django.contrib import admin
from django.core.exceptions import PermissionDenied
from django.core.files import File
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django.utils import timezone
from django.utils.html import format_html, format_html_join

from patients.admin.base import ActionButtons, ReadOnly, TeamAdmin, ask, user_of
from patients.admin.jobs import BackgroundForm, show_job
from patients.admin.reading_forms import ReasonForm
from patients.admin.uploading import FileForm, report_html, upload_page
from patients.curation import undoing
from patients.curation.states import ChangeReason
from patients.formats.recordings.reader import MAX_RECORDING_NAME_LENGTH
from patients.formats.rows import FileRefusedError
from patients.imports import ImportOptions, import_file, start_import
from patients.imports.options import parse_start
from patients.jobs import bulk
from patients.models import Import, Reading
from patients.security import audit

_COUNTS = ("new", "known", "corrected", "withdrawn", "skipped", "refused", "enrolled")
_RECORDINGS_LISTED = 100


class UploadForm(BackgroundForm, FileForm):
    file = forms.FileField(help_text="A table, a workbook, an Apple Health export or FHIR.")
    kind = forms.ChoiceField(
        choices=Import.Kind.choices,
        required=False,
        help_text="Recordings are a wearable's core temperature or beats.",
    )
    patient = forms.CharField(required=False, help_text="The owner, if the file names none.")
    time_zone = forms.CharField(required=False, help_text="If not the patient's own.")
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
        return parse_start(text) if (text := self.cleaned_data["start"]) else None


class UndoForm(BackgroundForm, ReasonForm):
    pass


@admin.register(Import)
class ImportAdmin(ReadOnly, ActionButtons, TeamAdmin):
    list_display = ["name", "kind", "started_at", "by", "team", "status", "new", "known", "refused"]
    list_filter = ["status", "kind"]
    list_select_related = ["by", "team"]
    search_fields = ["name"]
    ordering = ["-id"]
    fields = ["name", "kind", "started_at", "by", "team", "status", "report", "its_readings"]
    actions = ["undo"]

    def actions_for(self, row: Import) -> Collection[str]:
        changed = row.new or row.corrected or row.withdrawn
        return ["undo"] if changed and row.status != Import.Status.UNDONE else []

    def has_add_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return request.user.has_perm("patients.add_import")

    def report(self, record: Import) -> str:
        if record.error:
            return f"The file was refused: {record.error}"
        counts = {name: getattr(record, name) for name in _COUNTS}
        refusals = [(each["line"], each["reason"]) for each in record.refusals]
        return report_html(counts, record.layout, record.notes, refusals)

    @admin.display(description="what it stored")
    def its_readings(self, record: Import) -> str:
        if record.kind == Import.Kind.RECORDINGS:
            fed = record.pieces.values_list("recording", "recording__name").distinct()
            links = (
                (reverse("admin:patients_recording_change", args=[pk]), name)
                for pk, name in fed.order_by("recording")[:_RECORDINGS_LISTED]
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
            if record.pk and self.get_object(request, str(record.pk)):
                return redirect("admin:patients_import_change", record.pk)
            return self.report(record)

        if not self.has_add_permission(request):
            raise PermissionDenied
        return upload_page(self, request, "Upload", UploadForm, store, user=user_of(request))

    @admin.action(description="Undo", permissions=["act"])
    def undo(self, request: HttpRequest, imports: QuerySet[Import]) -> HttpResponse | None:
        def act(answers: dict[str, Any]) -> HttpResponse | None:
            why, chosen = (
                ChangeReason(user_of(request), answers["reason"], timezone.now()),
                list(imports),
            )
            for each in chosen:
                undoing.check_teams(each, why.by)
            if answers["in_background"]:
                return show_job(
                    *(
                        bulk.send_to_background(undoing.create_undo_job(each, why))
                        for each in chosen
                    )
                )
            patients = {pk for each in chosen for pk in undoing.undo_import(each, why)}
            audit.note_keys(request, patients, changed=True)
            self.message_user(request, "Undone. Importing the file again brings it all back.")
            return None

        return ask(self, request, "Undo", UndoForm, act, about=map(_what_undo_does, imports))


def _what_undo_does(record: Import) -> str:
    effect = undoing.undo_effect(record, now=timezone.now())
    parts = {
        "readings will be set aside, even if sent again since": effect.set_aside,
        "readings that it corrected or withdrew will count again": effect.restored,
        "samples will be deleted, even if sent again since, with the analyses and flags that rest "
        "on them": effect.samples,
    }
    listed = "; ".join(f"{count:,} {what}" for what, count in parts.items() if count)
    return f"{record.name}: {listed or 'nothing of it is left to undo'}"
