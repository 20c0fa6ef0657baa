"""This admin page shows the audit log, filters it by person, patient and date, and exports it."""

import io
import tempfile
from collections.abc import Iterator
from typing import Any

from django import forms
from django.contrib import admin
from django.contrib.admin.options import IncorrectLookupParameters
from django.contrib.admin.views.main import ChangeList
from django.core.exceptions import PermissionDenied
from django.db.models import QuerySet
from django.http import FileResponse, HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import redirect
from django.urls import URLPattern, path
from django.utils import timezone
from django.utils.html import format_html

from patients.admin.base import ReadOnly, TeamAdmin, user_of
from patients.models import AccessRecord
from patients.security import audit_trail
from patients.security.account_log import Actor, log_event

_DATE_INPUT = forms.DateInput({"type": "date"})


class SearchForm(forms.Form):
    person = forms.CharField(required=False, help_text="A user name.")
    patient = forms.CharField(required=False, help_text="An identifier, or # and a number.")
    since = forms.DateField(required=False, label="From", widget=_DATE_INPUT)
    until = forms.DateField(required=False, label="To", widget=_DATE_INPUT)


class SearchFilter(admin.ListFilter):
    """This filter is a small form, since a list of every person and patient would be too long."""

    title = "person, patient and date"
    template = "admin/audit_search.html"

    def __init__(self, request: HttpRequest, params: dict[str, Any], *args: Any) -> None:
        super().__init__(request, params, *args)
        for name in self.expected_parameters():
            params.pop(name, None)
        self.form = SearchForm(request.GET)

    def has_output(self) -> bool:
        return True

    def expected_parameters(self) -> list[Any]:
        return list(SearchForm.base_fields)

    def choices(self, changelist: ChangeList) -> Iterator[Any]:
        """Yield the other filters in use, which the form carries along."""
        for name, value in changelist.params.items():
            if name not in self.expected_parameters():
                yield {"name": name, "value": value}

    def queryset(self, request: HttpRequest, queryset: QuerySet) -> QuerySet:
        if not self.form.is_valid():
            return queryset.none()
        return audit_trail.search(queryset, **self.form.cleaned_data)


class RecordsWithIdentifiers(ChangeList):
    """This list adds each entry's patient identifier, looked up for the whole page at once."""

    def get_results(self, request: HttpRequest) -> None:
        super().get_results(request)
        identifiers = audit_trail.identifiers_in(list(self.result_list))
        for record in self.result_list:
            record.identifier = identifiers.get(record.patient_number)


@admin.register(AccessRecord)
class AccessRecordAdmin(ReadOnly, TeamAdmin):
    """Reading or exporting the audit log is itself logged."""

    fields = [
        *("at", "user", "action", "scope", "patient_number", "account", "detail"),
        *("route", "address"),
    ]
    list_display = ["when", "user", "what", "patient", "address", "route"]
    list_filter = [SearchFilter, "action", "scope"]
    search_fields = ["user"]
    ordering = ["-id"]
    change_list_template = "admin/audit_log.html"

    def get_queryset(self, request: HttpRequest) -> QuerySet:
        return audit_trail.records_for(user_of(request)).order_by("-id")

    def get_changelist(self, request: HttpRequest, **kwargs: Any) -> type[ChangeList]:
        return RecordsWithIdentifiers

    def get_urls(self) -> list[URLPattern]:
        export = self.admin_site.admin_view(self.export_view)
        return [path("export/", export, name="patients_accessrecord_export"), *super().get_urls()]

    @admin.display(ordering="id")
    def when(self, record: AccessRecord) -> str:
        moment = f"{timezone.localtime(record.at):%Y-%m-%d %H:%M:%S %Z}"
        return format_html('<span class="nowrap">{}</span>', moment)

    def what(self, record: AccessRecord) -> str:
        """Return the action in words, with whose account it concerned if that is another's."""
        text = record.get_scope_display() if record.scope else record.get_action_display()
        if record.account and record.account != record.user:
            text += f" of {record.account}"
        return f"{text}: {record.detail}" if record.detail else text

    def patient(self, record: Any) -> str:
        if record.patient_number is None:
            return ""
        return str(record.identifier or f"#{record.patient_number} (erased)")

    def changelist_view(self, request: HttpRequest, extra_context: Any = None) -> HttpResponse:
        response = super().changelist_view(request, {"title": "Audit log"})
        if response.status_code == 200:
            self._log_reading(request, "Searched the audit log.")
        return response

    def export_view(self, request: HttpRequest) -> HttpResponseBase:
        """Return as CSV all the rows that the list's filters select."""
        if not self.has_view_permission(request):
            raise PermissionDenied
        try:
            records = self.get_changelist_instance(request).queryset
        except IncorrectLookupParameters:
            return redirect("admin:patients_accessrecord_changelist")
        self._log_reading(request, "Exported the audit log.")
        # Years of the log would not fit in memory. The response closes the file.
        text = io.TextIOWrapper(tempfile.TemporaryFile(), encoding="utf-8", newline="")  # noqa: SIM115
        audit_trail.export_records(text, records)
        text.seek(0)
        return FileResponse(text.detach(), as_attachment=True, filename="audit-log.csv")

    def _log_reading(self, request: HttpRequest, detail: str) -> None:
        log_event(Actor.of(request), AccessRecord.Action.AUDIT, user_of(request), detail)
