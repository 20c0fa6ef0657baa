"""Forecasts and alerts from a frame of core-temperature or beat-by-beat samples."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd

from forecasting.methods.beats import analysis as beats
from forecasting.methods.beats.deviations import Deviation
from forecasting.methods.core_temperature import analysis as core
from forecasting.methods.core_temperature import forecasters
from forecasting.methods.core_temperature.cleaning import POSSIBLE_C
from forecasting.methods.core_temperature.episodes import HeatAlert
from forecasting.methods.core_temperature.model import built_in_model
from forecasting.methods.core_temperature.rules import Rule
from patients.arrays import Floats
from patients.measures import TEMPERATURE
from telehealth.frames import checks
from telehealth.frames.answers import Row, table

_WHOSE = ["patient", "recording"]
_TIMES = ["seconds", "measured_at"]
_FORECAST = [*_WHOSE, "measure", "method", "seconds", "value", "lower_95", "upper_95"]


def forecast_core_temperature(
    samples: pd.DataFrame, *, method: str | None = None, horizon_minutes: int | None = None
) -> pd.DataFrame:
    """Forecast core temperature from each minute of each recording, with the built-in model.

    `samples` has the columns `patient`, `seconds` (or `measured_at`), `core_temp_c` and perhaps
    `recording`. In the result, `seconds` is the time that a forecast is for.
    """
    method = method or next(iter(forecasters.METHODS))
    parts = []
    for whose, found in _core(samples, method=method, horizon_minutes=horizon_minutes):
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
) -> pd.DataFrame:
    """List the episodes in which core temperature reached a limit, or was forecast to.

    Takes what `forecast_core_temperature` takes. The defaults are those of a new care plan.
    A measured temperature alerts even in a recording that is too short to forecast.
    """
    if rule is not None:
        checks.check_choice("heat rule", rule, list(Rule))
    analyses = _core(samples, rule=rule, warning_c=warning_c, urgent_c=urgent_c)
    rows = [whose | asdict(alert) for whose, found in analyses for alert in found.alerts]
    return _episodes(rows, HeatAlert)


def forecast_beats(
    samples: pd.DataFrame,
    *,
    features: str | Iterable[str] | None = None,
    method: str | None = None,
) -> pd.DataFrame:
    """Forecast each beat's features from the beats before it.

    `samples` has the columns `patient`, `seconds` (or `measured_at`), perhaps `recording`, and one
    of numbers for each feature, such as `pep_ms`. All are sources for the `features` forecast.
    """
    parts = []
    for whose, seconds, found in _beats(samples, features, method):
        for name, each in found.features.items():
            key, made = whose | {"measure": name, "method": found.method}, ~np.isnan(each.value)
            numbers = seconds, each.value, each.lower_95, each.upper_95
            parts.append(_forecasts(key, [column[made] for column in numbers], found.too_short))
    return table(parts, _FORECAST)


def beat_deviations(
    samples: pd.DataFrame, *, features: str | Iterable[str] | None = None
) -> pd.DataFrame:
    """List the episodes in which a feature strayed from its forecasts for many beats.

    Takes what `forecast_beats` takes.
    """
    analyses = [(whose, found) for whose, _, found in _beats(samples, features, None)]
    # No deviation is good news, and must not be said where none could have been found.
    table([whose | {"reason": found.too_short} for whose, found in analyses], _WHOSE)
    rows = [whose | asdict(each) for whose, found in analyses for each in found.deviations]
    return _episodes(rows, Deviation)


def _core(frame: pd.DataFrame, **options: Any) -> Iterator[tuple[Row, core.CoreAnalysis]]:
    checks.require(frame, "patient", _TIMES, TEMPERATURE)
    options = _given(options)
    for whose, seconds, features in _recordings(frame, [TEMPERATURE]):
        _check_celsius(whose, features[TEMPERATURE])
        try:
            yield whose, core.analyse(seconds, features[TEMPERATURE], built_in_model(), **options)
        except ValueError as error:
            raise checks.InputError(str(error)) from error


def _check_celsius(whose: Row, values: Floats) -> None:
    """A sensor's codes are set aside. Fahrenheit would be too, and a fever would pass unseen."""
    lowest, highest = POSSIBLE_C
    possible, fahrenheit = (
        each[(each >= lowest) & (each <= highest)] for each in (values, (values - 32) / 1.8)
    )
    # A value or two that recur may be codes, such as 85 or 99.9.
    if not len(possible) or len(np.unique(fahrenheit)) > 2:
        raise checks.InputError(
            f"{whose['patient']}, {whose['recording']}: {TEMPERATURE} must lie within "
            f"{lowest:g}–{highest:g} °C" + ("; convert Fahrenheit." if len(fahrenheit) else ".")
        )


