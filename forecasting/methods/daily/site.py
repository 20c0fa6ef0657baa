"""This module learns what a site's (a clinic's) patients are like, for the method `level`.

The figures stand in for a new patient's own history. `level` averages many Kalman filters, and the
paces are the prior probability of each. A sitting is a group of readings taken together.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple, Self

import numpy as np

from forecasting.methods.daily.filters import DEFAULT_PACES, Filtered
from forecasting.methods.daily.history import DAYLONG_NOISE, History
from forecasting.methods.daily.rhythm import rhythm_share
from similarity.arrays import Floats

# More patients would hardly change the figures. With fewer, they would reveal a patient's level.
MOST_PATIENTS, FEWEST_PATIENTS = 200, 4
# Each patient gives their last measured days, if they have enough.
MOST_DAYS, FEWEST_DAYS = 60, 3
# The weekly rhythm and the paces are learnt from this many weeks of each patient.
WEEKS = 26
# A spread of twice the measure's typical noise counts as this many patients.
PRIOR_PATIENTS = 3
# The default paces count as this many, so that no filter is ever ruled out.
PRIOR_PACE_PATIENTS = 20
# The rounds of expectation-maximisation.
PACE_ROUNDS = 20


@dataclass(frozen=True)
class SiteLevel:
    """A SiteLevel sums up the site's patients for one measure, in that measure's unit."""

    mean: float
    spread: float
    """The standard deviation of the patients' levels."""
    daylong_noise: float = DAYLONG_NOISE
    """The share of a day's variance that more sittings do not average out."""
    rhythm: float = 0.0
    """The share of it that a patient's own weekday explains."""
    paces: tuple[float, ...] = DEFAULT_PACES
    """The share of patients whom each of the filters suits."""

    @classmethod
    def learn(
        cls, histories: Iterable[History], as_of: date, *, typical_noise: float, decimals: int = 3
    ) -> Self | None:
        """Learn from the first patients with enough days up to `as_of`. Return None if too few."""
        measured = (_Patient.of(history, as_of) for history in histories)
        enough = (each for each in measured if len(each.means) >= FEWEST_DAYS)
        patients = list(itertools.islice(enough, MOST_PATIENTS))
        if len(patients) < FEWEST_PATIENTS:
            return None
        levels = np.array([each.means.mean() for each in patients])
        jumps = [abs(np.diff(each.means)) for each in patients]
        weeks = np.array([each.weeks for each in patients])
        trust = len(patients) / (len(patients) + PRIOR_PATIENTS)
        figures = (
            levels.mean(),
            np.sqrt(trust * levels.var(ddof=1) + (1 - trust) * (2 * typical_noise) ** 2),
            _daylong_noise(jumps, [each.sittings for each in patients]),
            rhythm_share(weeks),
        )
        return cls.from_array(np.append(np.round(figures, decimals), _paces(weeks, typical_noise)))

    def to_array(self) -> Floats:
        return np.array([self.mean, self.spread, self.daylong_noise, self.rhythm, *self.paces])

    @classmethod
    def from_array(cls, figures: Floats) -> Self:
        mean, spread, daylong_noise, rhythm, *paces = figures.tolist()
        return cls(mean, spread, daylong_noise, rhythm, tuple(paces))


class _Patient(NamedTuple):
    """A _Patient is the part of one history that the site's figures are learnt from."""

    means: Floats
    """The means of the last measured days."""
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


def _paces(weeks: Floats, typical_noise: float) -> Floats:
    """Return the share of patients whom each filter suits, by expectation-maximisation.

    A few weeks cannot tell one patient's drift from luck, but many patients' weeks can tell how
    common drift is.
    """
    filtered, paces = Filtered(weeks, typical_noise), np.array(DEFAULT_PACES)
    prior = PRIOR_PACE_PATIENTS * paces
    for _ in range(PACE_ROUNDS):
        paces = (filtered.weights(paces).sum(axis=0) + prior) / (len(weeks) + PRIOR_PACE_PATIENTS)
    return paces.round(6)


def _daylong_noise(jumps: list[Floats], sittings: list[Floats]) -> float:
    """Estimate the share of the noise that lasts all day, from the jumps between measured days.

    Each possible share is weighted by how well it explains the jumps.

    Where people measure again because a reading alarmed them, a day of many sittings is no
    steadier than any other, and must not count for more.
    """
    shares = np.linspace(0.1, 1, 10)
    counts = np.array([len(each) for each in jumps])
    # A jump is the difference between two consecutive measured days. `sizes` is its expected
    # relative size under each share, as (shares, jumps), given the sittings of its two days.
    inverses = np.concatenate([(1 / each[1:] + 1 / each[:-1]) / 2 for each in sittings])
    sizes = np.sqrt(shares[:, None] + (1 - shares[:, None]) * inverses)
    # Laplace's likelihood, which a wild day sways little, with each patient's own scale.
    scales = np.add.reduceat(np.concatenate(jumps) / sizes, np.cumsum(counts) - counts, axis=1)
    fits = -np.log(scales + 1e-9) @ counts - np.log(sizes).sum(axis=1)
    return float(np.average(shares, weights=np.exp(fits - fits.max())))
