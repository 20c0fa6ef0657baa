"""This module is the admin's page for uploading a roster of patients."""

from typing import Any

from django import forms
from django.contrib import admin
from django.core.files import File
from django.http import HttpRequest, HttpResponse
from django.utils import timezone

from patients.admin.base import html_table, user_of
from patients.admin.uploading import FileForm, report_html, upload_page
from patients.imports.rosters import RosterOptions, import_roster
from patients.security import audit

_ROWS_LISTED = 1000


class RosterForm(FileForm):
    file = forms.FileField(
        help_text="A table or a workbook with the column patient, and any of name, birth_date, "
        "death_date, phone, team, care_plan, time_zone and the limits' names. An empty cell "
        "changes nothing."
    )
    time_zone = forms.CharField(
        required=False, help_text="For new patients whose row gives no time zone."
    )
    field_order = ["file", "team", "time_zone"]
    example_column = "phone=Contact"


def roster_page(page: admin.ModelAdmin, request: HttpRequest) -> HttpResponse | None:
    """Show the upload form, and once it is valid, import the roster and show the report."""

    def store(file: File, answers: dict[str, Any]) -> str:
        options = RosterOptions(**answers)
        report = import_roster(file, options, now=timezone.now(), by=user_of(request))
        audit.note_keys(request, report.seen, changed=False)
        audit.note_keys(request, report.written, changed=True)
        refusals = [(each.line, each.reason) for each in report.refusals[:_ROWS_LISTED]]
        updates = [vars(each).values() for each in report.updates[:_ROWS_LISTED]]
        listed = [html_table(["Line", "Patient", "Changes"], updates)] if updates else []
        return report_html(report.counts, report.layout, report.notes, refusals, *listed)

    return upload_page(
        page,
        request,
        "Upload a roster",
        RosterForm,
        store,
        user=user_of(request),
        initial={"dry_run": True},
    )
