"""What a patient's page and the report for their doctor both show.

Both are about what the patient is flagged for and what their care plan watches. Those measures
come first, and only they get their limits and finer figures shown.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from forecasting.charts.description import load_chart
from forecasting.timeline import timeline
from patients.care.shown_means import ShownMeans
from patients.care.summary import EVENING_HOURS, MORNING_HOURS, summarise
from patients.flags import sightings, worklist
from patients.flags.reading_check import copy_of
from patients.limits import Limits
from patients.measures import PRESSURES, TABLE, WEIGHT
from patients.models import Flag, Patient
from patients.rules import RULES
from patients.rules.situation import moment_of
from patients.rules.thresholds import MIN_DAYS_IN_WEEK, WEEK_DAYS
from patients.rules.wording import amount
from telehealth.review import drawings, figures
from telehealth.review.dose_strips import draw_doses
from telehealth.review.figures import GROUPS, Group
from telehealth.review.sessions import Visit
from telehealth.review.treatment import treatment_of

READINGS_SHOWN, MORE_READINGS_SHOWN = 10, 200
_PERIOD_DAYS = (WEEK_DAYS, 30)


def overview(request: Visit, patient: Patient, now: datetime) -> dict[str, Any]:
    """Return the template context that the page and the report share."""
    live = patient.flags.exclude(status=Flag.Status.RESOLVED).select_related("owner")
    flags = list(live.order_by(*worklist.ORDER))
    sightings.record(request.user, flags)
    (chart,) = figures.charts_of({patient: flags}, now=now)
    description = load_chart(patient, now=now)
    events = timeline(patient, now=now)

    measured = [group for group in GROUPS if any(name in description.measures for name in group)]
    main_groups = _main_groups(patient, flags, measured)
    groups = list(dict.fromkeys([*main_groups, *measured]))
    panels = list(drawings.draw_panels(description, groups))

    most = MORE_READINGS_SHOWN if "all" in request.GET else READINGS_SHOWN
    latest = patient.readings.active().order_by("-measured_at", "-pk")[:most]
    readings = [copy_of(each, patient) for each in latest]
    return {
        "now": now,
        "patient": patient,
        "flags": flags,
        "night": chart.night,
        "description": description,
        "events": events,
        "treatment": treatment_of(patient, events, now=now),
        "dose_strips": draw_doses(description),
        "panels": panels,
        "labels": [panel.plot.title for panel in panels],
        "readings": [
            (moment_of(each), [figures.reading_text(each, group) for group in groups], each)
            for each in readings
        ],
        "limits_in_words": [_limits_in_words(patient.limits, group) for group in main_groups],
        **_means(chart, panels, main_groups),
    }


def _main_groups(patient: Patient, flags: Sequence[Flag], measured: list[Group]) -> list[Group]:
    """Return the measured groups that are flagged, gravest first, and then the care plan's own."""
    planned = figures.planned_measure(patient)
    flagged = [name for flag in flags for name in _measures_of(flag)]
    wanted = [group for name in (*flagged, planned) for group in measured if name in group]
    return list(dict.fromkeys(wanted)) or measured[:1]


def _measures_of(flag: Flag) -> Sequence[str]:
    """Return what a flag is about. Of a rule's measures, those beyond a limit are enough."""
    measures = RULES[flag.kind].measures
    return [name for name in measures if name in flag.excess] or measures[:1]


def _means(
    chart: figures.Chart, panels: Sequence[drawings.Panel], main_groups: list[Group]
) -> dict[str, Any]:
    """Return the rows of the table of means. Each is a label, and a text for 7 and for 30 days."""
    patient = chart.patient
    means = ShownMeans(patient, chart.night)
    all_day = []
    for panel in panels:
        month = figures.mean_text(means.of(panel.group, 30), panel.group, patient)
        all_day.append((panel.plot.title, chart.week(panel.group).number, month))

    details = []
    if PRESSURES in main_groups and means.daily(PRESSURES[0], 30):
        for name, hours in (("Morning", MORNING_HOURS), ("Evening", EVENING_HOURS)):
            found = [means.of(PRESSURES, days, hours) for days in _PERIOD_DAYS]
            texts = [figures.mean_text(each, PRESSURES, patient) for each in found]
            details.append([f"{name} pressure", *texts])
        summary = summarise(patient, last_day=chart.night)
        shares = [
            f"{each.share_in_range:.0%}" if each.days_with_pressure >= MIN_DAYS_IN_WEEK else "–"
            for each in (summary.last_7_days, summary.last_30_days)
        ]
        details.append(["Days within limits", *shares])
    for group in main_groups[:1]:
        what = "pressure" if group == PRESSURES else TABLE[group[0]].label.lower()
        counts = [str(len(means.daily(group[0], days))) for days in _PERIOD_DAYS]
        details.append([f"Days with {'an' if what[0] in 'aeiou' else 'a'} {what}", *counts])
    return {"means": all_day, "mean_details": details, "least_days": MIN_DAYS_IN_WEEK}


def _limits_in_words(limits: Limits, group: Group) -> str:
    """Return a sentence with the patient's limits for one group, or nothing if it has none."""
    if group == PRESSURES:
        return (
            f"Pressure is high from a mean of {limits.high_systolic}/{limits.high_diastolic}, "
            f"severe from {limits.severe_systolic}/{limits.severe_diastolic}, "
            f"low under {limits.low_systolic} mmHg."
        )
    name, parts = group[0], []
    gains = ((limits.weight_gain_kg, "3 days"), (limits.weight_gain_week_kg, "a week"))
    if name == WEIGHT:
        parts += [f"a gain of {kg:g} kg in {period}" for kg, period in gains if kg]
    for side, limit in limits.of_mean(name).items():
        parts.append(f"a {side} mean of {amount(limit, name)}")
    for side in TABLE[name].danger:
        first_limit = next(iter(limits.of_reading(name, side).values()))
        parts.append(f"a {side} reading of {amount(first_limit, name)}")
    return f"{TABLE[name].label} limits: {', '.join(parts)}." if parts else ""
