"""This module makes synthetic core temperatures, from a small model of work and rest.

Each bout of work or rest has a temperature at which heat gained and heat lost would balance.
The core approaches it through two lags: minutes for the blood to carry the change, and most of
an hour for the body's mass to follow. Hard work in heat balances far above 39 °C, so the core
climbs almost evenly until the work stops.
"""

import numpy as np

from forecasting.methods.core_temperature.recording import CoreRecording
from similarity.arrays import Floats

# Each has two ranges: how many °C above rest a bout would balance, and how many minutes it lasts.
_REST = ((0.0, 0.2), (20, 70))
_WORK = ((0.6, 1.8), (30, 90))
_HEAT_STRAIN = ((2.5, 4.0), (30, 70))
_BREAK = ((-0.5, 0.2), (10, 25))
_LIGHT_WORK = ((0.2, 0.9), (15, 90))
# A cold drink: how deep it takes the pill, and the minutes of the fall and of the way back.
_DRINK_C, _DRINK_FALL, _DRINK_RETURN = (0.3, 6.0), (1, 5), (3, 12)
# The mean number of minutes between drinks, and between lone spikes.
_MINUTES_A_DRINK, _MINUTES_A_SPIKE = 120, 240


def synthetic_recording(
    *,
    seed: int,
    overheats: bool,
    patient: str = "synthetic",
    name: str = "shift",
    minutes: int = 180,
    step_seconds: float = 60.0,
) -> CoreRecording:
    """Return rest, work and rest again, peaking near 39.3 °C if `overheats`, else near 37.7."""
    rng = np.random.default_rng(seed)
    elapsed = np.linspace(0, 1, minutes + 1)
    rise = _respond(((elapsed > 0.2) & (elapsed < 0.8)).astype(float), rng, inertia_minutes=90)
    peak_c = rng.uniform(39.25, 39.4) if overheats else rng.uniform(37.6, 37.8)
    resting_c = rng.uniform(36.8, 37.1)
    core_c = resting_c + rise * (peak_c - resting_c) / rise.max()
    return CoreRecording(patient, name, *_sense(core_c, rng, step_seconds))


def synthetic_cohort(*, seed: int, people: int, minutes: int) -> list[CoreRecording]:
    """Return one shift for each person, made of bouts of work with rests between them."""
    rng = np.random.default_rng(seed)
    recordings = []
    for person in range(people):
        balance: list[float] = []
        while len(balance) <= minutes:
            for heights, lengths in (_REST, _HEAT_STRAIN if rng.random() < 0.4 else _WORK):
                balance += [rng.uniform(*heights)] * int(rng.uniform(*lengths))
        # Pace and weather vary within a bout.
        drive = np.array(balance[: minutes + 1]) + _lag(rng.normal(0, 1.5, minutes + 1), 10)
        core_c = rng.normal(37.0, 0.2) + _respond(drive, rng, inertia_minutes=rng.uniform(35, 65))
        recordings.append(CoreRecording(f"synthetic-{person}", "shift", *_sense(core_c, rng, 60)))
    return recordings


def synthetic_shift(
    *, seed: int, is_light: bool, minutes: int = 540, step_seconds: float = 15.0
) -> tuple[CoreRecording, Floats]:
    """Return a whole shift as a pill reports it, and the body's true temperature at those times.

    The pill wanders, is chilled by drinks, has noise and lone spikes, and rounds.
    """
    rng = np.random.default_rng(seed)
    balance: list[float] = []
    while len(balance) <= minutes:
        work = _LIGHT_WORK
        if not is_light:
            work = _HEAT_STRAIN if rng.random() < 0.25 else _WORK
        for heights, lengths in (_REST if rng.random() < 0.4 else _BREAK, work):
            balance += [rng.uniform(*heights)] * int(rng.uniform(*lengths))
    drive = np.array(balance[: minutes + 1])
    core_c = rng.normal(37.1, 0.2) + _respond(drive, rng, inertia_minutes=rng.uniform(25, 65))
    core_c += _lag(rng.normal(0, rng.uniform(0.1, 0.5), minutes + 1), 15)

    seconds = np.arange(0.0, 60 * minutes + 1, step_seconds)
    true_c = np.interp(seconds / 60, np.arange(minutes + 1), core_c)
    sensed_c = true_c + rng.normal(0, rng.uniform(0.005, 0.05), len(seconds))
    for at in rng.uniform(0, minutes, rng.poisson(minutes / _MINUTES_A_DRINK)):
        depth_c = np.exp(rng.uniform(*np.log(_DRINK_C)))
        fall = rng.uniform(*_DRINK_FALL)
        fallen = (seconds / 60 - at) / fall
        returned = np.maximum(fallen - 1, 0) * fall / rng.uniform(*_DRINK_RETURN)
        sensed_c -= depth_c * np.clip(fallen, 0, 1) * np.exp(-returned)
    spikes = rng.integers(len(seconds), size=rng.poisson(minutes / _MINUTES_A_SPIKE))
    sensed_c[spikes] += rng.uniform(-0.5, 0.3, len(spikes))
    step_c = rng.choice([0.01, 0.01, 0.05, 0.1])
    sensed_c = ((sensed_c / step_c).round() * step_c).round(2)
    return CoreRecording(f"synthetic-{seed}", "shift", seconds, sensed_c), true_c


def _respond(balance_c: Floats, rng: np.random.Generator, *, inertia_minutes: float) -> Floats:
    """Return how the core follows the balance temperature, through the two lags."""
    return _lag(_lag(balance_c, rng.uniform(4, 10)), inertia_minutes)


def _lag(by_minute: Floats, minutes: float) -> Floats:
    """Apply a first-order lag with this time constant to one value a minute."""
    from scipy.signal import lfilter

    return np.asarray(lfilter([1 / minutes], [1, 1 / minutes - 1], by_minute))


def _sense(core_c: Floats, rng: np.random.Generator, step_seconds: float) -> tuple[Floats, Floats]:
    """Return the seconds and values that a slightly noisy sensor would send."""
    by_minute = 60.0 * np.arange(len(core_c))
    seconds = step_seconds * np.arange(by_minute[-1] // step_seconds + 1, dtype=float)
    noise_c = rng.normal(0, rng.uniform(0.01, 0.03), len(seconds))
    return seconds, (np.interp(seconds, by_minute, core_c) + noise_c).round(2)
