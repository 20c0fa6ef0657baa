"""Temperatures at one sample a minute."""

import numpy as np

from forecasting.methods.core_temperature.analysis import analyse
from forecasting.methods.core_temperature.model import built_in_model


def line(start_c, c_per_minute, minutes):
    return start_c + c_per_minute * np.arange(minutes + 1.0)


def times(temperatures):
    return 60.0 * np.arange(len(temperatures))


def run(temperatures, *, seconds=None, model=None, **options):
    seconds = times(temperatures) if seconds is None else seconds
    return analyse(seconds, temperatures, model or built_in_model(), **options)


def drink(seconds, *, at_minute, depth_c):
    """What to add for a cold drink: a sharp fall and a slow recovery."""
    since = seconds / 60 - at_minute
    return -depth_c * np.clip(since, 0, 1) * np.exp(-np.maximum(since - 1, 0) / 4)
