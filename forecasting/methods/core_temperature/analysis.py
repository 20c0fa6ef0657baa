"""This module turns a recording's raw core temperatures into forecasts and heat alerts.

No result depends on a later sample, so an analysis can be resumed when more samples arrive.

The samples are cleaned and thinned to a trace of one point a minute. A method forecasts from each
point, a rule decides from those forecasts whether an alert is on, and alerting samples are joined
into episodes. The suffix `_c` means °C.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from forecasting.methods.core_temperature.cleaning import CLEANING_MEMORY_S, LONGEST_GAP_S, clean
from forecasting.methods.core_temperature.episodes import (
    HeatAlert,
    Level,
    continue_episodes,
    find_episodes,
)
from forecasting.methods.core_temperature.forecasters import DEFAULT_HORIZON_MINUTES, DEFAULT_METHOD
from forecasting.methods.core_temperature.model import CoreModel
from forecasting.methods.core_temperature.rules import (
    DEFAULT_RULE,
    MEDIAN_LENGTH,
    Evidence,
    Rule,
    carry_forward,
    verdicts,
)
from forecasting.methods.core_temperature.trace import STEP_S, Band, Trace
from similarity.arrays import Floats, Mask

# A forecast is urgent only for somebody who is already this near the urgent limit.
URGENT_WITHIN_C = 0.5


@dataclass(frozen=True)
class CoreForecast:
    """A CoreForecast holds at most one forecast a minute.

    The bounds are NaN for a method that has no interval.
    """

    seconds: Floats
    """The time that each forecast is for."""
    value_c: Floats
    lower_95_c: Floats
    upper_95_c: Floats

    @classmethod
    def of(cls, trace: Trace, band: Band, horizon_minutes: int) -> "CoreForecast":
        """Keep the points that have a forecast, and date each by the time that it is for."""
        made = np.isfinite(band.value_c)
        columns = (band.value_c, band.lower_95_c, band.upper_95_c)
        return cls(trace.seconds[made] + 60 * horizon_minutes, *(c[made].round(3) for c in columns))


@dataclass(frozen=True)
class SetAside:
    """SetAside counts the samples that the analysis did not use, by reason."""

    missing: int
    impossible: int
    """Outside 25 to 45 °C, such as 0 or 9999 for "none"."""
    dip: int
    """In a sudden fall, as when a cold drink reaches the pill."""


@dataclass(frozen=True)
class Checkpoint:
    """A Checkpoint is all that an analysis must remember in order to go on with later samples."""

    seconds: float = -inf
    """The time of the last sample that was analysed."""
    is_warning_on: bool = False
    """The rule's last decision at the warning limit."""
    is_urgent_on: bool = False
    alerts: tuple[HeatAlert, ...] = ()
    """The latest alert at each level, which later samples may continue."""

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> Self:
        """Rebuild a checkpoint from what `dataclasses.asdict` made of it."""
        alerts = tuple(HeatAlert(**each) for each in fields["alerts"])
        return cls(fields["seconds"], fields["is_warning_on"], fields["is_urgent_on"], alerts)


@dataclass(frozen=True)
class CoreAnalysis:
    """A CoreAnalysis is everything that `analyse` finds in one recording."""

    kept: Mask
    """For each sample, whether it was used."""
    set_aside: SetAside
    restarts: int
    """How often the forecast had to begin again, after a long gap or a lasting step."""
    forecast: CoreForecast
    too_short: str | None
    """Why there is no forecast at all. Measured temperatures alert all the same."""
    alerts: tuple[HeatAlert, ...]
    """In order of their start."""
    clear_seconds: Floats = field(default_factory=lambda: np.empty(0))
    """The times at which the rule was off, whatever it had decided before."""
    checkpoint: Checkpoint = Checkpoint()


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
    resume: Checkpoint | None = None,
) -> CoreAnalysis:
    """Clean a recording, forecast it with `method`, and find its alerts under `rule`.

    With `resume`, the samples need only begin `memory_seconds` before that checkpoint. The alerts
    are then the checkpoint's, continued, and those that follow it.
    """
    if not warning_c <= urgent_c:
        raise ValueError("The warning limit must not be above the urgent limit.")
    times, measured_c = np.asarray(seconds, dtype=float), np.asarray(temperatures_c, dtype=float)
    cleaned = clean(times, measured_c)
    # Drop the samples in a dip (such as a cold drink causes), unless they reach the warning limit
    # even so.
    kept = cleaned.possible & (~cleaned.dip | (measured_c >= warning_c))

    trace = Trace.of_cleaned(times, measured_c, cleaned)
    band = model.forecasters.forecast(trace, method, horizon_minutes)
    evidence, sprt = Evidence.of(trace, band), model.sprt(method, horizon_minutes)
    before = resume or Checkpoint()
    is_new_point = trace.seconds > before.seconds

    def decisions(limit_c: float, was_on: bool) -> Mask:
        on, off = verdicts(Rule(rule), evidence, limit_c, sprt)
        return carry_forward(on & is_new_point, off & is_new_point, was_on=was_on)

    warning_on = decisions(warning_c, before.is_warning_on)
    urgent_on = decisions(urgent_c, before.is_urgent_on)
    # A rule may turn on because an interval's upper bound reaches the limit, which is enough for a
    # warning. An urgent alert also needs the forecast itself to reach the urgent limit, and the
    # temperature to be near that limit already.
    is_credible = (band.value_c >= urgent_c) & (trace.values_c >= urgent_c - URGENT_WITHIN_C)

    alerts: list[HeatAlert] = []
    is_new_sample = kept & (times > before.seconds)
    for level, limit_c, foreseen in (
        (Level.WARNING, warning_c, warning_on),
        (Level.URGENT, urgent_c, warning_on & urgent_on & is_credible),
    ):
        new_samples = times[is_new_sample], measured_c[is_new_sample]
        found = find_episodes(
            *new_samples, trace, band, foreseen=foreseen, level=level, limit_c=limit_c
        )
        earlier = [alert for alert in before.alerts if alert.level == level]
        alerts += continue_episodes(earlier, found, times[kept], measured_c[kept])
    checkpoint = Checkpoint(
        seconds=float(times[-1]) if len(times) else before.seconds,
        is_warning_on=bool(warning_on[-1]) if len(warning_on) else before.is_warning_on,
        is_urgent_on=bool(urgent_on[-1]) if len(urgent_on) else before.is_urgent_on,
        alerts=tuple({alert.level: alert for alert in alerts}.values()),
    )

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
        checkpoint=checkpoint,
    )


def memory_seconds(model: CoreModel, method: str) -> float:
    """Return how far back a sample can lie and still change a rule's verdict."""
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
