"""This module shows how the user's care teams, and the forecasts for them, are doing today."""

from typing import Any

from django.core.paginator import Paginator
from django.http import HttpResponse
from django.shortcuts import render
from django.utils import timezone
from django.views.decorators.http import require_safe

from forecasting.nightly.summary import accuracy_in_words
from patients.care.programme import programme
from patients.models import CareTeam, Flag
from patients.security import audit
from telehealth.review.queue_page import PAGE_ROWS
from telehealth.review.sessions import Visit

PERIODS = {"30": 30, "90": 90, "365": 365}
# A flag with one of these outcomes took a clinician's time for nothing.
_IN_VAIN = (Flag.Outcome.NO_ACTION_NEEDED, Flag.Outcome.FALSE_ALARM)


@require_safe
def programme_page(request: Visit) -> HttpResponse:
    choice = team_choice(request)
    days = PERIODS.get(request.GET.get("days", ""), 30)
    found = programme(request.user, now=timezone.now(), team=choice["team"], days=days)
    wants_enough = "enough" in request.GET
    listed = [each for each in found.measuring.patients if each.has_enough == wants_enough]
    page = Paginator(listed, PAGE_ROWS).get_page(request.GET.get("page"))
    audit.note(request, [each.patient for each in page])
    rules = [
        (Flag.Kind(each.kind).label, each, sum(each.outcomes[name] for name in _IN_VAIN))
        for each in found.rules
    ]
    context = {
        "programme": found,
        "forecasts": accuracy_in_words(request.user, choice["team"]),
        "periods": PERIODS.values(),
        "page": page,
        "is_short": not wants_enough,
        "outcomes": Flag.Outcome.labels,
        # The rule that wastes most time comes first.
        "rules": sorted(rules, key=lambda row: (-row[2], -row[1].raised)),
    }
    return render(request, "review/programme.html", context | choice)


def team_choice(request: Visit) -> dict[str, Any]:
    """Return the user's `teams`, and the name of the `team` that they chose, or None for all."""
    teams = list(CareTeam.objects.visible_to(request.user))
    chosen = request.GET.get("team")
    return {"teams": teams, "team": chosen if any(team.name == chosen for team in teams) else None}
