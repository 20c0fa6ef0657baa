"""How the user's care teams are doing."""

from django.core.paginator import Paginator
from django.http import HttpResponse
from django.shortcuts import render
from django.utils import timezone
from django.views.decorators.http import require_safe

from patients.care.programme import programme
from patients.models import CareTeam, Flag
from patients.security import audit
from telehealth.review.queue_page import PAGE_ROWS
from telehealth.review.sessions import Visit

PERIODS = {"30": 30, "90": 90, "365": 365}
_IN_VAIN = (Flag.Outcome.NO_ACTION_NEEDED, Flag.Outcome.FALSE_ALARM)


@require_safe
def programme_page(request: Visit) -> HttpResponse:
    teams = CareTeam.objects.visible_to(request.user)
    team = next((each.name for each in teams if each.name == request.GET.get("team")), None)
    days = PERIODS.get(request.GET.get("days", ""), 30)
    found = programme(request.user, now=timezone.now(), team=team, days=days)
    is_short = "enough" not in request.GET
    listed = [each for each in found.measuring.patients if each.has_enough != is_short]
    page = Paginator(listed, PAGE_ROWS).get_page(request.GET.get("page"))
    audit.note(request, [each.patient for each in page])
    rules = [
        (Flag.Kind(each.kind).label, each, sum(each.outcomes[name] for name in _IN_VAIN))
        for each in found.rules
    ]
    context = {
        "programme": found,
        "teams": teams,
        "team": team,
        "periods": PERIODS.values(),
        "page": page,
        "is_short": is_short,
        "outcomes": Flag.Outcome.labels,
        # The rule that wastes most time comes first.
        "rules": sorted(rules, key=lambda row: (-row[2], -row[1].raised)),
    }
    return render(request, "review/programme.html", context)
