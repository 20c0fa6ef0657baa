"""This module gives a forecast its interval, from the size of the method's recent errors."""

import math

import numba
import numpy as np

from similarity.arrays import Floats

# An interval uses this many past errors. The next error is then equally likely to take any of 200
# ranks, of which 190 are exactly 95%.
INTERVAL_BEATS = 199
# With fewer errors, even the largest is exceeded more than once in twenty.
FEWEST_ERRORS = 19


def half_width_95(errors: Floats) -> Floats:
    """Return half the width of each beat's 95% interval.

    It is a conformal interval: it assumes only that the next error is like the recent ones.
    """
    return trailing_quantile(np.abs(errors), 0.95, window=INTERVAL_BEATS, fewest=FEWEST_ERRORS)


def trailing_quantile(values: Floats, share: float, *, window: int, fewest: int) -> Floats:
    """Return, before each beat, the ⌈share · (n + 1)⌉-th smallest of the last n ≤ `window` numbers.

    It is NaN until there have been `fewest` numbers.
    """
    known = ~np.isnan(values)
    numbers = values[known]
    after = np.full(len(numbers) + 1, np.nan)
    _slide(numbers, share, np.empty(window), after[1:])
    after[:fewest] = np.nan
    return np.asarray(after[np.cumsum(known) - known])


@numba.njit(cache=True)
def _slide(numbers: Floats, share: float, ordered: Floats, quantiles: Floats) -> None:
    """Fill `quantiles`, by keeping the latest window of numbers sorted in `ordered`."""
    window = len(ordered)
    for index, number in enumerate(numbers):
        # Put the new number in a free place, or in that of the number which leaves the window. Then
        # shift it down or up until `ordered` is sorted again.
        count, place = index + 1, index
        if index >= window:
            count, place = window, 0
            while ordered[place] != numbers[index - window]:
                place += 1
        while place > 0 and ordered[place - 1] > number:
            ordered[place] = ordered[place - 1]
            place -= 1
        while place < count - 1 and ordered[place + 1] < number:
            ordered[place] = ordered[place + 1]
            place += 1
        ordered[place] = number
        rank = math.ceil(share * (count + 1))
        quantiles[index] = ordered[(rank if rank < count else count) - 1]
