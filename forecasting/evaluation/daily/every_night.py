"""Measure the errors on every night that was forecast, however thin the history.

Comparing only the nights that every method answered would leave out the patients who measure
seldom. Errors here are ratios to the baseline's, which is the mean of the last 32 days. An origin
is one patient on one night, and MAE is the mean absolute error.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forecasting.evaluation.daily.accuracy import (
    Accuracy,
    accuracy,
    month_means,
    of_people_with,
    ratio,
)
from forecasting.evaluation.daily.replay import Replay
from forecasting.evaluation.findings import Table, shown
from similarity.arrays import Floats, Mask

MIN_DAYS_PER_PERSON = 14
MIN_PEOPLE_FOR_AN_INTERVAL = 5
RESAMPLES = 2000
# Nights are also grouped by how many of the last 32 days were measured.
GROUPS = ((3, 7), (8, 13), (14, 19), (20, 32))


class Ratio(NamedTuple):
    """A Ratio is an error as a share of the baseline's, with its 95% interval over people."""

    value: float
    lower: float
    upper: float

    def __str__(self) -> str:
        interval = "" if np.isnan(self.lower) else f" ({self.lower:.3f} to {self.upper:.3f})"
        return shown(self.value, ".3f") + interval


@dataclass(frozen=True)
class Result:
    """A Result is one method's accuracy, with its ratios on a day and on the 8-day mean."""

    people: int
    nights: int
    accuracy: Accuracy
    day: Ratio
    mean: Ratio


@dataclass(frozen=True)
class EveryNight:
    """EveryNight holds one measure's results on all the nights that can be scored."""

    measure: str
    methods: dict[str, Result]
    """The results of the methods that answered on every such night."""
    groups: dict[str, Result]
    """The first method's results, by how many of the last 32 days were measured."""


def judge_every_night(replay: Replay, *, step_days: int) -> EveryNight | None:
    """Return None if nobody has two weeks of nights with an outcome, or no method covers all."""
    origins = np.isfinite(replay.truth).sum(axis=1) > 0
    if replay.complete is not None:
        origins &= replay.complete
    origins = of_people_with(MIN_DAYS_PER_PERSON / step_days, origins, replay)
    names = [name for name, each in replay.answers.items() if each.answered[origins].all()]
    if not (origins.any() and names):
        return None
    measured = (~np.isnan(replay.past)).sum(axis=1)
    groups = {f"{a} to {b}": origins & (a <= measured) & (measured <= b) for a, b in GROUPS}
    return EveryNight(
        replay.measure,
        {name: _result(replay, name, origins) for name in names},
        {label: _result(replay, names[0], each) for label, each in groups.items() if each.any()},
    )


def error_ratio(errors: Floats, baseline: Floats) -> Ratio:
    """Compare each person's error with the baseline's.

    People are resampled, since one person's nights overlap.
    """
    value, people = float(ratio(errors.sum(), baseline.sum())), len(errors)
    if people < MIN_PEOPLE_FOR_AN_INTERVAL:
        return Ratio(value, np.nan, np.nan)
    random = np.random.default_rng(0)
    draws = (random.integers(people, size=people) for _ in range(RESAMPLES))
    ratios = [ratio(errors[each].sum(), baseline[each].sum()) for each in draws]
    return Ratio(value, *np.quantile(ratios, [0.025, 0.975]).tolist())


def every_night_tables(judged: EveryNight) -> Iterator[Table]:
    """Yield the table by method, and the table by how much people measure."""
    header = [
        "People",
        "Nights",
        "Day MAE",
        "Day ratio",
        "8-day ratio",
        "80% covered",
        "95% covered",
    ]
    yield Table(
        f"{judged.measure}: every night",
        ["Method", *header],
        [_row(*each) for each in judged.methods.items()],
        "Every night that was forecast and followed by a measured day, for people with two weeks "
        "of them; per person first. Ratios are to the mean of the last 32 days: below 1 is better. "
        "Their 95% intervals are over people.",
    )
    yield Table(
        f"{judged.measure}: {next(iter(judged.methods))}, by how much people measure",
        ["Of the last 32 days", *header],
        [_row(*each) for each in judged.groups.items()],
    )


def _result(replay: Replay, method: str, origins: Mask) -> Result:
    own, baseline = (
        accuracy(replay, each, origins) for each in (replay.answers[method], month_means(replay))
    )
    day, mean = (
        error_ratio(own.by_person[error], baseline.by_person[error])
        for error in ("day_mae", "mean_mae")
    )
    return Result(len(own.by_person["day_mae"]), int(origins.sum()), own, day, mean)


def _row(label: str, result: Result) -> list[str]:
    counts = (result.people, result.nights, shown(result.accuracy["day_mae"], ".2f"))
    covers = (shown(result.accuracy[f"cover_{percent}"], ".1%") for percent in (80, 95))
    return list(map(str, (label, *counts, result.day, result.mean, *covers)))
