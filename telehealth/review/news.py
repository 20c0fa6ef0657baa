"""The route that an open page polls, to learn of urgent flags and of changes to the queue."""

import hashlib
from datetime import datetime
from typing import Any

from django.contrib.auth.models import User
from django.db.models import Q, QuerySet
from django.http import HttpResponse, JsonResponse
from django.template.loader import render_to_string
from django.utils import timezone
from django.views.decorators.http import require_safe

from forecasting.nightly.schedule import night_status
from patients.flags import worklist
from patients.flags.escalation import escalate_due
from patients.ingest import gateways
from patients.models import Flag, UnmatchedReading
from patients.security import audit
from patients.security.access import teams_of
from telehealth.review import inbox_page
from telehealth.review.sessions import Visit

# The queue is out of date if any of these has changed in a waiting flag.
_SHOWN_FIELDS = (
    *("pk", "patient", "revision", "severity", "priority", "status", "is_new", "owner"),
    *("escalated_at", "snoozed_until", "evidence_at"),
)


@require_safe
def news(request: Visit) -> HttpResponse:
    """Answer a page's poll with `state`, and with the HTML of any urgent flags named in `show`.

    A plain poll names no patient, so it does not flood the audit log.
    """
    now, wanted = timezone.now(), request.GET.getlist("show")
    answer = state(request.user, now)
    if wanted:
        urgent = _urgent(request.user, now).select_related("patient")
        shown = [flag for flag in urgent if news_key(flag) in wanted]
        audit.note(request, shown)
        in_inbox, _ = inbox_page.news(request.user, now)
        keys = [in_inbox[key] for key in wanted if key in in_inbox]
        unmatched = list(UnmatchedReading.objects.filter(pk__in=keys))
        audit.record_inbox_access(request, unmatched)
        context = {"flags": shown, "unmatched": unmatched, "now": now}
        answer["html"] = render_to_string("review/news.html", context)
    return JsonResponse(answer)


def state(user: User, now: datetime) -> dict[str, Any]:
    """Return the keys of all that is urgent and unreviewed, and a `version` of the whole queue.

    Overdue flags are escalated first, so that the answer does not depend on a background job.
    """
    teams = teams_of(user)
    escalate_due(now, teams)
    waiting = worklist.waiting_flags(Flag.objects.of_teams(teams), now)
    night = night_status(now)
    urgent_in_inbox, inbox_version = inbox_page.news(user, now)
    shown = (
        list(waiting.order_by("pk").values_list(*_SHOWN_FIELDS)),
        night.as_of,
        night.is_current,
        inbox_version,
        gateways.warnings_for(teams, now),
    )
    urgent = _urgent(user, now).only("revision", "escalated_at", "snoozed_until")
    return {
        "urgent": [*map(news_key, urgent), *urgent_in_inbox],
        "version": hashlib.sha256(repr(shown).encode()).hexdigest()[:16],
    }


def news_key(flag: Flag) -> str:
    """Return a key that changes when the flag worsens, escalates or returns from a snooze."""
    moments = [moment for moment in (flag.escalated_at, flag.snoozed_until) if moment]
    parts = [flag.pk, flag.revision, *(int(moment.timestamp()) for moment in moments)]
    return "-".join(map(str, parts))


def _urgent(user: User, now: datetime) -> QuerySet[Flag]:
    waiting = worklist.waiting_flags(Flag.objects.visible_to(user), now)
    # Include the warnings that the care plan pages for. Only those have `unanswered_since` set.
    is_paged = Q(severity=Flag.Severity.URGENT) | Q(unanswered_since__isnull=False)
    urgent = waiting.filter(Flag.has_status(Flag.Status.OPEN, now), is_paged)
    return urgent.order_by(*worklist.ORDER)
