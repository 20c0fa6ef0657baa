"""Raw samples in; forecasts and heat alerts out. No result depends on a later sample."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from forecasting.methods.core_temperature.cleaning import CLEANING_MEMORY_S, LONGEST_GAP_S, clean
from forecasting.methods.core_temperature.episodes import HeatAlert, Level, find_episodes
from forecasting.methods.core_temperature.forecasters import DEFAULT_HORIZON_MINUTES, DEFAULT_METHOD
from forecasting.methods.core_temperature.model import CoreModel
from forecasting.methods.core_temperature.rules import (
    DEFAULT_RULE,
    MEDIAN_LENGTH,
    Evidence,
    Rule,
    decide,
    verdicts,
)
from forecasting.methods.core_temperature.trace import STEP_S, Band, Trace
from similarity.arrays import Floats, Mask

URGENT_WITHIN_C = 0.5


@dataclass(frozen=True)
class CoreForecast:
    """At most one forecast a minute. The bounds are NaN for a method without an interval."""

    seconds: Floats
    """The time that each forecast is for."""
    value_c: Floats
    lower_95_c: Floats
    upper_95_c: Floats

    @classmethod
    def of(cls, trace: Trace, band: Band, horizon_minutes: int) -> "CoreForecast":
        made = np.isfinite(band.value_c)
        columns = (band.value_c, band.lower_95_c, band.upper_95_c)
        return cls(trace.seconds[made] + 60 * horizon_minutes, *(c[made].round(3) for c in columns))


@dataclass(frozen=True)
class SetAside:
    missing: int
    impossible: int
    """Outside 25 to 45 °C, such as 0 or 9999 for "none"."""
    dip: int


@dataclass(frozen=True)
class CoreAnalysis:
    kept: Mask
    set_aside: SetAside
    restarts: int
    forecast: CoreForecast
    too_short: str | None
    """Why there is no forecast at all. Measured temperatures alert all the same."""
    alerts: tuple[HeatAlert, ...]
    """In order of their start."""
    clear_seconds: Floats = field(default_factory=lambda: np.empty(0))
    """When the rule was off whatever it had decided before."""


def analyse(
    seconds: ArrayLike,
    temperatures_c: ArrayLike,
    model: CoreModel,
    *,
    rule: Rule | str = DEFAULT_RULE,
    warning_c: float = 39.0,
    urgent_c: float = 39.5,
    method: str = DEFAULT_METHOD,
    horizon_minutes: int = DEFAULT_HORIZON_MINUTES,
) -> CoreAnalysis:
    if not warning_c <= urgent_c:
        raise ValueError("The warning limit must not be above the urgent limit.")
    times, measured_c = np.asarray(seconds, dtype=float), np.asarray(temperatures_c, dtype=float)
    cleaned = clean(times, measured_c)
    # Whatever a drink took off it, a reading at the limit counts.
    kept = cleaned.possible & (~cleaned.dip | (measured_c >= warning_c))

    trace = Trace.of_cleaned(times, measured_c, cleaned)
    band = model.forecasters.forecast(trace, method, horizon_minutes)
    evidence, sprt = Evidence.of(trace, band), model.sprt(method, horizon_minutes)
    warned = decide(Rule(rule), evidence, warning_c, sprt)
    urged = warned & decide(Rule(rule), evidence, urgent_c, sprt)
    # The edge of an interval is reason to look. To be urgent, the forecast itself must get there,
    # for somebody who is already hot: no slope alone is believed that far.
    urged &= (band.value_c >= urgent_c) & (trace.values_c >= urgent_c - URGENT_WITHIN_C)
    alerts = [
        alert
        for level, limit, mask in (
            (Level.WARNING, warning_c, warned),
            (Level.URGENT, urgent_c, urged),
        )
        for alert in find_episodes(
            times[kept], measured_c[kept], trace, band, foreseen=mask, level=level, limit_c=limit
        )
    ]

    forecast = CoreForecast.of(trace, band, horizon_minutes)
    missing = np.isnan(measured_c)
    return CoreAnalysis(
        kept=kept,
        set_aside=SetAside(
            missing=int(missing.sum()),
            impossible=int((~cleaned.possible & ~missing).sum()),
            dip=int((cleaned.possible & ~kept).sum()),
        ),
        restarts=int(cleaned.begins.sum()) - 1 if kept.any() else 0,
        forecast=forecast,
        too_short=None if len(forecast.seconds) else _why_too_short(trace, model, method),
        alerts=tuple(sorted(alerts, key=lambda alert: alert.start_seconds)),
        clear_seconds=trace.seconds[verdicts(Rule(rule), evidence, warning_c, sprt)[1]],
    )


def memory_seconds(model: CoreModel, method: str) -> float:
    """No sample further back than this changes a rule's verdict."""
    # A method, and a rule, may each reach over one more gap for the point before its window.
    windows_s = 60 * model.forecasters.memory_minutes(method) + MEDIAN_LENGTH * STEP_S
    return CLEANING_MEMORY_S + windows_s + 2 * LONGEST_GAP_S


def _why_too_short(trace: Trace, model: CoreModel, method: str) -> str:
    if not len(trace.seconds):
        return "Too short to forecast: no sample is a possible core temperature."
    return (
        f"Too short to forecast: {method} needs {model.forecasters.wait_minutes(method)} minutes "
        f"without a break, and the longest stretch has {int(trace.history_minutes.max())}."
    )
