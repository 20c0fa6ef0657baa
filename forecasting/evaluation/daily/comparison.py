"""Compare methods as Rocha et al. do, on the nights that all of them answered.

An origin is one patient on one night. The baseline is the mean of the last 32 days. The tables give
the errors, the intervals' coverage, the methods' ranks, and how well a mean beyond a limit was
foreseen. MAE is the mean absolute error, NRMSE the root mean square error over the person's
standard deviation, and MAPE the mean absolute percentage error.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from forecasting.evaluation.daily.accuracy import (
    MIN_ORIGINS_PER_PERSON,
    Accuracy,
    accuracy,
    comparable,
    month_means,
    ratio,
)
from forecasting.evaluation.daily.flags import FALSE_ALARM_RATES, FlagBacktest, backtest_flags
from forecasting.evaluation.daily.replay import Replay
from forecasting.evaluation.findings import NotEnoughDataError, Table, shown
from forecasting.evaluation.ranks import Ranking
from forecasting.methods.daily.calibration import MIN_DAYS_FOR_A_MEAN
from forecasting.methods.daily.settings import DailySettings
from similarity.arrays import Floats

# Below this the χ² approximation of the Friedman test says little.
MIN_PEOPLE_FOR_RANKS = 5
Limits = Mapping[int, float]


@dataclass(frozen=True)
class Comparison:
    """A Comparison holds each method's accuracy on the same origins, and their ranks."""

    replay: Replay
    people: int
    origins: int
    baseline: Accuracy
    accuracies: dict[str, Accuracy]
    ranking: Ranking | None
    flags: dict[str, FlagBacktest]
    """How well passing a limit was foreseen, under "high" and "low"."""
    correlation_ranking: Ranking | None = None


def compare(replay: Replay, limits: Mapping[str, Limits], *, step_days: int) -> Comparison:
    """Compare a replay's methods. `limits` has each patient's limit, under "high" and "low"."""
    origins = comparable(replay)
    if not origins.any():
        settings = DailySettings()
        days = settings.pattern_days + settings.horizon_days + MIN_ORIGINS_PER_PERSON * step_days
        raise NotEnoughDataError(
            f"Too little {replay.measure} data. A comparison needs someone with "
            f"{MIN_ORIGINS_PER_PERSON} nights that every method could forecast, each followed by "
            f"{MIN_DAYS_FOR_A_MEAN} measured days of the next {settings.horizon_days}: about "
            f"{days} days of near-daily readings at a step of {step_days}."
        )
    accuracies = {
        name: accuracy(replay, answers, origins)
        for name, answers in replay.answers.items()
        if answers.answered[origins].all()
    }
    people = len(np.unique(replay.owners[origins]))
    ranking = _rank({name: each.by_person["day_mae"] for name, each in accuracies.items()})
    # A flat forecast has no correlation, and the highest ranks first.
    correlations = {name: each.by_person["r_raw"] for name, each in accuracies.items()}
    by_correlation = _rank({name: -r for name, r in correlations.items() if np.isfinite(r).any()})
    flags = {
        side: backtest_flags(replay, each, upward=side == "high", step_days=step_days)
        for side, each in limits.items()
        if "blend" in accuracies and np.isin(replay.owners[origins], list(each)).any()
    }
    baseline, count = accuracy(replay, month_means(replay), origins), int(origins.sum())
    return Comparison(replay, people, count, baseline, accuracies, ranking, flags, by_correlation)


def _rank(errors: dict[str, Floats]) -> Ranking | None:
    """Rank the methods with people as blocks, since one person's windows are not independent."""
    if len(errors) < 2:
        return None
    known = np.isfinite(list(errors.values())).all(axis=0)
    if known.sum() < MIN_PEOPLE_FOR_RANKS:
        return None
    return Ranking.of({name: each[known] for name, each in errors.items()})


def tables(comparison: Comparison) -> Iterator[Table]:
    """Yield the comparison's tables, leaving out those that would be empty."""
    yield _errors(comparison)
    if any(not math.isnan(each["cover_80"]) for each in comparison.accuracies.values()):
        yield _intervals(comparison)
    yield _ranks(comparison, "day MAE", comparison.ranking)
    if comparison.correlation_ranking:
        yield _ranks(comparison, "Pearson's correlation", comparison.correlation_ranking)
    for side, flags in comparison.flags.items():
        if any(rule.events or rule.false_alarms for rule in flags.rules.values()):
            yield _flags(comparison.replay.measure, side, flags)
        if flags.spells:
            yield _warning(comparison.replay.measure, side, flags)


