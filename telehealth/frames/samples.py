"""This module reads a caller's frame of wearable samples into the recordings that methods take."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from forecasting.evaluation.beats.scoring import BeatRecording
from forecasting.evaluation.findings import NotEnoughDataError
from forecasting.methods.beats.settings import BeatSettings
from forecasting.methods.core_temperature.cleaning import POSSIBLE_C
from forecasting.methods.core_temperature.recording import CoreRecording
from forecasting.methods.core_temperature.training import TooLittleTrainingDataError
from patients.arrays import Floats
from patients.measures import TEMPERATURE
from telehealth.frames import checks

WHOSE = ["patient", "recording"]
_TIMES = ["seconds", "measured_at"]


def core_recordings(frame: pd.DataFrame) -> list[CoreRecording]:
    """Return the frame's core-temperature recordings, or raise InputError."""
    checks.require(frame, "patient", _TIMES, TEMPERATURE)
    recordings = []
    for patient, name, seconds, features in _recordings(frame, [TEMPERATURE]):
        _check_celsius(f"{patient}, {name}", features[TEMPERATURE])
        recordings.append(CoreRecording(patient, name, seconds, features[TEMPERATURE]))
    return recordings


def beat_recordings(frame: pd.DataFrame) -> tuple[list[BeatRecording], list[str]]:
    """Return the frame's beat recordings and the names of its features, or raise InputError."""
    checks.require(frame, "patient", _TIMES)
    others = frame.drop(columns=[*WHOSE, *_TIMES, TEMPERATURE], errors="ignore")
    names = [name for name, column in others.items() if _holds_numbers(column)]
    if not names:
        raise checks.InputError("No column holds a feature's numbers, such as pep_ms.")
    for name in names:
        if not isinstance(name, str):
            raise checks.InputError(f"The column {name} needs a name, such as pep_ms.")
    return [BeatRecording(*each) for each in _recordings(frame, names)], names


def beat_settings(
    order: int | None,
    noise_window_beats: int | None,
    process_noise: float | None,
    measurement_noise: float | None,
) -> BeatSettings:
    """Return the night's settings, but for those that the caller gave."""
    chosen = {
        "order": order,
        "noise_window_beats": noise_window_beats,
        "process_noise": process_noise,
        "measurement_noise": measurement_noise,
    }
    with as_input_errors():
        return BeatSettings.of(given(chosen))


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Drop the options that the caller left out, and turn NumPy's numbers into Python's."""
    return {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in options.items()
        if value is not None
    }


@contextmanager
def as_input_errors() -> Iterator[None]:
    """Raise the methods' refusals of an argument, or of too little data, as the public errors."""
    try:
        yield
    except checks.InputError:
        raise
    except (NotEnoughDataError, TooLittleTrainingDataError) as error:
        raise checks.TooLittleDataError(str(error)) from error
    except ValueError as error:
        raise checks.InputError(str(error)) from error


def _check_celsius(whose: str, values: Floats) -> None:
    """Refuse Fahrenheit. It would be set aside like a sensor's codes, and a fever pass unseen."""
    lowest, highest = POSSIBLE_C
    converted = (values - 32) / 1.8
    possible = values[(values >= lowest) & (values <= highest)]
    fahrenheit = converted[(converted >= lowest) & (converted <= highest)]
    # Allow two distinct values that look like Fahrenheit: they may be codes, such as 85 or 99.9.
    if not len(possible) or len(np.unique(fahrenheit)) > 2:
        ending = "; convert Fahrenheit." if len(fahrenheit) else "."
        raise checks.InputError(
            f"{whose}: {TEMPERATURE} must lie within {lowest:g}–{highest:g} °C{ending}"
        )


def _holds_numbers(column: pd.Series) -> bool:
    """Return whether most cells are numbers, so that one slip is reported and loses no feature."""
    if column.dtype.kind in "bmM":
        return False
    return bool(2 * np.count_nonzero(~np.isnan(checks.coerced(column))) > column.count())


def _recordings(
    frame: pd.DataFrame, names: list[str]
) -> Iterator[tuple[Any, Any, Floats, dict[str, Floats]]]:
    """Yield each recording's patient, name, seconds and features, as a site would store them.

    That is in order of time, with each sample once, and without the features that are empty.
    """
    if "recording" not in frame:
        frame = frame.assign(recording="recording")
    owners, patients = checks.labels(frame["patient"])
    places, recordings = checks.labels(frame["recording"])
    samples = pd.DataFrame({name: checks.numbers(frame[name]) for name in names})
    if samples.isna().all(axis=None):
        raise checks.TooLittleDataError("Nothing was measured: every value is empty.")
    by_time = samples.groupby([owners, places, _seconds(frame, [owners, places]).round(3)])
    for name in names:
        differs = samples[name].notna() & (samples[name] != by_time[name].transform("first"))
        why = "differs from an earlier sample of the same recording and time"
        checks.refuse(frame[name], differs, why)
    for (owner, place), own in by_time.first().groupby(level=[0, 1]):
        features = {name: own[name].to_numpy() for name in names if own[name].count()}
        if features:
            seconds = own.index.get_level_values(2).to_numpy()
            yield patients[owner], recordings[place], seconds, features


def _seconds(frame: pd.DataFrame, recordings: list[Any]) -> Floats:
    """Return each row's elapsed time. Clock times count from each recording's first sample."""
    if "seconds" in frame:
        checks.refuse(frame["seconds"], np.isnan(checks.numbers(frame["seconds"])), "is empty")
        return checks.numbers(frame["seconds"])
    instants = pd.Series(checks.times(frame["measured_at"], None)[0])
    return np.asarray((instants - instants.groupby(recordings).transform("min")) / 1e6)
