"""The admin's page of a patient: their chart, flags, means and recordings, and their export."""

from collections.abc import Collection
from typing import Any

from django.contrib import admin, messages
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.urls import URLPattern, path
from django.utils import timezone

from forecasting.admin.erasure_page import erasure_page
from forecasting.admin.merge_page import choose_page, confirm_page
from forecasting.admin.previewing import PreviewingAdmin
from forecasting.charts.responses import patient_chart
from forecasting.curation.privacy import (
    numbers_of,
    patient_record,
)
from patients.admin.base import html_table, user_of
from patients.admin.people import PatientForms
from patients.care.labels import patient_label
from patients.care.shown_means import ALL_DAY, ShownMeans
from patients.care.summary import EVENING_HOURS, MORNING_HOURS, Stretch, summarise
from patients.flags import sightings
from patients.limits import LIMIT_NAMES
from patients.measures import PRESSURES
from patients.models import Flag, Patient
from patients.security import audit


@admin.register(Patient)
class PatientAdmin(PreviewingAdmin, PatientForms):
    change_form_template = "admin/forecasting/patient.html"
    # There is no bulk deletion: each erasure needs the patient's identifier typed in.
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
        original = context.get("original")
        if original:
            # This is read anew, since a refused form has written its values into `original`.
            patient, now = Patient.objects.get(pk=original.pk), timezone.now()
            summary = summarise(patient, last_day=patient.local_day(now))
            live = patient.flags.exclude(status=Flag.Status.RESOLVED).order_by("-priority")
            # Record that this user has seen these flags as they now are.
            sightings.record(user_of(request), live)
            header = ["Mean pressure", "All day", "Morning", "Evening", "Days measured", "In range"]
            means = ShownMeans(patient, patient.local_day(now))
            rows = [_row(summary.last_7_days, means, 7), _row(summary.last_30_days, means, 30)]
            context |= {
                "flags": [(flag, flag.status_at(now), flag.sentence_at(now)) for flag in live],
                "numbers": numbers_of(patient),
                "means": html_table(header, rows),
                "days": summary.days_with_readings,
                "recordings": patient.recordings.defer("packed").order_by("-pk")[:20],
            }
        return super().render_change_form(request, context, *args, **kwargs)

    def save_model(self, request: HttpRequest, obj: Patient, form: Any, change: bool) -> None:
        """Save the patient, and warn if a new identifier may be a slip for another patient's."""
        super().save_model(request, obj, form, change)
        if "identifier" in form.changed_data:
            patients = Patient.objects.visible_to(request.user)
            lookalikes = patients.lookalikes([obj.identifier]).values()
            for other in patients.filter(identifier__in=lookalikes):
                audit.note(request, [other])
                warning = (
                    f"The identifier {obj} is nearly the same as {patient_label(other)}. "
                    "If they are one person, open the record that is to stay and choose Merge."
                )
                self.message_user(request, warning, messages.WARNING)

    def preview(self, request: HttpRequest, row: Patient, values: dict[str, Any]) -> Any:
        # Every command loads the admin, and this loads the forecasting methods.
        from forecasting.treatment.preview import preview_own_settings

        tried = {name: values[name] for name in values.keys() & {"care_plan", *LIMIT_NAMES}}
        return preview_own_settings(row, tried, now=timezone.now())

    def chart_view(self, request: HttpRequest, pk: int) -> HttpResponse:
        return patient_chart(self.find(request, pk, "view"))

    def record_view(self, request: HttpRequest, pk: int) -> HttpResponse:
        """Download all of the patient's data as JSON. It needs the same permission as erasing."""
        record = patient_record(self.find(request, pk, "delete"))
        headers = {"Content-Disposition": f'attachment; filename="patient-{pk}.json"'}
        return JsonResponse(record, headers=headers)

    def merge_view(self, request: HttpRequest, pk: int, other: int | None = None) -> Any:
        """Ask which record is the duplicate or, once `other` names it, ask for confirmation."""
        kept = self.find(request, pk, "delete")
        if other is None:
            return choose_page(self, request, kept)
        return confirm_page(self, request, self.find(request, other, "delete"), kept)

    def delete_view(self, request: HttpRequest, object_id: str, extra_context: Any = None) -> Any:
        return erasure_page(self, request, self.find(request, object_id, "delete"))


def _row(stretch: Stretch, means: ShownMeans, days: int) -> list[object]:
    """Return the row of the table of mean pressures for the last `days` days."""

    def pressure(hours: Collection[int]) -> str:
        found = means.of(PRESSURES, days, hours).values()
        return "/".join(f"{mean:.0f}" for mean in found if mean) or "–"

    share = None if stretch.share_in_range is None else f"{stretch.share_in_range:.0%}"
    pressures = map(pressure, (ALL_DAY, MORNING_HOURS, EVENING_HOURS))
    return [stretch.label, *pressures, stretch.days_with_pressure, share]
