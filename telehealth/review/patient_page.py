"""A patient's page: flags, chart, timeline, and the forms that record something."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from django.contrib import messages
from django.core.exceptions import ValidationError
from django.db import transaction
from django.http import Http404, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.utils import timezone
from django.views.decorators.http import require_http_methods, require_safe

from forecasting.charts.description import PatientChart
from forecasting.charts.responses import recording_chart
from patients.curation import telephone
from patients.curation.states import STANDING
from patients.forms.repeats import local_address
from patients.measures import TABLE
from patients.models import Patient, Reading, Recording
from patients.models.people import lock_patients
from patients.paths import patient_path
from patients.security import audit
from telehealth.review import drawings
from telehealth.review.flag_page import colleagues
from telehealth.review.journal import journal
from telehealth.review.overview import overview
from telehealth.review.patient_forms import FORMS, PatientForm
from telehealth.review.sessions import Visit, find_patient, take_unsent, why_unsent

LINES_SHOWN, RECORDINGS_SHOWN = 30, 10


@require_http_methods(["GET", "HEAD", "POST"])
def patient_page(request: Visit, identifier: str) -> HttpResponse:
    """Show the patient. A POST saves the form that it names, or shows it again with its errors."""
    patient, now = find_patient(request, identifier), timezone.now()
    unsent = take_unsent(request)
    fields = unsent or request.POST
    name = fields.get("form", "")
    refused = None
    if name in FORMS and unsent:
        refused = FORMS[name](unsent, patient=patient, now=now, name=name)
        refused.add_error(None, f"{why_unsent(request, unsent)} Check this, and save it again.")
    elif name in FORMS:
        refused = _save_form(request, name, patient, now)
        if refused is None:
            own_page = patient_path("review:patient", patient.identifier)
            return redirect(local_address(request.POST.get("next", "")) or own_page)

    reading = _chosen_reading(patient, fields.get("reading") or request.GET.get("reading", ""))
    forms = {
        name: form(None, patient=patient, now=now, name=name, initial={"reading": reading})
        for name, form in FORMS.items()
    }
    if refused:
        forms[refused.name] = refused

    context = overview(request, patient, now)
    most = 10**4 if "all" in request.GET else LINES_SHOWN
    lines = journal(patient, context["events"], most + 1)
    shown_events = [line.event for line in lines if line.event]
    context |= {
        "forms": [form for form in forms.values() if form.is_always_shown],
        "refused": refused,
        "chosen_reading": reading,
        "reading_forms": [forms["correction"], forms["withdrawal"]],
        "colleagues": colleagues(patient),
        "lines": lines[:most],
        "readings_of_events": telephone.readings_of(patient, shown_events),
        "has_more_lines": len(lines) > most,
        "precedents": list(_precedents(context["description"])),
        "flagged_recordings": {
            each["recording"]
            for flag in context["flags"]
            for each in flag.evidence.get("episodes", ())
        },
        "recordings": patient.recordings.defer("packed").order_by("-pk")[:RECORDINGS_SHOWN],
    }
    with timezone.override(patient.zone):
        return render(request, "review/patient.html", context)


@require_safe
def recording(request: Visit, id: int) -> HttpResponse:
    found = get_object_or_404(Recording.objects.visible_to(request.user), pk=id)
    audit.note(request, [found])
    return recording_chart(found)


def _save_form(request: Visit, name: str, patient: Patient, now: datetime) -> PatientForm | None:
    """Save the posted form and return None, or return the form with its errors or preview."""
    with transaction.atomic():
        # Under the lock, so that the form is compared with what is really stored.
        locked = lock_patients([patient.pk]).get(patient.pk)
        if locked is None:
            raise Http404
        form = FORMS[name](request.POST, patient=locked, now=now, name=name)
        if not form.is_valid():
            return form
        try:
            if "preview" in request.POST:
                form.preview_text = form.preview()
                return form
            with transaction.atomic():
                done = form.save(request.user)
        except ValidationError as error:
            form.refuse(error)
            return form
    audit.note(request, [patient], changed=True)
    messages.success(request, f"{done} {form.kept_message}".strip())
    return None


def _chosen_reading(patient: Patient, key: str) -> Reading | None:
    """Return the reading that the user has chosen to correct or withdraw, if it still counts."""
    is_key = key.isascii() and key.isdigit()
    if not is_key:
        return None
    # Any number of 18 digits fits the database's 64-bit integers.
    return patient.readings.filter(state__in=STANDING, pk=key[:18]).first()


def _precedents(description: PatientChart) -> Iterator[dict[str, Any]]:
    """Yield the text and plot of each measure that has precedents."""
    for measure in description.measures:
        found = description.precedents(measure)
        if found:
            plot = drawings.draw_precedents(found)
            yield {"label": TABLE[measure].label, "text": found.text, "plot": plot}
