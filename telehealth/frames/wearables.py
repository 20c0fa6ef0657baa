"""These functions give forecasts and alerts from a frame of core-temperature or
beat-by-beat samples."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd

from forecasting.methods.beats import analysis as beats
from forecasting.methods.beats.deviations import Deviation
from forecasting.methods.core_temperature import analysis as core
from forecasting.methods.core_temperature import forecasters
from forecasting.methods.core_temperature.episodes import HeatAlert
from forecasting.methods.core_temperature.model import CoreModel, built_in_model
from forecasting.methods.core_temperature.rules import Rule
from patients.arrays import Floats
from patients.measures import TEMPERATURE
from telehealth.frames import checks
from telehealth.frames.answers import Row, table
from telehealth.frames.samples import (
    WHOSE,
    as_input_errors,
    beat_recordings,
    beat_settings,
    core_recordings,
    given,
)

_FORECAST = [*WHOSE, "measure", "method", "seconds", "value", "lower_95", "upper_95"]


def forecast_core_temperature(
    samples: pd.DataFrame,
    *,
    method: str | None = None,
    horizon_minutes: int | None = None,
    model: CoreModel | None = None,
) -> pd.DataFrame:
    """Forecast core temperature from each minute of each recording.

    `samples` has the columns `patient`, `seconds` (or `measured_at`), `core_temp_c` and perhaps
    `recording`. In the result, `seconds` is the time that a forecast is for. `model` comes from
    `train_core_temperature`, and is by default the built-in one.
    """
    method = method or next(iter(forecasters.METHODS))
    parts = []
    for whose, found in _core(samples, model, method=method, horizon_minutes=horizon_minutes):
        key, made = whose | {"measure": TEMPERATURE, "method": method}, found.forecast
        numbers = made.seconds, made.value_c, made.lower_95_c, made.upper_95_c
        parts.append(_forecasts(key, numbers, found.too_short))
    return table(parts, _FORECAST)


def heat_alerts(
    samples: pd.DataFrame,
    *,
    rule: str | None = None,
    warning_c: float | None = None,
    urgent_c: float | None = None,
    method: str | None = None,
    horizon_minutes: int | None = None,
    model: CoreModel | None = None,
) -> pd.DataFrame:
    """List the episodes in which core temperature reached a limit, or was forecast to.

    It takes what `forecast_core_temperature` takes, so any method can run under any `rule`. The
    defaults are those of a new care plan. A measured temperature alerts even in a recording that
    is too short to forecast.
    """
    if rule is not None:
        checks.check_choice("heat rule", rule, list(Rule))
    analyses = _core(
        samples,
        model,
        rule=rule,
        warning_c=warning_c,
        urgent_c=urgent_c,
        method=method,
        horizon_minutes=horizon_minutes,
    )
    rows = [whose | asdict(alert) for whose, found in analyses for alert in found.alerts]
    return _episodes(rows, HeatAlert)


def forecast_beats(
    samples: pd.DataFrame,
    *,
    features: str | Iterable[str] | None = None,
    method: str | None = None,
    order: int | None = None,
    noise_window_beats: int | None = None,
    process_noise: float | None = None,
    measurement_noise: float | None = None,
) -> pd.DataFrame:
    """Forecast each beat's features from the beats before it.

    `samples` has the columns `patient`, `seconds` (or `measured_at`), perhaps `recording`, and one
    of numbers for each feature, such as `pep_ms`. All are sources for the `features` forecast.

    In Yaldiz et al., `order` is p and `noise_window_beats` is M. `process_noise` and
    `measurement_noise` fix Q and R at that multiple of the identity. Left out, they adapt.
    """
    settings = beat_settings(order, noise_window_beats, process_noise, measurement_noise)
    parts = []
    for whose, seconds, found in _beats(samples, features, method=method, settings=settings):
        for name, each in found.features.items():
            key, made = whose | {"measure": name, "method": found.method}, ~np.isnan(each.value)
            numbers = seconds, each.value, each.lower_95, each.upper_95
            parts.append(_forecasts(key, [column[made] for column in numbers], found.too_short))
    return table(parts, _FORECAST)


def beat_deviations(
    samples: pd.DataFrame, *, features: str | Iterable[str] | None = None
) -> pd.DataFrame:
    """List the episodes in which a feature strayed from its forecasts for many beats.

    It takes the `samples` and `features` of `forecast_beats`.
    """
    analyses = [(whose, found) for whose, _, found in _beats(samples, features)]
    # `table` is called only to raise if every recording is too short. An empty result would
    # otherwise read as good news.
    table([whose | {"reason": found.too_short} for whose, found in analyses], WHOSE)
    rows = [whose | asdict(each) for whose, found in analyses for each in found.deviations]
    return _episodes(rows, Deviation)


def _core(
    frame: pd.DataFrame, model: CoreModel | None, **options: Any
) -> Iterator[tuple[Row, core.CoreAnalysis]]:
    """Yield whose each recording is, and its analysis."""
    if not isinstance(model, CoreModel | None):
        raise checks.InputError("model must be what train_core_temperature returned.")
    for each in core_recordings(frame):
        with as_input_errors():
            samples = each.seconds, each.temperatures_c
            found = core.analyse(*samples, model or built_in_model(), **given(options))
        yield {"patient": each.patient, "recording": each.name}, found


def _beats(
    frame: pd.DataFrame, features: str | Iterable[str] | None, **options: Any
) -> Iterator[tuple[Row, Floats, beats.BeatAnalysis]]:
    """Yield whose each recording is, its seconds and its analysis."""
    recordings, names = beat_recordings(frame)
    wanted = checks.chosen("feature in the frame", features, names)
    for each in recordings:
        targets = [name for name in wanted if name in each.features]
        with as_input_errors():
            found = beats.analyse(each.seconds, each.features, targets=targets, **given(options))
        yield {"patient": each.patient, "recording": each.name}, each.seconds, found


def _forecasts(key: Row, numbers: Sequence[Floats], too_short: str | None) -> pd.DataFrame:
    """Return one recording's forecasts as rows, or one row that says why it has none."""
    if too_short:
        return pd.DataFrame([key | {"reason": too_short}])
    return pd.DataFrame(key | dict(zip(_FORECAST[-len(numbers) :], numbers, strict=True)))


def _episodes(rows: list[Row], kind: type) -> pd.DataFrame:
    """Return alerts of the dataclass `kind` as a frame, with plain text and NaN for None."""
    answer = pd.DataFrame(rows, columns=[*WHOSE, *(each.name for each in fields(kind))])
    for each in fields(kind):
        if each.type in (float, float | None):
            answer[each.name] = answer[each.name].astype(float)
        elif isinstance(each.type, type) and issubclass(each.type, str):
            answer[each.name] = answer[each.name].map(str).astype("str")
    return answer
