"""Synthetic daily systolic means: the kinds of history that a forecast must serve untuned."""

from collections.abc import Callable
from datetime import date, timedelta

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from forecasting.methods.daily.history import History, MedicationChange
from similarity.arrays import Floats, Mask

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


def diaries(
    people: int, *, seed: int, days: int, kinds: tuple[str, ...] = (), alarmed: bool = False
) -> list[History]:
    """Histories as people keep them: begun on different days, in spells, with 1 to 5 sittings.

    The `alarmed` measure again only on a day that is far above their course.
    """
    random = np.random.default_rng(seed)
    signals = [
        SCENARIOS[kind][1] for kind in kinds or ("steady", "drifting", "stepping", "ramping")
    ]
    histories = []
    for owner in range(people):
        course = signals[owner % len(signals)](days, random)
        sittings = 1 + random.binomial(4, random.choice([0.02, 0.15, 0.35]), days)
        daylong = random.uniform(0.1, 0.6)
        noise = random.standard_t(6, days) * (4 / 6) ** 0.5
        if alarmed:
            sittings = np.where(noise > 1, sittings + 1, 1)
        else:
            noise *= np.sqrt(daylong + (1 - daylong) / sittings)
        means = random.normal(132, 12) + course + 9 * random.lognormal(0, 0.3) * noise
        measured = _spells(days, random)
        first_day = date(2020, 1, 1) + timedelta(int(random.integers(days // 2)))
        histories.append(
            History(owner, first_day, np.where(measured, means, np.nan), sittings * measured)
        )
    return histories


def _spells(days: int, random: Generator) -> Mask:
    """Keen and lax spells of about six weeks, and breaks."""
    spell = np.cumsum(random.random(days) < 1 / 40)
    keenness = random.choice([1, 0.4, 0], spell[-1] + 1, p=[0.65, 0.25, 0.1])
    keenness[0] = 1
    return random.random(days) < random.choice([0.95, 0.8, 0.5, 0.25]) * keenness[spell]


def treated(
    scenario: str, people: int, *, effect: float, seed: int, weeks: int = 12
) -> list[History]:
    """Patients whose medication is changed after the highest of their first `weeks` weeks.

    The first three are not eligible. The effect builds up over a week.
    """
    first_day, histories = date(2020, 1, 1), []
    for owner, means in enumerate(simulate(scenario, people, seed=seed, days=7 * weeks + 28)):
        weekly = np.ma.masked_invalid(means[21 : 7 * weeks]).reshape(-1, 7).mean(axis=1)
        last = 27 + 7 * int(weekly.argmax())
        means += effect * np.clip((np.arange(len(means)) - last) / 7, 0, 1)
        day = first_day + timedelta(last)
        histories.append(History(owner, first_day, means, changes=(MedicationChange(day, day),)))
    return histories
