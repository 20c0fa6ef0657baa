"""The queue's sections, and the order of its rows.

A patient's "leading" flag is the most urgent of those that wait for review. A row that the user has
just reviewed is "held" in its old place for one more view of the queue. The session keeps each held
patient's section and priority, and `is_due` says that this view is still to come.
"""

from datetime import datetime
from typing import Any

from django.db.models import Case, Exists, F, OuterRef, QuerySet, Value, When
from django.db.models.functions import Greatest, Least
from django.http import HttpRequest

from patients.flags import worklist
from patients.models import Flag

# An urgent flag is never below a lesser one, whether it is new or not.
SECTIONS = ("Escalated", "Urgent", "New or worse", "Being followed", "Silent")
# These are the indexes into SECTIONS.
_ESCALATED, _URGENT, _NEW_OR_WORSE, _BEING_FOLLOWED, _SILENT = range(len(SECTIONS))
_HELD_PLACES = "held_places"


def in_sections(flags: QuerySet[Flag], now: datetime) -> QuerySet[Any]:
    """Return each patient's leading flag, in the queue's order, with its index in SECTIONS."""
    own = worklist.waiting_flags(Flag.objects.filter(patient=OuterRef("patient")), now)
    section = Case(
        When(Exists(own.filter(escalated_at__isnull=False)), then=_ESCALATED),
        When(severity=Flag.Severity.URGENT, then=_URGENT),
        When(~worklist.needs_clinician(now), then=_SILENT),
        When(Exists(own.filter(is_new=True)), then=_NEW_OR_WORSE),
        default=_BEING_FOLLOWED,
    )
    leading = worklist.leading_flags(flags, now=now).select_related("patient__care_plan")
    return leading.annotate(section=section).order_by("section", *worklist.ORDER)


def hold_place(request: HttpRequest, patient: int, now: datetime) -> None:
    """Keep the patient's row where it is in this user's next queue. Call this before the review.

    Acknowledging moves a row down. If it moved at once, a second click would hit the next one.
    """
    leading = in_sections(Flag.objects.filter(patient=patient), now).first()
    if leading:
        held = request.session.get(_HELD_PLACES, {}).get("places", {})
        places = {str(patient): [leading.section, leading.priority]} | held
        request.session[_HELD_PLACES] = {"places": places, "is_due": True}


def with_held_places(request: HttpRequest, leading: QuerySet[Any]) -> QuerySet[Any]:
    """Order `in_sections` with the held rows in their places, and give each its `shown_section`.

    The places last while one review follows another, and end when the queue is opened afresh.
    """
    held = request.session.pop(_HELD_PLACES, {})
    if not held.get("is_due"):
        return leading.annotate(shown_section=F("section"))  # type: ignore[no-any-return]
    request.session[_HELD_PLACES] = held | {"is_due": False}
    # A patient who has got worse in the meantime still moves up.
    sections, priorities = [], []
    for patient, (section, priority) in held["places"].items():
        sections.append(When(patient=patient, then=Least("section", Value(section))))
        priorities.append(When(patient=patient, then=Greatest("priority", Value(float(priority)))))
    return leading.annotate(  # type: ignore[no-any-return]
        shown_section=Case(*sections, default="section"),
        shown_priority=Case(*priorities, default="priority"),
    ).order_by("shown_section", "-shown_priority", "id")