def _beats(
    frame: pd.DataFrame, features: str | Iterable[str] | None, method: str | None
) -> Iterator[tuple[Row, Floats, beats.BeatAnalysis]]:
    checks.require(frame, "patient", _TIMES)
    others = frame.drop(columns=[*_WHOSE, *_TIMES, TEMPERATURE], errors="ignore")
    names = [name for name, column in others.items() if _holds_numbers(column)]
    if not names:
        raise checks.InputError("No column holds a feature's numbers, such as pep_ms.")
    if unnamed := [name for name in names if not isinstance(name, str)]:
        raise checks.InputError(f"The column {unnamed[0]} needs a name, such as pep_ms.")
    wanted = checks.chosen("feature in the frame", features, names)
    for whose, seconds, own in _recordings(frame, names):
        options = _given({"method": method, "targets": [name for name in wanted if name in own]})
        try:
            yield whose, seconds, beats.analyse(seconds, own, **options)
        except ValueError as error:
            raise checks.InputError(str(error)) from error


def _holds_numbers(column: pd.Series) -> bool:
    """Also if a few cells do not, so that one slip is reported and loses no feature."""
    if column.dtype.kind in "bmM":
        return False
    return bool(2 * pd.to_numeric(column, errors="coerce").count() > column.count())


def _recordings(
    frame: pd.DataFrame, names: list[str]
) -> Iterator[tuple[Row, Floats, dict[str, Floats]]]:
    """As they would be stored: in order of time, each sample once, without empty features."""
    if "recording" not in frame:
        frame = frame.assign(recording="recording")
    (owners, patients), (places, recordings) = (checks.labels(frame[name]) for name in _WHOSE)
    samples = pd.DataFrame({name: checks.numbers(frame[name]) for name in names})
    if samples.isna().all(axis=None):
        raise checks.TooLittleDataError("Nothing was measured: every value is empty.")
    by_time = samples.groupby([owners, places, _seconds(frame, [owners, places]).round(3)])
    for name in names:
        differs = samples[name].notna() & (samples[name] != by_time[name].transform("first"))
        why = "differs from an earlier sample of the same recording and time"
        checks.refuse(frame[name], differs, why)
    for (owner, place), own in by_time.first().groupby(level=[0, 1]):
        if features := {name: own[name].to_numpy() for name in names if own[name].count()}:
            whose = {"patient": patients[owner], "recording": recordings[place]}
            yield whose, own.index.get_level_values(2).to_numpy(), features


def _seconds(frame: pd.DataFrame, recordings: list[Any]) -> Floats:
    """Clock times count from each recording's first sample."""
    if "seconds" in frame:
        checks.refuse(frame["seconds"], np.isnan(checks.numbers(frame["seconds"])), "is empty")
        return checks.numbers(frame["seconds"])
    instants = pd.Series(checks.times(frame["measured_at"], None)[0])
    return np.asarray((instants - instants.groupby(recordings).transform("min")) / 1e6)


def _given(options: dict[str, Any]) -> dict[str, Any]:
    """What the caller left out is left to the method, which holds the night's defaults."""
    return {name: value for name, value in options.items() if value is not None}


def _forecasts(key: Row, numbers: Sequence[Floats], too_short: str | None) -> pd.DataFrame:
    if too_short:
        return pd.DataFrame([key | {"reason": too_short}])
    return pd.DataFrame(key | dict(zip(_FORECAST[-len(numbers) :], numbers, strict=True)))


def _episodes(rows: list[Row], kind: type) -> pd.DataFrame:
    """Enumerations become their text, and a number that is missing becomes NaN."""
    answer = pd.DataFrame(rows, columns=[*_WHOSE, *(each.name for each in fields(kind))])
    for each in fields(kind):
        if each.type in (float, float | None):
            answer[each.name] = answer[each.name].astype(float)
        elif isinstance(each.type, type) and issubclass(each.type, str):
            answer[each.name] = answer[each.name].map(str).astype("str")
    return answer
