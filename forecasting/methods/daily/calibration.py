"""This module lets `blend` learn from its past forecasts whose outcomes are known.

`blend` starts from the forecast of `level` (the patient's own level) and moves it towards those of
two advisers, which use similar histories. It learns how far to move, and how wide its intervals
must be. "Sigmas" are multiples of a standard deviation (sd).

Each night's scored forecasts are reduced to a `Tally` of sums. Tallies add up across patients,
so a night needs only those of earlier nights, and none says anything of a person.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import date
from typing import Any, Self

import numpy as np

from similarity.arrays import Floats

# What `blend` may move towards from `level`: the mean future of many patterns, and `wmm`.
ADVISERS = ("patterns", "wmm")
DEFAULT_WEIGHTS = np.array([0.2, 0.0])
# These are quantiles of Student's t with 8 degrees of freedom, scaled to unit variance.
DEFAULT_SIGMAS = {80: 1.21, 95: 2.0}

# Tallies older than this are not read; within it they fade, so that a clinic's change shows.
MEMORY_NIGHTS, HALF_LIFE_NIGHTS = 730, 180
# How much evidence it takes to move halfway from a default. One day is forecast from eight
# nights, so these are about eight times what independent errors would need.
PRIOR_MEASURED_DAYS, PRIOR_WEEKS = 2000, 250
# The ridge penalty that draws the weights towards their defaults, in squared standard deviations:
# as if the defaults were known to about ±0.1.
PRIOR_WEIGHT_EVIDENCE = 1500.0
MIN_DAYS_FOR_A_MEAN = 4
# A wild day counts as one this many standard deviations off.
_CLIP_SIGMAS = 3.0
# The bins of the histogram of absolute errors, in standard deviations.
_SIZE_EDGES = np.append(np.linspace(0, 4, 41), np.inf)

Stored = Mapping[str, Any]


@dataclass(frozen=True)
class Parts:
    """Parts are what a blend was made of, kept to score it. Arrays are (days) or (blends, days)."""

    level: Floats
    advice: Floats
    """Each adviser's difference from `level`, on a last axis; zero where it had nothing to say."""
    sd: Floats
    mean_sd: Floats
    """Both standard deviations are as `level` gave them, before calibration."""
    baseline: Floats
    """The mean of the last 32 days."""

    def to_json(self, decimals: int = 3) -> dict[str, Any]:
        return {name: array.tolist() for name, array in self.rounded(decimals).items()}

    def rounded(self, decimals: int = 3) -> dict[str, Floats]:
        return {name: np.asarray(array).round(decimals) for name, array in vars(self).items()}


def stack(rows: Sequence[Mapping[Any, Any]]) -> dict[Any, Floats]:
    """Turn dicts with the same keys into one dict of arrays, with the rows on a first axis."""
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _zeros(*shape: int) -> Any:
    return field(default_factory=lambda: np.zeros(shape))


@dataclass(frozen=True)
class Tally:
    """A Tally holds sums over scored forecasts.

    `day_error` sums the absolute errors of single days, and `mean_error` those of each forecast's
    mean. Both are pairs: (blend, baseline). `covered` counts the days that fell inside the (80%,
    95%) intervals.
    """

    forecasts: Floats = _zeros()
    days: Floats = _zeros()
    day_error: Floats = _zeros(2)
    mean_error: Floats = _zeros(2)
    covered: Floats = _zeros(2)
    # The normal equations of `level`'s error on the advice.
    advice_products: Floats = _zeros(len(ADVISERS), len(ADVISERS))
    advice_gains: Floats = _zeros(len(ADVISERS))
    # Errors in uncalibrated standard deviations: a histogram of the days', a sum of the means'.
    day_sizes: Floats = _zeros(len(_SIZE_EDGES) - 1)
    mean_sizes: Floats = _zeros()

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            *(getattr(self, each.name) + getattr(other, each.name) for each in fields(self))
        )

    def to_json(self) -> dict[str, Any]:
        return {name: np.asarray(array).tolist() for name, array in vars(self).items()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**{name: np.array(value, dtype=float) for name, value in stored.items()})


def score(blends: Sequence[tuple[Stored, Stored]], truth: Floats) -> Tally:
    """Tally blends, each as its stored columns and parts, against (blends, days) with NaNs."""
    columns, parts = map(stack, zip(*blends, strict=True))
    return score_arrays(columns, Parts(**parts), truth)


