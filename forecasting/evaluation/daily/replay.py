"""This module replays past nights, each knowing only what had been measured by then.

It runs the same forecasting code as the nightly run, including what `blend` learns from its earlier
errors. The other back-test modules score the `Replay` that it returns. An origin is one patient on
one night.
"""

from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from forecasting.methods.daily.batch import Context
from forecasting.methods.daily.calibration import (
    MEMORY_NIGHTS,
    Calibration,
    Stored,
    Tally,
    remembered,
    score,
)
from forecasting.methods.daily.catalogue import Method
from forecasting.methods.daily.forecast import forecast_daily, why_not
from forecasting.methods.daily.history import History
from forecasting.methods.daily.precedents import MOST_PRECEDENTS
from forecasting.methods.daily.results import COLUMNS, Cause, DailyForecast, Outcome
from forecasting.methods.daily.settings import DailySettings
from similarity.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Answers:
    """Answers holds one method's numbers at every origin, with NaN where it gave none."""

    columns: dict[str, Floats]
    """Each column is (origins, horizon)."""
    mean_sd: Floats
    failed: Mask

    @classmethod
    def of_values(cls, values: Floats) -> "Answers":
        nothing = np.full_like(values, np.nan)
        columns = dict.fromkeys(COLUMNS, nothing) | {"value": values}
        return cls(columns, nothing[:, 0], np.zeros(len(values), dtype=bool))

    @property
    def values(self) -> Floats:
        return self.columns["value"]

    def bounds(self, percent: int) -> tuple[Floats, Floats]:
        return self.columns[f"lower_{percent}"], self.columns[f"upper_{percent}"]

    @property
    def answered(self) -> Mask:
        return ~np.isnan(self.values[:, 0])


@dataclass(frozen=True)
class Replay:
    """A Replay holds all the forecasts of one measure, beside what was then measured.

    Its arrays have a row for each origin, which is one patient on one night, in order of night.
    """

    measure: str
    owners: Ints
    nights: Ints
    """Ordinals, as of `date.toordinal`."""
    past: Floats
    """(origins, template_days) of raw daily means, up to the night."""
    truth: Floats
    """(origins, horizon) of raw daily means, after it."""
    answers: dict[str, Answers]
    complete: Mask | None = None
    """Whether the patient's record reaches the last day forecast. None means always."""
    precedent_means: Floats | None = None
    """(origins, precedents): what followed each at the patient's level, if `wmm` was replayed."""


def replay(
    histories: Sequence[History],
    measure: str,
    methods: Mapping[str, Method],
    *,
    step_days: int = 1,
    settings: DailySettings = DailySettings(),
    track: Callable[[list[date]], Iterable[date]] = iter,
) -> Replay:
    """Forecast everyone who had enough data, on every `step_days`-th night."""
    learner = _Learner(settings)
    origins: list[tuple[int, int]] = []
    windows: list[Floats] = []
    packed: dict[str, list[Floats]] = {name: [] for name in methods}
    precedent_means: list[Floats] = []
    for as_of in track(_nights(histories, settings)[::step_days]):
        calibration = learner.calibration_for(as_of)
        ready = [each for each in histories if not why_not(each, as_of, settings)]
        if not ready:
            continue
        context = Context.learn(histories, measure, as_of, settings, calibration)
        decimals = context.measure.decimals
        outcomes = forecast_daily(ready, methods, context)
        for name, answers in outcomes.items():
            packed[name] += [_pack(outcome, settings.horizon_days, decimals) for outcome in answers]
        if "blend" in outcomes:
            learner.expect(as_of, ready, outcomes["blend"], decimals)
        precedent_means += map(_precedent_means, outcomes.get("wmm", ()))
        origins += [(each.owner, as_of.toordinal()) for each in ready]
        end = as_of + timedelta(settings.horizon_days)
        windows += [each.recent(end, settings.pattern_days) for each in ready]

    owners, nights = np.array(origins, dtype=np.int64).reshape(-1, 2).T
    past, truth = np.hsplit(
        np.reshape(windows, (-1, settings.pattern_days)), [settings.template_days]
    )
    unpacked = {name: _unpack(rows, settings.horizon_days) for name, rows in packed.items()}
    ends = {each.owner: each.first_day.toordinal() + len(each.means) for each in histories}
    complete = nights + settings.horizon_days < np.array([ends[owner] for owner, _ in origins])
    followed = np.array(precedent_means) if precedent_means else None
    return Replay(measure, owners, nights, past, truth, unpacked, complete, followed)


def _precedent_means(wmm: Outcome) -> Floats:
    """Return the mean of what followed each of a forecast's precedents, padded with NaN."""
    if isinstance(wmm, DailyForecast) and wmm.precedents:
        return wmm.precedents.next_means
    return np.full(MOST_PRECEDENTS, np.nan)


def _nights(histories: Sequence[History], settings: DailySettings) -> list[date]:
    """Return every night from the first that could have had a forecast to the last day measured."""
    long_enough = [each for each in histories if len(each.means) >= settings.min_days_for_level]
    if not long_enough:
        return []
    first = min(each.first_day for each in long_enough).toordinal() + settings.min_days_for_level
    end = max(each.first_day.toordinal() + len(each.means) for each in long_enough)
    return [date.fromordinal(day) for day in range(first - 1, end)]


class _Learner:
    """A _Learner calibrates `blend` as real nights do.

    A blend is scored once its last day has passed, and its score counts from the night after that.
    """

    def __init__(self, settings: DailySettings) -> None:
        self._horizon_days = settings.horizon_days
        self._pending: deque[tuple[date, list[History], Sequence[tuple[Stored, Stored]]]] = deque()
        self._tallies: deque[tuple[date, Tally]] = deque(maxlen=MEMORY_NIGHTS)

    def expect(
        self, as_of: date, histories: Sequence[History], blends: Sequence[Outcome], decimals: int
    ) -> None:
        """Keep a night's blends until they can be scored."""
        pairs = zip(histories, blends, strict=True)
        made = [(history, blend) for history, blend in pairs if isinstance(blend, DailyForecast)]
        if made:
            stored = [(each.columns(decimals), each.stored_parts(decimals + 1)) for _, each in made]
            last_day = as_of + timedelta(self._horizon_days)
            self._pending.append((last_day, [history for history, _ in made], stored))

    def calibration_for(self, as_of: date) -> Calibration:
        """Return what earlier nights have taught, and then score the blends that are now due."""
        calibration = Calibration.learn(remembered(self._tallies, as_of))
        while self._pending and self._pending[0][0] <= as_of:
            last_day, histories, stored = self._pending.popleft()
            truth = np.array([each.recent(last_day, self._horizon_days) for each in histories])
            self._tallies.append((as_of, score(stored, truth)))
        return calibration


def _pack(outcome: Outcome, horizon_days: int, decimals: int) -> Floats:
    """Return one row: the columns end to end, the mean's deviation, and whether it failed."""
    missing = [np.nan] * horizon_days
    if not isinstance(outcome, DailyForecast):
        return np.array([*missing * len(COLUMNS), np.nan, outcome.cause == Cause.FAILED])
    columns = outcome.columns(decimals)
    numbers = [number for name in COLUMNS for number in columns.get(name, missing)]
    return np.array([*numbers, outcome.mean_sd or np.nan, False])


def _unpack(rows: list[Floats], horizon_days: int) -> Answers:
    table = np.reshape(rows, (-1, len(COLUMNS) * horizon_days + 2))
    columns = dict(zip(COLUMNS, np.hsplit(table[:, :-2], len(COLUMNS)), strict=True))
    return Answers(columns, table[:, -2], table[:, -1] == 1)
