"""Running jobs from the admin, and the pages that show their progress.

A job is long work, such as an import, a merge or an erasure, that resumes after a crash.
"""

from typing import Any

from django import forms
from django.contrib import admin
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils import timezone

from patients.admin.base import ReadOnly, TeamAdmin, user_of
from patients.admin.field_names import with_field_names
from patients.jobs import bulk
from patients.models import BulkJob
from patients.security import audit


class BackgroundForm(forms.Form):
    """This base class adds the choice not to wait for the job that a form starts."""

    in_background = forms.BooleanField(
        label="In the background",
        required=False,
        help_text="Shows the progress, and needs no open page.",
    )


def run_job(request: HttpRequest, runner: bulk.Runner, *, in_background: bool) -> bool:
    """Do the job now if it can be, and return whether it is done. If not, call `show_job`.

    A job that must wait for another goes to the background. Waiting here would tie up a web
    worker, and a few such requests would stop the whole site.
    """
    if in_background:
        bulk.send_to_background(runner)
        return False
    try:
        changed_patients = bulk.run_without_waiting(runner)
    except (bulk.MustWaitError, bulk.HeldError):
        # The job stays pending, behind an earlier job or an urgent flag, and is resumed later.
        return False
    audit.note_keys(request, changed_patients or (), changed=True)
    return True


def show_job(job: BulkJob, *others: BulkJob) -> HttpResponse:
    """Redirect to the job's page, or for several jobs to their list."""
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
        report = job.report_for(user_of(request))
        earlier = BulkJob.objects.unfinished().filter(pk__lt=job.pk, status=BulkJob.Status.RUNNING)
        context |= {
            "title": f"{job}: {job.kind}",
            "subtitle": None,
            "status": self.status_now(job),
            "is_queued": job.kind in bulk.QUEUED_KINDS and earlier.exists(),
            "report": report,
            "file_error": with_field_names(report.error) if report else "",
            # An import with a team has a report page of its own, which lists its refusals.
            "refusals": [
                (each["line"], with_field_names(each["reason"]))
                for each in (report.refusals if report and not report.team else ())
            ],
        }
        return super().render_change_form(request, context, *args, **kwargs)
