"""Many histories laid end to end, so that a window is just the position of its first day."""

from collections.abc import Sequence
from datetime import date

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from forecasting.methods.daily.history import History, bridgeable, fill_gaps, reduce_noise
from forecasting.methods.daily.settings import DailySettings
from similarity.arrays import Floats, Ints, Mask


class Shelf:
    """`starts` are the windows that were complete by `as_of`, with no long gap and enough
    measured days both in the template's part and in what followed."""

    def __init__(self, histories: Sequence[History], as_of: date, settings: DailySettings) -> None:
        self._settings = settings
        # No window bridges this gap, and no episode reaches across it.
        between = np.full(settings.longest_bridged_gap_days + settings.episode_days, np.nan)
        known = [history.until(as_of) for history in histories]
        means = np.concatenate([between, *(part for each in known for part in (each, between))])
        lengths = np.array([len(each) + len(between) for each in known], dtype=np.int64)
        self._offsets = len(between) + np.cumsum(lengths) - lengths
        self._owners = np.array([each.owner for each in histories], dtype=np.int64)
        self._first_days = np.array([each.first_day.toordinal() for each in histories], np.int64)
        self.starts = _usable_starts(means, settings)
        self.days = fill_gaps(means) if len(self.starts) else np.zeros(settings.pattern_days)

    def spans(self) -> Ints:
        """For each history, its first start and the day after its last; equal if it has none."""
        edges = np.searchsorted(self.starts, np.append(self._offsets, np.iinfo(np.int64).max))
        spans, some = np.zeros((len(self._offsets), 2), np.int64), np.diff(edges) > 0
        spans[some, 0] = self.starts[edges[:-1][some]]
        spans[some, 1] = self.starts[edges[1:][some] - 1] + 1
        return spans

    def pasts(self, starts: Ints) -> Floats:
        """The template's part of each window, with gaps filled and noise still in."""
        return sliding_window_view(self.days, self._settings.template_days)[starts]

    def patterns(self, starts: Ints) -> Floats:
        """Whole windows, prepared like templates and less the mean of their past."""
        whole = sliding_window_view(self.days, self._settings.pattern_days)[starts]
        return shapes_of(whole, self._settings.template_days)

    def places(self, starts: Ints) -> Ints:
        """Which of the histories each window lies in."""
        return np.searchsorted(self._offsets, starts, side="right") - 1

    def sources(self, starts: Ints) -> tuple[Ints, Ints]:
        """Each window's owner, and its first day as an ordinal."""
        places = self.places(starts)
        return self._owners[places], self._first_days[places] + starts - self._offsets[places]


def shapes_of(windows: Floats, past_days: int) -> Floats:
    """Stored precedents are read through this too, so what it returns must never change."""
    pasts, futures = reduce_noise(windows[:, :past_days]), reduce_noise(windows[:, past_days:])
    shapes: Floats = np.hstack([pasts, futures])
    shapes -= pasts.mean(axis=1, keepdims=True)
    return shapes


def _usable_starts(means: Floats, settings: DailySettings) -> Ints:
    split, end = settings.template_days, settings.pattern_days
    count = max(len(means) - end + 1, 0)
    measured = _running_count(~np.isnan(means))
    unbridged = _running_count(~bridgeable(means, settings.longest_bridged_gap_days))
    return np.flatnonzero(
        (unbridged[end : end + count] == unbridged[:count])
        & (measured[split : split + count] - measured[:count] >= settings.min_days_for_patterns)
        & (measured[end : end + count] - measured[split : split + count] >= (end - split) / 2)
    )


def _running_count(days: Mask) -> NDArray[np.int32]:
    counts = np.zeros(len(days) + 1, np.int32)
    np.cumsum(days, out=counts[1:])
    return counts
