"""The queue of patients who need attention.

Each patient has one row, placed by their "leading" flag, which is the most urgent of those that
wait for review. `sections` orders the rows, and `figures` and `drawings` fill them.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

from django.core.paginator import Paginator
from django.db.models import Case, Count, Exists, OuterRef, QuerySet, Subquery, When
from django.http import HttpResponse
from django.shortcuts import render
from django.utils import timezone
from django.views.decorators.http import require_safe

from forecasting.nightly.schedule import night_status
from forecasting.storage.row_forecasts import row_forecasts
from patients.api.flags import WorklistFilter
from patients.flags import sightings, worklist
from patients.ingest import gateways
from patients.models import CareTeam, Flag, Patient
from patients.rules.evidence import EvidenceReading
from patients.security import audit
from patients.security.access import teams_of
from telehealth.review import drawings, figures, inbox_page, news
from telehealth.review.flag_page import colleagues
from telehealth.review.plots import Plot
from telehealth.review.sections import SECTIONS, in_sections, with_held_places
from telehealth.review.sessions import Visit, is_background

PAGE_ROWS, OTHERS_SHOWN = 40, 10


class Row(NamedTuple):
    """A Row is what the queue shows of one patient."""

    section: str
    patient: Patient
    flags: Sequence[Flag]
    figures: list[figures.Figure]
    has_headline: bool
    sparkline: Plot | None
    colleagues: list[str]


@require_safe
def queue(request: Visit) -> HttpResponse:
    now, visible = timezone.now(), Flag.objects.visible_to(request.user)
    # The version is read before the rows. A change in between then causes a refresh.
    state = news.state(request.user, now)
    chosen = WorklistFilter(request.GET, worklist.waiting_flags(visible, now), request=request)
    everyone = in_sections(visible, now)
    is_filtered = chosen.form.has_changed()
    # A patient fits if any of their flags does, and keeps the place of their gravest flag.
    fitting = chosen.qs.values("patient")
    leading = everyone.filter(patient__in=fitting) if is_filtered else everyone
    page = Paginator(with_held_places(request, leading), PAGE_ROWS).get_page(
        request.GET.get("page")
    )
    rows = _rows(list(page), now)
    forecasts = row_forecasts({row.patient.pk: row.flags for row in rows})
    others = _others_found(request, chosen.form.cleaned_data.get("search"), fitting, now)
    audit.note(request, [*(row.patient for row in rows), *others])
    if not is_background(request):
        sightings.record(request.user, (flag for row in rows for flag in row.flags))
    counts = dict(everyone.order_by().values_list("section").annotate(Count("pk")))
    snoozed = visible.filter(Flag.has_status(Flag.Status.SNOOZED, now))
    context = {
        "now": now,
        "state": state,
        "night": night_status(now),
        "counts": [(name, counts.get(place, 0)) for place, name in enumerate(SECTIONS)],
        "snoozed": snoozed.values("patient").distinct().count(),
        "filters": chosen.form,
        "is_filtered": is_filtered,
        "teams": CareTeam.objects.visible_to(request.user),
        "kinds": Flag.Kind.choices,
        "severities": Flag.Severity.choices[::-1],
        "page": page,
        "rows": rows,
        "rows_and_forecasts": [(row, forecasts.get(row.patient.pk)) for row in rows],
        "others": others,
        "gateway_warnings": gateways.warnings_for(teams_of(request.user), now),
        **inbox_page.queue_context(request, now),
    }
    return render(request, "review/queue.html", context)


def _rows(leading: Sequence[Any], now: datetime) -> list[Row]:
    """Build the rows of these leading flags, in a number of queries that does not grow."""
    sections = {flag.patient_id: SECTIONS[flag.shown_section] for flag in leading}
    flags = {entry.patient: entry.flags for entry in worklist.entries(leading, now=now)}
    charts = figures.charts_of(flags, now=now)
    latest: dict[int, EvidenceReading] = {}
    for group in {chart.leading_group for chart in charts}:
        patients = [chart.patient for chart in charts if chart.leading_group == group]
        latest |= figures.latest_readings(patients, group)
    one_of_each_team = {patient.team_id: patient for patient in flags}
    names = {team: colleagues(patient) for team, patient in one_of_each_team.items()}
    return [
        Row(
            sections[patient.pk],
            patient,
            chart.flags,
            figures.key_figures(chart, chart.leading_group, latest.get(patient.pk)),
            chart.has_headline,
            drawings.sparkline(chart, patient.local_day(now)),
            names[patient.team_id],
        )
        for patient, chart in zip(flags, charts, strict=True)
    ]


def _others_found(
    request: Visit, search: str | None, listed: QuerySet[Flag, Any], now: datetime
) -> list[Patient]:
    """Return the patients who fit the search but are not `listed` in the filtered queue.

    Someone who rings up must be found, whatever the filters are. Each patient is annotated with
    the gravest flag that the filters hide, and with the end of their first snooze.
    """
    if not search:
        return []
    own_flags = Flag.objects.filter(patient=OuterRef("pk"))
    waiting = worklist.waiting_flags(own_flags, now).order_by(*worklist.ORDER)
    snoozed = own_flags.filter(Flag.has_status(Flag.Status.SNOOZED, now)).order_by("snoozed_until")
    found = Patient.objects.visible_to(request.user).matching(search).exclude(pk__in=listed)
    found = found.annotate(
        hidden_severity=Subquery(waiting.values("severity")[:1]),
        snoozed_until=Subquery(snoozed.values("snoozed_until")[:1]),
    )
    flagged_first = found.order_by(Case(When(Exists(waiting), then=0), default=1), "identifier")
    return list(flagged_first[:OTHERS_SHOWN])
