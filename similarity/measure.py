"""This module has two measures of how alike two signals are: `similarity` and `likeness`.

Both compare along the last axis, sample by sample. The library is the set of windows being
searched, and its spread is their typical distance from their own means.
"""

import numpy as np

from similarity.arrays import Floats

# Below this a spread is rounding error: every window of the library is flat.
_SMALLEST_SPREAD = 1e-9


def similarity(first: Floats, second: Floats, *, spread: float) -> Floats:
    """Return S = exp(−rms(first − second) / spread), which falls from 1 for equal signals to 0.

    `spread` is in the signals' own unit, so S has none. It belongs to the library and not to
    the pair, so S falls with Euclidean distance and a flat signal is no special case.
    """
    gaps = first - second
    distance = np.sqrt(sum_of_squares(gaps) / gaps.shape[-1])
    score: Floats = np.exp(-distance / max(spread, _SMALLEST_SPREAD))
    return score


def likeness(template: Floats, other: Floats) -> Floats:
    """Return the share of a template's variance that another signal reproduces. Both have mean 0.

    1 is the same shape and size, and 0 is no nearer than a flat line. Unlike `similarity` it does
    not depend on the library, so one threshold serves every site.
    """
    missed, whole = sum_of_squares(template - other), sum_of_squares(template)
    share: Floats = np.maximum(1 - missed / np.maximum(whole, _SMALLEST_SPREAD), 0)
    return share


def sum_of_squares(values: Floats) -> Floats:
    """Sum the squares along the last axis. On short rows this is far quicker than `sum`."""
    sums: Floats = np.einsum("...t,...t->...", values, values)
    return sums
