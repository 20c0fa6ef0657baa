"""Readings taken one after another share their noise, so a forecast counts sittings instead."""

import numpy as np

from patients.arrays import Integers, Mask

LONGEST_PAUSE_US = 30 * 60 * 10**6


def opens_sitting(days: Integers, instants_us: Integers) -> Mask:
    """Whether each reading is the first of its sitting.

    Readings are in order of patient and time, and `days` differs between patients and days.
    """
    opens = np.ones(len(days), dtype=bool)
    opens[1:] = (np.diff(days) != 0) | (np.diff(instants_us) > LONGEST_PAUSE_US)
    return opens
