"""The inbox's part of the queue, and its own page: readings that were sent for unknown patients.

The readings are grouped by the identifier that they were sent under. A user either matches a group
to a patient, which stores its readings, or dismisses it.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from django import forms
from django.contrib import messages
from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.core.paginator import Paginator
from django.db import transaction
from django.db.models import Count, F, Max, Q, QuerySet, Window
from django.db.models.functions import RowNumber
from django.db.models.lookups import GreaterThan
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.utils import timezone
from django.views.decorators.http import require_http_methods

from patients.identifiers import MAX_IDENTIFIER_LENGTH, normalise_identifier
from patients.ingest import matching
from patients.models import Patient, UnmatchedReading
from patients.security import audit
from telehealth.review.sessions import Visit

PAGE_ROWS = 40
URGENT_ON_THE_QUEUE, OTHERS_ON_THE_QUEUE = 10, 3
_READINGS_SHOWN = 5


@dataclass(frozen=True)
class Stranger:
    """A Stranger is one unknown identifier, with the readings that wait under it."""

    identifier: str
    count: int
    newest: int
    """The key of its newest reading. A form acts up to this, and so on nothing unseen."""
    is_urgent: bool
    readings: Sequence[UnmatchedReading]
    """A few of them: the dangerous first, and then the newest."""
    lookalike: Patient | None
    """A patient whose identifier differs only in case or punctuation."""


class DecisionForm(forms.Form):
    """A DecisionForm says what becomes of one identifier's readings."""

    action = forms.ChoiceField(choices=[("match", "match"), ("dismiss", "dismiss")])
    newest = forms.IntegerField(min_value=1, max_value=2**63 - 1)
    patient = forms.CharField(required=False, max_length=4 * MAX_IDENTIFIER_LENGTH)


def queue_context(request: Visit, now: datetime) -> dict[str, Any]:
    """Return what the queue shows of the inbox: the urgent above the flags, and a few others."""
    waiting = _waiting(request.user, now)
    groups = list(_by_identifier(waiting))
    urgent = [each for each in groups if each["urgent"]][:URGENT_ON_THE_QUEUE]
    others = [each for each in groups if not each["urgent"]][:OTHERS_ON_THE_QUEUE]
    strangers = _strangers(request, waiting, [*urgent, *others])
    return {
        "urgent_strangers": strangers[: len(urgent)],
        "other_strangers": strangers[len(urgent) :],
        "strangers_in_all": len(groups),
        "urgent_strangers_in_all": sum(each["urgent"] for each in groups),
    }


def news(user: User, now: datetime) -> tuple[dict[str, int], object]:
    """Return each urgent identifier's newest reading by news key, and the inbox's version."""
    waiting = _waiting(user, now)
    version = waiting.aggregate(
        Count("pk"), Max("pk"), urgent=Count("pk", filter=Q(is_urgent=True))
    )
    if not version["urgent"]:
        return {}, version
    urgent = waiting.filter(is_urgent=True).values("identifier").annotate(newest=Max("pk"))
    keys = urgent.order_by("-newest").values_list("newest", flat=True)
    return {f"unmatched-{key}": key for key in keys}, version


@require_http_methods(["GET", "HEAD", "POST"])
def inbox_page(request: Visit) -> HttpResponse:
    now, problem = timezone.now(), ""
    waiting = _waiting(request.user, now)
    if request.method == "POST":
        try:
            return _decide(request, waiting, now)
        except ValidationError as error:
            problem = " ".join(error.messages)
    page = Paginator(_by_identifier(waiting), PAGE_ROWS).get_page(request.GET.get("page"))
    context = {
        "page": page,
        "strangers": _strangers(request, waiting, list(page)),
        "problem": problem,
        "sent": request.POST,
    }
    response = render(request, "review/inbox.html", context, status=400 if problem else 200)
    # The middleware logs only a success, and this page may name patients in either case.
    audit.write_noted(request)
    return response


def _decide(request: Visit, waiting: QuerySet[UnmatchedReading], now: datetime) -> HttpResponse:
    """Match or dismiss what the form was shown with. Raise ValidationError if that cannot be."""
    form = DecisionForm(request.POST)
    if not form.is_valid():
        raise ValidationError("The form was not understood. Nothing was changed.")
    answers = form.cleaned_data
    newest = waiting.filter(pk=answers["newest"]).first()
    if not newest:
        raise ValidationError("Those readings are no longer waiting. Nothing was changed.")
    chosen = waiting.filter(identifier=newest.identifier, pk__lte=newest.pk)
    if answers["action"] == "dismiss":
        with transaction.atomic():
            audit.record_inbox_access(request, [newest], changed=True)
            count = matching.dismiss(chosen, by=request.user)
        messages.success(request, f"Dismissed {_readings(count)} sent for {newest.identifier}.")
    else:
        identifier = normalise_identifier(answers["patient"])
        patient = Patient.objects.visible_to(request.user).named(identifier).first()
        if not patient:
            raise ValidationError(
                f"No patient of your teams has the identifier “{identifier}”. Nothing was stored."
            )
        count = matching.match(chosen, patient, by=request.user, now=now)
        audit.note(request, [patient], changed=True)
        whose = f"{patient.name} ({patient})" if patient.name else str(patient)
        messages.success(request, f"Stored {_readings(count)} for {whose}.")
    return redirect("review:queue" if "from_queue" in request.POST else "review:inbox")


def _waiting(user: User, now: datetime) -> QuerySet[UnmatchedReading]:
    return UnmatchedReading.objects.visible_to(user).waiting(now)


def _by_identifier(waiting: QuerySet[UnmatchedReading]) -> QuerySet[Any, dict[str, Any]]:
    """Select a row for each identifier: the urgent first, then the dangerous, then the newest."""
    groups = waiting.values("identifier").annotate(
        count=Count("pk"),
        newest=Max("pk"),
        urgent=GreaterThan(Count("pk", filter=Q(is_urgent=True)), 0),
        any_dangerous=GreaterThan(Count("pk", filter=Q(dangerous=True)), 0),
    )
    return groups.order_by("-urgent", "-any_dangerous", "-newest")


def _strangers(
    request: Visit, waiting: QuerySet[UnmatchedReading], groups: Sequence[dict[str, Any]]
) -> list[Stranger]:
    """Load the readings and look-alikes of these rows of `_by_identifier`, and log the access."""
    if not groups:
        return []
    identifiers = [each["identifier"] for each in groups]
    gravest_first = [F("is_urgent").desc(), F("dangerous").desc(), F("pk").desc()]
    place = Window(RowNumber(), partition_by="identifier", order_by=gravest_first)
    own = waiting.filter(identifier__in=identifiers).select_related("sender")
    shown = list(own.annotate(place=place).filter(place__lte=_READINGS_SHOWN).order_by("place"))
    readings = defaultdict(list)
    for each in shown:
        readings[each.identifier].append(each)
    visible = Patient.objects.visible_to(request.user)
    alike = visible.lookalikes(identifiers)
    patients = visible.in_bulk(alike.values(), field_name="identifier")
    audit.record_inbox_access(request, shown)
    audit.note(request, patients.values())
    return [
        Stranger(
            identifier=each["identifier"],
            count=each["count"],
            newest=each["newest"],
            is_urgent=each["urgent"],
            readings=readings[each["identifier"]],
            lookalike=patients.get(alike.get(each["identifier"], "")),
        )
        for each in groups
    ]


def _readings(count: int) -> str:
    return "1 reading" if count == 1 else f"{count} readings"
