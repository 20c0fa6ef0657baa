"""This module computes the back-test's averages, and writes numbers as table cells."""

import numpy as np
from numpy.typing import ArrayLike


def mean_of_known(values: ArrayLike) -> float:
    """Return the mean of the finite values, or NaN if there are none."""
    numbers = np.asarray(values, dtype=float)
    known = numbers[np.isfinite(numbers)]
    return float(known.mean()) if len(known) else np.nan


def root_mean_square(errors: ArrayLike) -> float:
    return float(np.sqrt(mean_of_known(np.square(errors))))


def cell(figure: float, form: str) -> str:
    """Write a number in the format `form`, or a dash if it is not finite."""
    return format(figure, form) if np.isfinite(figure) else "–"
