"""The patient's page: chart, flags, means and recordings, and the export and erasure of it all."""

from typing import Any

from django import forms
from django.contrib import admin
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import redirect
from django.urls import URLPattern, path
from django.utils import timezone

from forecasting.admin.merge_page import choose_page, confirm_page
from forecasting.charts.responses import patient_chart
from forecasting.curation.privacy import (
    create_erasure_job,
    erase_patient,
    numbers_of,
    patient_record,
)
from patients.admin.base import ask, html_table, user_of
from patients.admin.jobs import BackgroundForm, show_job
from patients.admin.people import PatientForms
from patients.care.summary import Means, Stretch, summarise
from patients.flags import sightings
from patients.jobs import bulk
from patients.models import Flag, Patient


class ErasureForm(BackgroundForm):
    identifier = forms.CharField(help_text="Type the patient's identifier to confirm.")
    field_order = ["identifier"]


@admin.register(Patient)
class PatientAdmin(PatientForms):
    change_form_template = "admin/forecasting/patient.html"
    # Patients are erased one at a time, by name.
    actions = None

    def get_urls(self) -> list[URLPattern]:
        guard = self.admin_site.admin_view
        return [
            path("<int:pk>/chart/", guard(self.chart_view), name="patient_chart"),
            path("<int:pk>/record/", guard(self.record_view), name="patient_record"),
            path("<int:pk>/merge/", guard(self.merge_view), name="patient_merge"),
            path(
                "<int:pk>/merge/<int:other>/", guard(self.merge_view), name="patient_merge_confirm"
            ),
            *super().get_urls(),
        ]

    def render_change_form(
        self, request: HttpRequest, context: dict[str, Any], *args: Any, **kwargs: Any
    ) -> Any:
        if original := context.get("original"):
            # As stored: a refused form has already written its values into `original`.
            patient, now = Patient.objects.get(pk=original.pk), timezone.now()
            summary = summarise(patient, last_day=patient.local_day(now))
            live = patient.flags.exclude(status=Flag.Status.RESOLVED).order_by("-priority")
            sightings.record(user_of(request), live)
            header = ["Mean pressure", "All day", "Morning", "Evening", "Days measured", "In range"]
            rows = [_row(summary.last_7_days), _row(summary.last_30_days)]
            context |= {
                "flags": [(flag, flag.status_at(now), flag.sentence_at(now)) for flag in live],
                "numbers": numbers_of(patient),
                "means": html_table(header, rows),
                "days": summary.days_with_readings,
                "recordings": patient.recordings.defer("packed").order_by("-pk")[:20],
            }
        return super().render_change_form(request, context, *args, **kwargs)

    def chart_view(self, request: HttpRequest, pk: int) -> HttpResponse:
        return patient_chart(self.find(request, pk, "view"))

    def record_view(self, request: HttpRequest, pk: int) -> HttpResponse:
        record = patient_record(self.find(request, pk, "delete"))
        headers = {"Content-Disposition": f'attachment; filename="patient-{pk}.json"'}
        return JsonResponse(record, headers=headers)

    def merge_view(self, request: HttpRequest, pk: int, other: int | None = None) -> Any:
        kept = self.find(request, pk, "delete")
        if other is None:
            return choose_page(self, request, kept)
        return confirm_page(self, request, self.find(request, other, "delete"), kept)

    def delete_view(self, request: HttpRequest, object_id: str, extra_context: Any = None) -> Any:
        patient = self.find(request, object_id, "delete")

        def erase(answers: dict[str, Any]) -> HttpResponse:
            if answers["identifier"] != patient.identifier:
                raise forms.ValidationError("That is not this patient's identifier.")
            if answers["in_background"]:
                return show_job(
                    bulk.send_to_background(create_erasure_job(patient, by=user_of(request)))
                )
            erase_patient(patient, by=user_of(request))
            self.message_user(request, "The patient is erased.")
            return redirect("admin:patients_patient_changelist")

        about = [
            f"All readings, recordings, forecasts and flags of {patient} will be deleted for good.",
            "Their shapes are removed from other patients' similar histories.",
            "To stop monitoring and keep the record, set monitoring to ended instead.",
        ]
        return ask(self, request, "Erase the patient", ErasureForm, erase, about=about)


def _row(stretch: Stretch) -> list[object]:
    def pressure(means: Means) -> str:
        return (
            "/".join(f"{means[each]:.0f}" for each in ("systolic", "diastolic") if means[each])
            or "–"
        )

    share = None if stretch.share_in_range is None else f"{stretch.share_in_range:.0%}"
    pressures = map(pressure, (stretch.all_day, stretch.morning, stretch.evening))
    return [stretch.label, *pressures, stretch.days_with_pressure, share]