def _errors(comparison: Comparison) -> Table:
    rows = []
    for name, answers in comparison.replay.answers.items():
        figures = ["–"] * 8
        each = comparison.accuracies.get(name)
        if each:
            figures = [
                *(shown(each[error], ".2f") for error in ("day_mae", "mean_mae")),
                *(
                    shown(float(ratio(each[error], comparison.baseline[error])), ".3f")
                    for error in ("day_mae", "mean_mae")
                ),
                *(shown(each[other], ".2f") for other in ("nrmse", "mape", "r_raw", "r_smoothed")),
            ]
        declined = (~answers.answered & ~answers.failed).sum()
        rows.append([name, *figures, str(declined), str(answers.failed.sum())])
    return Table(
        f"{comparison.replay.measure}: errors ({comparison.people} people, "
        f"{comparison.origins} origins)",
        [
            *("Method", "Day MAE", "8-day MAE", "Day ratio", "8-day ratio", "NRMSE", "MAPE %"),
            *("r raw", "r smooth", "No answer", "Failed"),
        ],
        rows,
        "Per person first, then averaged, on the origins that every method answered. Ratios are "
        "to the mean of the last 32 days: below 1 is better. A flat forecast has no correlation.",
    )


def _intervals(comparison: Comparison) -> Table:
    styles = {"cover_80": ".1%", "width_80": ".1f", "cover_95": ".1%", "width_95": ".1f"}
    rows = [
        [name, *(shown(each[figure], style) for figure, style in styles.items())]
        for name, each in comparison.accuracies.items()
        if not math.isnan(each["cover_80"])
    ]
    header = ["Method", "80% covered", "80% width", "95% covered", "95% width"]
    return Table(f"{comparison.replay.measure}: intervals", header, rows)


def _ranks(comparison: Comparison, by: str, ranking: Ranking | None) -> Table:
    title = f"{comparison.replay.measure}: ranks by {by}"
    if ranking is None:
        return Table(
            title,
            [],
            [],
            f"The rank tests need two methods and {MIN_PEOPLE_FOR_RANKS} people; there are "
            f"{len(comparison.accuracies)} and {comparison.people}.",
        )
    ranks = ranking.mean_ranks
    names = sorted(ranks, key=lambda name: ranks[name])
    rows = []
    for place, name in enumerate(names):
        # The table is a triangle: each method is compared with those that rank below it.
        leads = [
            f"{ranks[other] - ranks[name]:.2f}{ranking.stars(name, other)}"
            for other in names[place + 1 :]
        ]
        rows.append([name, f"{ranks[name]:.2f}", *[""] * place, *leads])
    return Table(
        title,
        ["Method", "Mean rank", *names[1:]],
        rows,
        f"Rank 1 is best. Friedman χ² = {ranking.chi_squared:.2f}, p = {ranking.p_value:.2g}, over "
        f"{ranking.blocks} people. Cells are leads in mean rank, by Nemenyi's test significant at "
        "* 10%, ** 5%, *** 1%.",
    )


def _flags(measure: str, side: str, flags: FlagBacktest) -> Table:
    rows = [
        [
            *(name, str(rule.nights), str(rule.events), str(rule.misses), str(rule.false_alarms)),
            shown(rule.right_when_on, ".0%"),
            shown(rule.brier if rule.gives_chance else math.nan, ".3f"),
            shown(rule.flags_per_100_weeks, ".1f"),
        ]
        for name, rule in flags.rules.items()
    ]
    return Table(
        f"{measure}: will the next 8 days average beyond the {side} limit?",
        [
            *("Rule", "Nights", "Events", "Misses", "False alarms", "Right when on", "Brier"),
            "Flags per 100 weeks",
        ],
        rows,
        "Counts are patient-nights with 4 measured days in the week before and 4 in the 8 after. "
        "With its hold, a rule stays on until its cause has clearly gone, as flags do. Only a "
        "rule that gives a chance has a Brier score.",
    )


def _warning(measure: str, side: str, flags: FlagBacktest) -> Table:
    return Table(
        f"{measure}: days of warning of {flags.spells} spells beyond the {side} limit",
        ["Rule", *(f"At {rate:.0%} false alarms" for rate in FALSE_ALARM_RATES)],
        [[name, *(shown(x, ".1f") for x in days)] for name, days in flags.warning_days.items()],
        "Each rule's threshold is set, in hindsight, so that it comes on in that share of calm "
        "stretches of 8 days. Warning is counted back from the end of a spell's first 8 days.",
    )
