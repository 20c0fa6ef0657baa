"""Prepare daily values for comparison: fill their gaps, and reduce their noise.

A day on which nothing was measured is NaN.
"""

import numpy as np

from similarity.arrays import Floats, Mask


def fill_gaps(means: Floats) -> Floats:
    """Join each row's measured days by straight lines. At either end, hold the nearest value."""
    filled = np.array(means, dtype=float, order="C")
    rows = filled.reshape(-1, filled.shape[-1])
    # The rows are interpolated as one. With its ends filled, no row's line reaches into the next.
    every_row, is_known = np.arange(len(rows)), ~np.isnan(rows)
    rows[:, 0] = rows[every_row, is_known.argmax(axis=1)]
    rows[:, -1] = rows[every_row, -1 - is_known[:, ::-1].argmax(axis=1)]
    days = rows.ravel()
    is_gap = np.isnan(days)
    gaps, measured = np.flatnonzero(is_gap), np.flatnonzero(~is_gap)
    days[gaps] = np.interp(gaps, measured, days[measured])
    return filled


def bridgeable(means: Floats, longest_gap_days: int) -> Mask:
    """Return which days were measured, or lie in a short gap between two days that were."""
    usable = ~np.isnan(means)
    edges = np.flatnonzero(np.diff(usable, prepend=True, append=True))
    gap_starts, gap_ends = edges.reshape(-1, 2).T
    lengths = gap_ends - gap_starts
    is_bridged = (lengths <= longest_gap_days) & (gap_starts > 0) & (gap_ends < len(means))
    # Give every unmeasured day the verdict on its gap.
    usable[~usable] = is_bridged.repeat(lengths)
    return usable


def reduce_noise(windows: Floats) -> Floats:
    """Smooth with a ¼, ½, ¼ filter that stays inside each window, so it reads no later day."""
    windows = np.ascontiguousarray(windows)
    # Filtering all windows as one long row is several times as quick. Their ends are then redone.
    smooth: Floats = 2.0 * windows
    days, sums, last = windows.ravel(), smooth.ravel(), windows.shape[-1] - 1
    sums[1:] += days[:-1]
    sums[:-1] += days[1:]
    for day in (0, last):
        before, after = windows[..., max(day - 1, 0)], windows[..., min(day + 1, last)]
        smooth[..., day] = before + 2 * windows[..., day] + after
    smooth /= 4
    return smooth
