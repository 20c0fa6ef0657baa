"""These functions train and back-test the methods for wearables on a frame of samples.

They call the code that `telehealth train` and `telehealth backtest` call.
"""

from collections.abc import Iterable
from numbers import Integral

import pandas as pd

from forecasting.evaluation.beats import backtest as beats
from forecasting.evaluation.beats.figures import beat_figures
from forecasting.evaluation.core import backtest as core
from forecasting.evaluation.core.figures import core_figures
from forecasting.evaluation.report import Part
from forecasting.methods.beats.catalogue import METHODS as BEAT_METHODS
from forecasting.methods.core_temperature.forecasters import DEFAULT_HORIZON_MINUTES
from forecasting.methods.core_temperature.forecasters import METHODS as CORE_METHODS
from forecasting.methods.core_temperature.model import CoreModel
from forecasting.methods.core_temperature.training import train
from telehealth.frames import checks
from telehealth.frames.backtest_result import BacktestResult
from telehealth.frames.progress import tracker
from telehealth.frames.samples import (
    as_input_errors,
    beat_recordings,
    beat_settings,
    core_recordings,
)


def train_core_temperature(
    samples: pd.DataFrame, *, butterworth_order: int | None = None, progress: bool | None = None
) -> CoreModel:
    """Fit a `model` for `forecast_core_temperature` and `heat_alerts`.

    It holds every method and alert rule. `butterworth_order` is by default the highest that the
    recordings suit, up to the paper's 25.
    """
    recordings, order = core_recordings(samples), _order(butterworth_order)
    with as_input_errors():
        return train(recordings, butterworth_order=order, track=tracker(progress))


def backtest_core_temperature(
    samples: pd.DataFrame,
    *,
    methods: str | Iterable[str] | None = None,
    horizon_minutes: int = DEFAULT_HORIZON_MINUTES,
    butterworth_order: int | None = None,
    progress: bool | None = None,
) -> BacktestResult:
    """Compare the core-temperature methods and alert rules, each person left out of the fit."""
    recordings = core_recordings(samples)
    with as_input_errors():
        result = core.backtest_core(
            recordings,
            methods=checks.chosen("core-temperature method", methods, CORE_METHODS),
            horizon_minutes=horizon_minutes,
            butterworth_order=_order(butterworth_order),
            track=tracker(progress),
        )
    parts: list[Part] = [*core_figures(result), *result.tables]
    return BacktestResult("Back-test: core", _predictions(result.predictions()), parts)


def backtest_beats(
    samples: pd.DataFrame,
    *,
    methods: str | Iterable[str] | None = None,
    order: int | None = None,
    noise_window_beats: int | None = None,
    process_noise: float | None = None,
    measurement_noise: float | None = None,
    progress: bool | None = None,
) -> BacktestResult:
    """Compare the beat-by-beat methods one beat ahead, on clean, noisy and lost beats.

    The settings are those of `forecast_beats`.
    """
    recordings, _ = beat_recordings(samples)
    with as_input_errors():
        result = beats.backtest_beats(
            recordings,
            methods=checks.chosen("beat method", methods, BEAT_METHODS),
            settings=beat_settings(order, noise_window_beats, process_noise, measurement_noise),
            track=tracker(progress),
        )
    parts: list[Part] = [*beat_figures(result), *result.tables]
    return BacktestResult("Back-test: beats", _predictions(result.predictions()), parts)


def _order(order: object) -> int | None:
    if order is None:
        return None
    if not isinstance(order, Integral):
        raise checks.InputError(f"butterworth_order must be a whole number, not {order!r}.")
    return int(order)


def _predictions(rows: Iterable[tuple[object, ...]]) -> pd.DataFrame:
    frame = pd.DataFrame(list(rows), columns=core.Prediction._fields)
    return frame.astype({"lower_95": float, "upper_95": float})
