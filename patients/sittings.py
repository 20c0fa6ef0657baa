"""This module groups readings into sittings: those taken on one day, with no long pause between.

The readings of one sitting share their noise, so a forecast counts sittings and not readings.
"""

import numpy as np

from patients.arrays import Integers, Mask

LONGEST_PAUSE_US = 30 * 60 * 10**6


def opens_sitting(days: Integers, instants_us: Integers) -> Mask:
    """Return whether each reading is the first of its sitting.

    The readings must be in order of patient and time, and `days` must differ between patients as
    well as between days.
    """
    opens = np.ones(len(days), dtype=bool)
    opens[1:] = (np.diff(days) != 0) | (np.diff(instants_us) > LONGEST_PAUSE_US)
    return opens
