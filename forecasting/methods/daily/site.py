"""What the site's patients are like, which is all that is known of a new one."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple, Self

import numpy as np

from forecasting.methods.daily.history import DAYLONG_NOISE, History
from forecasting.methods.daily.rhythm import rhythm_share
from similarity.arrays import Floats

# More patients would sharpen nothing that matters. Fewer would show through the figures.
MOST_PATIENTS, FEWEST_PATIENTS = 200, 4
# Of each patient's measured days, the last.
MOST_DAYS, FEWEST_DAYS = 60, 3
WEEKS = 26
# The measure's typical noise, and a spread of twice that, count as this many patients.
PRIOR_PATIENTS = 3


@dataclass(frozen=True)
class SiteLevel:
    """In the measure's unit."""

    mean: float
    spread: float
    """The standard deviation of the patients' levels."""
    noise: float
    """A typical patient's standard deviation from day to day."""
    daylong_noise: float = DAYLONG_NOISE
    """The share of its variance that more sittings in a day do not average out."""
    rhythm: float = 0.0
    """The share of it that a patient's own weekday explains."""

    @classmethod
    def learn(
        cls, histories: Iterable[History], as_of: date, *, typical_noise: float
    ) -> Self | None:
        """From the first patients with enough days up to `as_of`; None if there are too few."""
        measured = (_Patient.of(history, as_of) for history in histories)
        enough = (each for each in measured if len(each.means) >= FEWEST_DAYS)
        patients = list(itertools.islice(enough, MOST_PATIENTS))
        if len(patients) < FEWEST_PATIENTS:
            return None
        levels = np.array([each.means.mean() for each in patients])
        # Successive days differ by 2σ/√π on average, whatever the level does slowly.
        jumps = [abs(np.diff(each.means)) for each in patients]
        typical = np.median([each.mean() for each in jumps]) * np.sqrt(np.pi) / 2
        trust = len(patients) / (len(patients) + PRIOR_PATIENTS)
        figures = (
            levels.mean(),
            np.sqrt(trust * levels.var(ddof=1) + (1 - trust) * (2 * typical_noise) ** 2),
            trust * typical + (1 - trust) * typical_noise,
            _daylong_noise(jumps, [each.sittings for each in patients]),
            rhythm_share(np.array([each.weeks for each in patients])),
        )
        return cls(*(round(float(each), 3) for each in figures))


class _Patient(NamedTuple):
    means: Floats
    """Of the last measured days."""
    sittings: Floats
    weeks: Floats
    """Every day up to the last of them, measured or not."""

    @classmethod
    def of(cls, history: History, as_of: date) -> Self:
        means = history.until(as_of)
        days = np.flatnonzero(~np.isnan(means))[-MOST_DAYS:]
        sittings = np.ones(len(days)) if history.sittings is None else history.sittings[days]
        weeks = history.recent(history.first_day + timedelta(int(days.max(initial=0))), 7 * WEEKS)
        return cls(means[days], np.maximum(sittings, 1.0), weeks)


def _daylong_noise(jumps: list[Floats], sittings: list[Floats]) -> float:
    """The mean of the possible shares, each weighted by how well it explains the jumps.

    Where people measure again because a reading alarmed them, a day of many sittings is no
    steadier than any other, and must not count for more.
    """
    shares = np.linspace(0.1, 1, 10)
    counts = np.array([len(each) for each in jumps])
    inverses = np.concatenate([(1 / each[1:] + 1 / each[:-1]) / 2 for each in sittings])
    sizes = np.sqrt(shares[:, None] + (1 - shares[:, None]) * inverses)
    # Laplace's likelihood, which a wild day sways little, with each patient's own scale.
    scales = np.add.reduceat(np.concatenate(jumps) / sizes, np.cumsum(counts) - counts, axis=1)
    fits = -np.log(scales + 1e-9) @ counts - np.log(sizes).sum(axis=1)
    return float(np.average(shares, weights=np.exp(fits - fits.max())))
