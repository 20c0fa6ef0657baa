"""A patient's page, and the report for their doctor."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from django.contrib import messages
from django.core.exceptions import ValidationError
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.utils import timezone
from django.views.decorators.http import require_http_methods, require_safe

from forecasting.charts.description import PatientChart, load_chart
from forecasting.charts.responses import recording_chart
from forecasting.timeline import timeline
from patients.care.summary import summarise
from patients.flags import sightings, worklist
from patients.flags.reading_check import copy_of
from patients.measures import PRESSURES, TABLE
from patients.models import Event, Flag, Patient, Recording
from patients.paths import patient_path
from patients.rules.situation import moment_of
from patients.security import audit
from telehealth.review import drawings, figures
from telehealth.review.flag_page import colleagues
from telehealth.review.journal import journal
from telehealth.review.patient_forms import FORMS
from telehealth.review.sessions import Visit, find_patient, take_unsent, why_unsent

LINES_SHOWN, READINGS_SHOWN, RECORDINGS_SHOWN = 30, 10, 10
# What one sheet of paper holds.
FLAGS_PRINTED, CHANGES_PRINTED, NOTES_PRINTED = 4, 2, 3


@require_http_methods(["GET", "HEAD", "POST"])
def patient_page(request: Visit, identifier: str) -> HttpResponse:
    patient, now = find_patient(request, identifier), timezone.now()
    unsent = take_unsent(request)
    fields = unsent or request.POST
    sent = fields.get("form")
    forms = {
        name: form(fields if name == sent else None, patient=patient, now=now, name=name)
        for name, form in FORMS.items()
    }
    if (form := forms.get(sent or "")) and unsent:
        form.add_error(None, f"{why_unsent(request, unsent)} Check this, and save it again.")
    elif form and form.is_valid():
        try:
            messages.success(request, form.save(request.user))
        except ValidationError as error:
            form.refuse(error)
        else:
            audit.note(request, [patient], changed=True)
            return redirect(patient_path("review:patient", patient.identifier))

    context = _record(request, patient, now)
    most = 10**4 if "all" in request.GET else LINES_SHOWN
    lines = journal(patient, context["events"], most + 1)
    context |= {
        "forms": [each for name, each in forms.items() if name != "removal"],
        "refused": form,
        "colleagues": colleagues(patient),
        "lines": lines[:most],
        "has_more_lines": len(lines) > most,
        "precedents": list(_precedents(context["description"])),
        "flagged_recordings": {
            each["recording"]
            for flag in context["flags"]
            for each in flag.evidence.get("episodes", ())
        },
        "recordings": patient.recordings.defer("packed").order_by("-pk")[:RECORDINGS_SHOWN],
    }
    return render(request, "review/patient.html", context)


@require_safe
def report(request: Visit, identifier: str) -> HttpResponse:
    context = _record(request, find_patient(request, identifier), timezone.now())
    changes = [e for e in context["events"] if e.event.kind == Event.Kind.MEDICATION_CHANGE]
    context |= {
        "flags": context["flags"][:FLAGS_PRINTED],
        "flags_left_out": context["flags"][FLAGS_PRINTED:],
        "changes": changes[:CHANGES_PRINTED],
        "notes": [each for each in context["events"] if each not in changes][:NOTES_PRINTED],
    }
    return render(request, "review/report.html", context)


@require_safe
def recording(request: Visit, id: int) -> HttpResponse:
    found = get_object_or_404(Recording.objects.visible_to(request.user), pk=id)
    audit.note(request, [found])
    return recording_chart(found)


def _record(request: Visit, patient: Patient, now: datetime) -> dict[str, Any]:
    """What the page and the report both show."""
    live = patient.flags.exclude(status=Flag.Status.RESOLVED).select_related("owner")
    flags = list(live.order_by(*worklist.ORDER))
    sightings.record(request.user, flags)
    (chart,) = figures.charts_of({patient: flags}, now=now)
    description = load_chart(patient, now=now)
    events = timeline(patient, now=now)

    latest = patient.readings.active().order_by("-measured_at", "-pk")[:READINGS_SHOWN]
    readings = [copy_of(each, patient) for each in latest]
    panels = list(drawings.draw_panels(description))
    groups = [panel.group for panel in panels]

    summary = summarise(patient, last_day=chart.night)
    week, month = summary.last_7_days, summary.last_30_days
    return {
        "now": now,
        "patient": patient,
        "flags": flags,
        "night": chart.night,
        "description": description,
        "events": events,
        "panels": panels,
        "labels": [panel.plot.title for panel in panels],
        "readings": [
            (moment_of(each), [figures.reading_text(each, group) for group in groups], each)
            for each in readings
        ],
        "summary": summary,
        "means": [
            (
                panel.plot.title,
                chart.week(panel.group).number,
                figures.mean_text(month.all_day, panel.group, patient),
            )
            for panel in panels
        ],
        "times_of_day": [
            (
                name,
                *(figures.mean_text(getattr(e, name), PRESSURES, patient) for e in (week, month)),
            )
            for name in ("morning", "evening")
        ],
    }


def _precedents(description: PatientChart) -> Iterator[dict[str, Any]]:
    """Yield the text and plot of each measure that has precedents."""
    for measure in description.measures:
        found = description.precedents(measure)
        if found:
            plot = drawings.draw_precedents(found)
            yield {"label": TABLE[measure].label, "text": found.text, "plot": plot}
