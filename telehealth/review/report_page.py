"""The one-sheet report for a patient's doctor."""

from django.http import HttpResponse
from django.shortcuts import render
from django.utils import timezone
from django.views.decorators.http import require_safe

from patients.models import Event
from telehealth.review.overview import overview
from telehealth.review.sessions import Visit, find_patient

# What one sheet of paper holds.
FLAGS_PRINTED, CHANGES_PRINTED, NOTES_PRINTED = 4, 2, 3


@require_safe
def report(request: Visit, identifier: str) -> HttpResponse:
    context = overview(request, find_patient(request, identifier), timezone.now())
    changes = [e for e in context["events"] if e.event.kind == Event.Kind.MEDICATION_CHANGE]
    context |= {
        "flags": context["flags"][:FLAGS_PRINTED],
        "flags_left_out": context["flags"][FLAGS_PRINTED:],
        "changes": changes[:CHANGES_PRINTED],
        "notes": [each for each in context["events"] if each not in changes][:NOTES_PRINTED],
    }
    return render(request, "review/report.html", context)
