"""This module shows the patients who are due a decision on their treatment.

`due_list` decides who is due and why. This page filters that list by team and reason, and writes
each row's numbers as text.
"""

from collections import Counter
from typing import Any

from django.core.paginator import Paginator
from django.http import HttpResponse
from django.shortcuts import render
from django.utils import timezone
from django.views.decorators.http import require_safe

from forecasting.nightly.schedule import night_status
from forecasting.treatment.due import Reason, due_list
from forecasting.treatment.due_rows import DueRow, due_rows
from patients.care.months import patients_of
from patients.curation.telephone import values_in_words
from patients.flags.review import FOLLOW_UP_AFTER
from patients.measures import PRESSURES
from patients.security import audit
from telehealth.review import figures
from telehealth.review.programme_page import team_choice
from telehealth.review.queue_page import PAGE_ROWS
from telehealth.review.sessions import Visit

LOW_READINGS_SHOWN = 3


@require_safe
def due_page(request: Visit) -> HttpResponse:
    now, choice = timezone.now(), team_choice(request)
    listed = due_list(patients_of(request.user, choice["team"]), now=now)
    counts = Counter(due.reason for due in listed)
    reason = request.GET.get("reason", "")
    if reason in Reason.values:
        listed = [due for due in listed if due.reason == reason]
    page = Paginator(listed, PAGE_ROWS).get_page(request.GET.get("page"))
    audit.note(request, [due.patient for due in page])
    context = {
        "now": now,
        "night": night_status(now),
        "counts": [(each, counts[each]) for each in Reason],
        "reason": reason,
        "page": page,
        "rows": [_shown(row) for row in due_rows(list(page), now=now)],
    }
    return render(request, "review/due.html", context | choice)


def _shown(row: DueRow) -> dict[str, Any]:
    """Return a row with its numbers as text."""
    patient, means, chance = row.due.patient, row.means, row.due.chance_high
    low_readings = row.low_readings[:LOW_READINGS_SHOWN]
    return {
        "row": row,
        "patient": patient,
        "mean": figures.mean_text(means.all_day, PRESSURES, patient),
        "morning": figures.mean_text(means.morning, PRESSURES, patient),
        "evening": figures.mean_text(means.evening, PRESSURES, patient),
        "pulse": figures.mean_text(means.all_day, ("pulse",), patient),
        # A forecast is never certain.
        "chance": None if chance is None else min(max(chance, 0.01), 0.99),
        "low": [(values_in_words(each), each.measured_at) for each in low_readings],
        "more_low": len(row.low_readings) - len(low_readings),
        "look_again_on": patient.local_day(timezone.now()) + FOLLOW_UP_AFTER,
    }
