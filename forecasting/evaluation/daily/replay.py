"""Living through past nights again, with the code and the knowledge that each had."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from forecasting.methods.daily.batch import Context
from forecasting.methods.daily.calibration import (
    MEMORY_NIGHTS,
    Calibration,
    Tally,
    remembered,
    score,
)
from forecasting.methods.daily.catalogue import Method
from forecasting.methods.daily.forecast import forecast_daily, why_not
from forecasting.methods.daily.history import History
from forecasting.methods.daily.library import PatternLibrary, choose_lenders, lending_order
from forecasting.methods.daily.measures import MEASURES
from forecasting.methods.daily.results import COLUMNS, Cause, DailyForecast, Outcome
from forecasting.methods.daily.settings import DailySettings
from forecasting.methods.daily.site import SiteLevel
from similarity.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Answers:
    """One method's answers at every origin; NaN where it gave no such number."""

    columns: dict[str, Floats]
    """Each (origins, horizon)."""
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
    """An origin is one patient on one night. Origins are in order of night."""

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
    """Whether the patient's record reaches the last day forecast. None is always."""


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
    by_owner = {history.owner: history for history in histories}
    candidates = [by_owner[owner] for owner in lending_order(by_owner)]
    learner = _Learner(settings)
    origins: list[tuple[int, int]] = []
    windows: list[Floats] = []
    packed: dict[str, list[Floats]] = {name: [] for name in methods}
    for as_of in track(_nights(histories, settings)[::step_days]):
        calibration = learner.calibration_for(as_of)
        if not (ready := [each for each in histories if not why_not(each, as_of, settings)]):
            continue
        library = PatternLibrary(choose_lenders(candidates, as_of, settings), as_of, settings)
        site = SiteLevel.learn(candidates, as_of, typical_noise=MEASURES[measure].typical_noise)
        context = Context(as_of, library, MEASURES[measure], settings, calibration, site)
        outcomes = forecast_daily(ready, methods, context)
        for name, answers in outcomes.items():
            packed[name] += [_pack(outcome, settings.horizon_days) for outcome in answers]
        if "blend" in outcomes:
            learner.expect(as_of, ready, outcomes["blend"])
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
    return Replay(measure, owners, nights, past, truth, unpacked, complete)


def _nights(histories: Sequence[History], settings: DailySettings) -> list[date]:
    """Every night from the first that could have had a forecast to the last day measured."""
    long_enough = [each for each in histories if len(each.means) >= settings.min_days_for_level]
    if not long_enough:
        return []
    first = min(each.first_day for each in long_enough).toordinal() + settings.min_days_for_level
    end = max(each.first_day.toordinal() + len(each.means) for each in long_enough)
    return [date.fromordinal(day) for day in range(first - 1, end)]


class _Learner:
    """As in real nights: a blend is scored once its last day has passed, and counts from the
    night after that."""

    def __init__(self, settings: DailySettings) -> None:
        self._horizon_days = settings.horizon_days
        self._pending: deque[tuple[date, list[tuple[History, DailyForecast]]]] = deque()
        self._tallies: deque[tuple[date, Tally]] = deque(maxlen=MEMORY_NIGHTS)

    def expect(self, as_of: date, histories: Sequence[History], blends: Sequence[Outcome]) -> None:
        pairs = zip(histories, blends, strict=True)
        if made := [(h, blend) for h, blend in pairs if isinstance(blend, DailyForecast)]:
            self._pending.append((as_of + timedelta(self._horizon_days), made))

    def calibration_for(self, as_of: date) -> Calibration:
        calibration = Calibration.learn(remembered(self._tallies, as_of))
        while self._pending and self._pending[0][0] <= as_of:
            last_day, made = self._pending.popleft()
            stored = [(blend.columns(), blend.stored_parts()) for _, blend in made]
            truth = np.array([history.recent(last_day, self._horizon_days) for history, _ in made])
            self._tallies.append((as_of, score(stored, truth)))
        return calibration


def _pack(outcome: Outcome, horizon_days: int) -> Floats:
    """One row: the columns end to end, the mean's deviation, and whether the method failed."""
    missing = [np.nan] * horizon_days
    if not isinstance(outcome, DailyForecast):
        return np.array([*missing * len(COLUMNS), np.nan, outcome.cause == Cause.FAILED])
    columns = outcome.columns()
    numbers = [number for name in COLUMNS for number in columns.get(name, missing)]
    return np.array([*numbers, outcome.mean_sd or np.nan, False])


def _unpack(rows: list[Floats], horizon_days: int) -> Answers:
    table = np.reshape(rows, (-1, len(COLUMNS) * horizon_days + 2))
    columns = dict(zip(COLUMNS, np.hsplit(table[:, :-2], len(COLUMNS)), strict=True))
    return Answers(columns, table[:, -2], table[:, -1] == 1)
