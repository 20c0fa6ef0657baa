"""What a patient's page and the report for their doctor both show."""

from datetime import datetime
from typing import Any

from forecasting.charts.description import load_chart
from forecasting.timeline import timeline
from patients.care.summary import summarise
from patients.flags import sightings, worklist
from patients.flags.reading_check import copy_of
from patients.measures import PRESSURES
from patients.models import Flag, Patient
from patients.rules.situation import moment_of
from telehealth.review import drawings, figures
from telehealth.review.sessions import Visit

READINGS_SHOWN, MORE_READINGS_SHOWN = 10, 200


def overview(request: Visit, patient: Patient, now: datetime) -> dict[str, Any]:
    """Return the template context that the two share."""
    live = patient.flags.exclude(status=Flag.Status.RESOLVED).select_related("owner")
    flags = list(live.order_by(*worklist.ORDER))
    sightings.record(request.user, flags)
    (chart,) = figures.charts_of({patient: flags}, now=now)
    description = load_chart(patient, now=now)
    events = timeline(patient, now=now)

    most = MORE_READINGS_SHOWN if "all" in request.GET else READINGS_SHOWN
    latest = patient.readings.active().order_by("-measured_at", "-pk")[:most]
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
