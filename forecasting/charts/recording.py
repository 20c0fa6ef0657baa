"""This module draws a wearable's recording, with its forecasts, limits and alerts.

A core-temperature recording has one panel. A heartbeat recording has one for each feature, up to
`MAX_PANELS`. Forecasts come from the stored analysis, if there is a current one.
"""

from dataclasses import asdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from forecasting.charts.picture import BLUE, GREY, INK, ORANGE, RED
from forecasting.charts.style import add_legend, draw_limit, new_figure
from forecasting.methods.beats.rhythm import INTERVALS, RATES, find_rhythm_alerts
from forecasting.recordings.analyses import current_analysis, rhythm_limits
from patients.db.packing import Arrays, unpack
from patients.measures import TEMPERATURE
from patients.models import Recording

MAX_PANELS = 6
# Longer series are thinned to about this many points, which is more than the picture has pixels.
MAX_POINTS = 2000
# Each level's label, colour and hatching.
_ALERTS = {"warning": ("Warning", ORANGE, "//"), "urgent": ("Urgent", RED, "xx")}


def draw_recording(recording: Recording) -> Figure:
    """Return the recording's chart. Features that have an alert come first."""
    samples = recording.arrays()
    current = current_analysis(recording)
    found = unpack(current.packed) if current and not current.error else {}
    findings = current.findings if current else {}
    alerts = [*findings.get("alerts", []), *_rhythm_alerts(recording, samples)]
    is_core = recording.kind == Recording.Kind.CORE
    alerting = {alert.get("feature") for alert in alerts}
    features = (
        [TEMPERATURE]
        if is_core
        else sorted(recording.features, key=lambda name: name not in alerting)
    )

    minutes = current and current.settings.get("horizon_minutes")
    shown = features[:MAX_PANELS]
    figure = new_figure(10, 4.6 if is_core else 1.5 + 1.7 * len(shown))
    rows = figure.subplots(len(shown), squeeze=False, sharex=True)[:, 0]
    for axes, name in zip(rows, shown, strict=True):
        _draw_feature(axes, name, samples, found, f"{minutes} minutes" if is_core else "one beat")
        axes.set_ylabel("Core temperature (°C)" if is_core else name[:24])
        for alert in alerts:
            if alert.get("feature", name) == name:
                label, colour, hatch = _ALERTS.get(alert.get("level"), ("Deviation", ORANGE, "//"))
                span = alert["start_seconds"] / 60, alert["end_seconds"] / 60
                axes.axvspan(
                    *span, fill=False, hatch=hatch, color=colour, alpha=0.55, zorder=0, label=label
                )
    if is_core:
        limits = recording.patient.limits
        draw_limit(rows[0], limits.heat_warning_c, f"warning {limits.heat_warning_c:.1f}")
        draw_limit(rows[0], limits.heat_urgent_c, f"urgent {limits.heat_urgent_c:.1f}")

    start = recording.start and recording.patient.local_time(recording.start)
    rows[-1].set_xlabel(f"Minutes from {start:%d %b %Y, %H:%M}" if start else "Minutes")
    figure.suptitle(f"{recording.patient.identifier} · {recording.name}", weight="bold")
    status = (
        (current.error or findings["too_short"]) if current else "The next night will analyse it."
    )
    more = f"{len(shown)} of {len(features)} features." if len(features) > len(shown) else ""
    rows[0].set_title(f"{status or ''} {more}".strip(), loc="left", size=10)
    add_legend(figure, rows)
    return figure


def _rhythm_alerts(recording: Recording, samples: Arrays) -> list[dict[str, Any]]:
    """Return the alerts on heart rate and pauses, computed now from the samples.

    They are flagged as samples arrive, so the chart cannot wait for the nightly analysis.
    """
    name = next((name for name in (*INTERVALS, *RATES) if name in samples), None)
    alerts = find_rhythm_alerts(samples["seconds"], samples, rhythm_limits(recording.patient))
    return [asdict(alert) | {"feature": name} for alert in alerts]


def _draw_feature(axes: Axes, name: str, samples: Arrays, found: Arrays, ahead: str) -> None:
    """Draw one feature's samples and forecasts. `found` holds the analysis's arrays.

    `ahead` is the horizon in words, for the legend.
    """
    minutes, values = samples["seconds"] / 60, samples[name]
    kept = found.get(f"{name}:kept", ~np.isnan(values))
    picked = _extremes(values, kept)
    axes.plot(minutes[picked], values[picked], ".", color=INK, ms=3, zorder=3, label="Measured")
    set_aside_step = 1 + (~kept).sum() // MAX_POINTS
    aside = minutes[~kept][::set_aside_step]
    if aside.size:
        at_the_bottom: dict[str, Any] = {
            "transform": axes.get_xaxis_transform(),
            "label": "Set aside",
        }
        axes.plot(aside, np.full(len(aside), 0.03), "|", color=GREY, **at_the_bottom)
    if len(found.get(f"{name}:value", ())):
        every = 1 + len(found["forecast_seconds"]) // MAX_POINTS
        times = found["forecast_seconds"][::every] / 60
        # Break the line with a NaN at each gap, which is a step of over 8 times the usual one.
        steps = np.diff(times)
        gaps = np.flatnonzero(steps > 8 * (np.median(steps) if len(steps) else 0)) + 1
        value, lower, upper = (
            np.insert(found[f"{name}:{part}"][::every], gaps, np.nan)
            for part in ("value", "lower_95", "upper_95")
        )
        times = np.insert(times, gaps, np.nan)
        axes.fill_between(times, lower, upper, color=BLUE, alpha=0.2, lw=0, label="95% interval")
        axes.plot(times, value, color=BLUE, linewidth=1.3, label=f"Forecast {ahead} earlier")


def _extremes(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Return the indices of the kept samples, thinned so that no peak is lost.

    If there are too many, they are cut into equal parts, and each gives its lowest and highest.
    """
    places = np.flatnonzero(kept)
    if len(places) <= MAX_POINTS:
        return places
    stretches = np.array_split(places, MAX_POINTS // 2)
    return np.array(
        [each[pick(values[each])] for each in stretches for pick in (np.argmin, np.argmax)]
    )
