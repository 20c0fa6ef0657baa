"""What an open page asks every few seconds: whether anything urgent has come in."""

from datetime import datetime
from typing import Any

from django.contrib.auth.models import User
from django.db.models import Count, Q, QuerySet, Sum
from django.http import HttpResponse, JsonResponse
from django.template.loader import render_to_string
from django.utils import timezone
from django.views.decorators.http import require_safe

from forecasting.nightly.schedule import night_status
from patients.flags import worklist
from patients.flags.escalation import escalate_due
from patients.models import Flag
from patients.security import audit
from patients.security.access import teams_of
from telehealth.review.sessions import Visit


@require_safe
def news(request: Visit) -> HttpResponse:
    """Names no patient, so that polling does not flood the access log, unless asked to `show`
    some of the urgent flags."""
    now, wanted = timezone.now(), request.GET.getlist("show")
    answer = state(request.user, now)
    if wanted:
        urgent = _urgent(request.user, now).select_related("patient")
        shown = [flag for flag in urgent if news_key(flag) in wanted]
        audit.note(request, shown)
        answer["html"] = render_to_string("review/news.html", {"flags": shown, "now": now})
    return JsonResponse(answer)


def state(user: User, now: datetime) -> dict[str, Any]:
    """Return the keys of the urgent flags that wait for a first look, and a `version` that
    changes when the queue does. What is overdue is escalated first."""
    escalate_due(now, teams := teams_of(user))
    sums = worklist.waiting_flags(Flag.objects.of_teams(teams), now).aggregate(
        Sum("pk"),
        Sum("revision"),
        Sum("owner"),
        Count("escalated_at"),
        new=Count("pk", filter=Q(is_new=True)),
        open=Count("pk", filter=Flag.has_status(Flag.Status.OPEN, now)),
    )
    night = night_status(now)
    urgent = _urgent(user, now).only("revision", "escalated_at", "snoozed_until")
    return {
        "urgent": [news_key(flag) for flag in urgent],
        "version": " ".join(map(str, (*sums.values(), night.as_of, night.is_current))),
    }


def news_key(flag: Flag) -> str:
    """Changes whenever a flag is news again: it worsens, escalates or returns from a snooze."""
    moments = (flag.escalated_at, flag.snoozed_until)
    return "-".join(map(str, (flag.pk, flag.revision, *(int(m.timestamp()) for m in moments if m))))


def _urgent(user: User, now: datetime) -> QuerySet[Flag]:
    waiting = worklist.waiting_flags(Flag.objects.visible_to(user), now)
    urgent = waiting.filter(Flag.has_status(Flag.Status.OPEN, now), severity=Flag.Severity.URGENT)
    return urgent.order_by(*worklist.ORDER)
