"""The progress of bulk jobs, and the choice not to wait for one."""

from typing import Any

from django import forms
from django.contrib import admin
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils import timezone

from patients.admin.base import ReadOnly, TeamAdmin, user_of
from patients.models import BulkJob


class BackgroundForm(forms.Form):
    in_background = forms.BooleanField(
        label="In the background",
        required=False,
        help_text="Shows the progress, and needs no open page.",
    )


def show_job(job: BulkJob, *others: BulkJob) -> HttpResponse:
    if others:
        return redirect("admin:patients_bulkjob_changelist")
    return redirect("admin:patients_bulkjob_change", job.pk)


@admin.register(BulkJob)
class JobAdmin(ReadOnly, TeamAdmin):
    list_display = ["__str__", "kind", "status_now", "progress", "created_at", "by", "message"]
    list_filter = ["kind", "status"]
    list_select_related = ["by"]
    ordering = ["-id"]
    fields = ["kind"]
    change_form_template = "admin/job.html"

    def has_module_permission(self, request: HttpRequest) -> bool:
        return self.has_view_permission(request)

    def has_view_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return any(map(request.user.has_perm, ("patients.view_import", "patients.delete_patient")))

    @admin.display(description="status")
    def status_now(self, job: BulkJob) -> str:
        return job.status_at(timezone.now())

    def render_change_form(
        self, request: HttpRequest, context: dict[str, Any], *args: Any, **kwargs: Any
    ) -> Any:
        job = context["original"]
        context |= {
            "title": f"{job}: {job.kind}",
            "subtitle": None,
            "status": self.status_now(job),
            "report": job.report_for(user_of(request)),
        }
        return super().render_change_form(request, context, *args, **kwargs)
