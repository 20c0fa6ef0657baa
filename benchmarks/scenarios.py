"""Synthetic daily systolic means: the kinds of history that a forecast must serve untuned."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from similarity.arrays import Floats

FIVE_YEARS = 5 * 365


def _fading(days: int, sd: float, memory: float, random: Generator) -> Floats:
    shocks = random.normal(0, sd * np.sqrt(1 - memory**2), days + 300)
    return lfilter([1], [1, -memory], shocks)[300:]


def _steady(days: int, random: Generator) -> Floats:
    return _fading(days, 2.5, 0.6, random)


def _drifting(days: int, random: Generator) -> Floats:
    seasons = 4 * np.sin(2 * np.pi * (np.arange(days) / 365 + random.random()))
    return seasons + _fading(days, 9, 0.99, random) + _fading(days, 2.5, 0.7, random)


def _stepping(days: int, random: Generator) -> Floats:
    """A new level about every 100 days, reached at once or within a week or two."""
    spell = np.cumsum(random.random(days) < 1 / 100)
    pace = random.choice([1.0, 0.3])
    levels = random.normal(0, 11, spell[-1] + 1)[spell]
    return lfilter([pace], [1, pace - 1], levels) + _steady(days, random)


def _ramping(days: int, random: Generator) -> Floats:
    """Climbs or falls of some 0.4 mmHg a day that last for weeks."""
    spell = np.cumsum(random.random(days) < 1 / 45)
    slopes = random.normal(0, 0.4, spell[-1] + 1)[spell]
    return lfilter([1], [1, -0.99], slopes) + _steady(days, random)


SCENARIOS: dict[str, tuple[int, Callable[[int, Generator], Floats]]] = {
    "noisy 40 days": (50, _steady),
    "steady": (FIVE_YEARS, _steady),
    "drifting": (FIVE_YEARS, _drifting),
    "stepping": (FIVE_YEARS, _stepping),
    "ramping": (FIVE_YEARS, _ramping),
}


def simulate(scenario: str, people: int, *, seed: int, days: int | None = None) -> Floats:
    """(people, days), with heavy-tailed noise of 4 to 9 mmHg and 15% of days unmeasured."""
    usual_days, signal = SCENARIOS[scenario]
    days = days or usual_days
    random = np.random.default_rng(seed)
    means = np.array([random.normal(132, 6) + signal(days, random) for _ in range(people)])
    means += random.uniform(4, 9, (people, 1)) * random.standard_t(8, means.shape) * np.sqrt(6 / 8)
    means[random.random(means.shape) < 0.15] = np.nan
    return means
