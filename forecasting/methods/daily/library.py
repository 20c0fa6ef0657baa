"""This module chooses the histories that are searched for patterns, and searches them.

A template is a patient's last 32 days, and a window is any past stretch of that length with the
days that followed. The windows most like a template are its patterns. Lenders are the patients
whose windows everybody searches. The search itself is in `similarity.library`, which is given only
the days up to `as_of`, so that it cannot see the future.
"""

import itertools
from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np

from forecasting.methods.daily.history import History
from forecasting.methods.daily.precedents import MOST_PRECEDENTS, FoundPrecedents, precedents_of
from forecasting.methods.daily.settings import DailySettings
from similarity.arrays import Floats
from similarity.library import Matches, Templates, WindowLibrary
from similarity.trends import TrendSearch
from similarity.windows import Series, Windows

_HISTORIES_PER_BLOCK = 200


class HistoryWindows(Windows):
    """HistoryWindows are the windows of some histories that were complete by `as_of`."""

    def __init__(self, histories: Sequence[History], as_of: date, settings: DailySettings) -> None:
        super().__init__(_known_series(histories, as_of), settings.windows)


def lending_order(owners: Iterable[int]) -> list[int]:
    """Shuffle patients in a fixed way, so that a full library is not just the first to enrol."""
    # This is Knuth's multiplicative hash.
    return sorted(owners, key=lambda owner: owner * 2654435761 % 2**32)


def choose_lenders(
    candidates: Iterable[History], as_of: date, settings: DailySettings
) -> list[History]:
    """Return the first candidates that have usable windows, until the library is full."""
    lenders: list[History] = []
    room = settings.library_windows
    remaining = (each for each in candidates if len(each.until(as_of)) >= settings.pattern_days)
    while block := list(itertools.islice(remaining, _HISTORIES_PER_BLOCK)):
        windows = HistoryWindows(block, as_of, settings)
        counts = np.bincount(windows.places(windows.starts), minlength=len(block))
        for history, count in zip(block, counts.tolist(), strict=True):
            if count:
                lenders.append(History(history.owner, history.first_day, history.until(as_of)))
                room -= count
                if room <= 0:
                    return lenders
    return lenders


class PatternLibrary:
    """A PatternLibrary holds the windows of one measure that were complete by the end of `as_of`.

    Each patient is matched with the lenders' windows and with their own.
    """

    def __init__(self, lenders: Sequence[History], as_of: date, settings: DailySettings) -> None:
        self._as_of, self._settings = as_of, settings
        self._by_trend: dict[float, TrendSearch] = {}
        self.by_shape = WindowLibrary(
            _known_series(lenders, as_of),
            settings.windows,
            variance_share=settings.variance_share,
            max_components=settings.max_components,
        )

    def __len__(self) -> int:
        return len(self.by_shape)

    def templates_of(self, histories: Sequence[History], *, last_days: Floats) -> Templates:
        """Prepare histories for searching. `last_days` has each one's template as a row."""
        return self.by_shape.prepare(last_days, _known_series(histories, self._as_of))

    def precedents(self, templates: Templates, *, tolerance: float) -> list[FoundPrecedents]:
        """Find each template's precedents: windows whose trend is within `tolerance` of its own."""
        if tolerance not in self._by_trend:
            self._by_trend[tolerance] = TrendSearch(self.by_shape, tolerance=tolerance)
        first_day = self._as_of.toordinal() + 1 - self._settings.template_days
        found = self._by_trend[tolerance].search(templates, MOST_PRECEDENTS, first_day=first_day)
        return precedents_of(found)

    def search(self, histories: Sequence[History], count: int) -> Matches:
        """Find `count` patterns for the last days of each history. First days are ordinals."""
        days = self._settings.template_days
        last_days = np.array([history.recent(self._as_of, days) for history in histories])
        return self.by_shape.search(self.templates_of(histories, last_days=last_days), count)


def _known_series(histories: Sequence[History], as_of: date) -> list[Series]:
    return [Series(each.owner, each.first_day.toordinal(), each.until(as_of)) for each in histories]
