"""Back-test the daily methods on histories. The command and `telehealth.backtest` call this.

Past nights are replayed for each measure. The methods are then scored twice: on every night that
was forecast, and against each other on the nights that all of them answered.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from forecasting.evaluation.daily.comparison import Comparison, compare, tables
from forecasting.evaluation.daily.conclusion import conclude
from forecasting.evaluation.daily.every_night import every_night_tables, judge_every_night
from forecasting.evaluation.daily.figures import figures
from forecasting.evaluation.daily.precedents import precedents_tables
from forecasting.evaluation.daily.replay import Replay, replay
from forecasting.evaluation.daily.wavelet_figure import example_figures
from forecasting.evaluation.findings import NotEnoughDataError
from forecasting.evaluation.report import Part
from forecasting.methods.daily.catalogue import Method
from forecasting.methods.daily.history import History
from forecasting.methods.daily.results import COLUMNS

DEFAULT_STEP_DAYS = 4

LimitsOnMeans = Mapping[str, Mapping[str, Mapping[int, float]]]
"""The limits on means: by measure, then by "high" or "low", then by the history's owner."""


@dataclass(frozen=True)
class DailyBacktest:
    """A DailyBacktest holds a replay of each measure, and the report on them."""

    replays: list[Replay]
    parts: list[Part]
    shortfalls: list[str]
    """A sentence for each comparison that had too little data."""
    conclusion: str

    def predictions(self, names: Mapping[int, object]) -> Iterator[Sequence[object]]:
        """Yield a row of `FORECAST_COLUMNS` for each day forecast. `names` is by owner."""
        for each in self.replays:
            for method in each.answers:
                yield from _predictions(each, method, names)


def backtest_histories(
    histories: Mapping[str, Sequence[History]],
    methods: Mapping[str, Method],
    limits: LimitsOnMeans,
    *,
    step_days: int,
    with_figures: bool,
    track: Callable[[list[date]], Iterable[date]] = iter,
) -> DailyBacktest:
    """Replay and judge `histories`, which is by measure. `track` is given each replay's nights."""
    replays = [
        replay(own, measure, methods, step_days=step_days, track=track)
        for measure, own in histories.items()
    ]
    verdicts = (judge_every_night(each, step_days=step_days) for each in replays)
    judged = [verdict for verdict in verdicts if verdict]
    parts: list[Part] = [table for verdict in judged for table in every_night_tables(verdict)]
    comparisons: list[Comparison] = []
    shortfalls = []
    for each in replays:
        by_side = limits.get(each.measure, {})
        try:
            comparison = compare(each, by_side, step_days=step_days)
        except NotEnoughDataError as error:
            shortfalls.append(str(error))
            continue
        comparisons.append(comparison)
        parts += [*tables(comparison), *precedents_tables(each, by_side)]
        if with_figures:
            parts += [*figures(comparison), *example_figures(each, histories[each.measure])]
    first_comparison = comparisons[0] if comparisons else None
    conclusion = conclude(judged, first_comparison) if judged else ""
    return DailyBacktest(replays, parts, shortfalls, conclusion)


def _predictions(
    replay: Replay, method: str, names: Mapping[int, object]
) -> Iterator[Sequence[object]]:
    answers = replay.answers[method]
    for origin in answers.answered.nonzero()[0]:
        night = int(replay.nights[origin])
        key = names[replay.owners[origin]], replay.measure, method, date.fromordinal(night)
        columns = (answers.columns[name][origin].tolist() for name in COLUMNS)
        for ahead, numbers in enumerate(zip(*columns, strict=True), start=1):
            cells = (None if math.isnan(number) else number for number in numbers)
            yield *key, date.fromordinal(night + ahead), *cells