def score_arrays(columns: Mapping[str, Floats], parts: Parts, truth: Floats) -> Tally:
    """Tally blends that lie on the first axis of each array, against what was measured."""
    measured = ~np.isnan(truth)
    truth = np.where(measured, truth, 0.0)
    errors = np.stack([truth - columns["value"], truth - parts.baseline[:, None]]) * measured
    mean_errors = abs(errors.sum(axis=-1)) / np.maximum(measured.sum(axis=1), 1)
    advice = (parts.advice / parts.sd[..., None])[measured]
    missed = ((truth - parts.level) / parts.sd)[measured].clip(-_CLIP_SIGMAS, _CLIP_SIGMAS)
    inside = [
        (columns[f"lower_{percent}"] <= truth) & (truth <= columns[f"upper_{percent}"])
        for percent in DEFAULT_SIGMAS
    ]
    return Tally(
        forecasts=measured.any(axis=1).sum(),
        days=measured.sum(),
        day_error=abs(errors).sum(axis=(1, 2)),
        mean_error=mean_errors.sum(axis=1),
        covered=(np.array(inside) & measured).sum(axis=(1, 2)),
        advice_products=advice.T @ advice,
        advice_gains=advice.T @ missed,
        day_sizes=np.histogram(abs(errors[0] / parts.sd)[measured], _SIZE_EDGES)[0].astype(float),
        mean_sizes=(mean_errors[0] / parts.mean_sd).clip(max=_CLIP_SIGMAS).sum(),
    )


def remembered(tallies: Iterable[tuple[date, Tally]], as_of: date) -> Tally:
    """Return what the night of `as_of` knows: the faded sum of what earlier nights scored."""
    aged = [((as_of - night).days, tally) for night, tally in tallies]
    kept = [(age, tally) for age, tally in aged if 0 < age <= MEMORY_NIGHTS]
    if not kept:
        return Tally()
    left = 0.5 ** (np.array([age for age, _ in kept]) / HALF_LIFE_NIGHTS)
    sums = stack([vars(tally) for _, tally in kept])
    return Tally(**{name: np.tensordot(left, each, axes=1) for name, each in sums.items()})


@dataclass(frozen=True)
class Calibration:
    """A Calibration is what `blend` has learnt: its weights, and the widths of its intervals."""

    weights: tuple[float, ...] = tuple(DEFAULT_WEIGHTS.tolist())
    """The weights of the `ADVISERS`. `level` has the rest."""
    sigmas_80: float = DEFAULT_SIGMAS[80]
    sigmas_95: float = DEFAULT_SIGMAS[95]
    """Half of each interval, in `level`'s standard deviations."""
    mean_sd_factor: float = 1.0
    scored_forecasts: int = 0

    @classmethod
    def learn(cls, known: Tally) -> Self:
        """Learn from a tally, staying near the defaults while it holds little evidence."""
        # Each interval's half-width is a quantile of the past errors, mixed with its default.
        # `below` is the share of errors under each bin's edge.
        trust = known.days / (known.days + PRIOR_MEASURED_DAYS)
        below = np.append(0, np.cumsum(known.day_sizes)) / max(float(known.days), 1e-9)
        sigmas = (
            (1 - trust) * default + trust * np.interp(percent / 100, below[:-1], _SIZE_EDGES[:-1])
            for percent, default in DEFAULT_SIGMAS.items()
        )
        # The mean size of a standard normal error is √(2/π).
        factor = (known.mean_sizes * np.sqrt(np.pi / 2) + PRIOR_WEEKS) / (
            known.forecasts + PRIOR_WEEKS
        )
        narrow, wide = (round(float(each), 3) for each in sigmas)
        weights = tuple(_weights(known).round(3).tolist())
        return cls(weights, narrow, wide, round(float(factor), 3), round(float(known.forecasts)))


def _weights(known: Tally) -> Floats:
    """Fit weights by least squares drawn towards the defaults, each ≥ 0 and in all ≤ 1."""
    products = known.advice_products + PRIOR_WEIGHT_EVIDENCE * np.eye(len(ADVISERS))
    gains = known.advice_gains + PRIOR_WEIGHT_EVIDENCE * DEFAULT_WEIGHTS
    # Fit every subset of the advisers, and keep the best fit with no negative weight. With so few
    # advisers, that takes less time than loading SciPy's solver.
    fits = []
    for used in map(list, itertools.product((False, True), repeat=len(ADVISERS))):
        fit = np.zeros(len(ADVISERS))
        fit[used] = np.linalg.solve(products[used][:, used], gains[used])
        fits.append(fit)
    weights: Floats = max((fit for fit in fits if fit.min() >= 0), key=lambda fit: fit @ gains)
    return weights / max(float(weights.sum()), 1.0)
