"""Figures as table cells."""

import numpy as np
from numpy.typing import ArrayLike


def mean_of_known(values: ArrayLike) -> float:
    numbers = np.asarray(values, dtype=float)
    known = numbers[np.isfinite(numbers)]
    return float(known.mean()) if len(known) else np.nan


def root_mean_square(errors: ArrayLike) -> float:
    return float(np.sqrt(mean_of_known(np.square(errors))))


def cell(figure: float, form: str) -> str:
    return format(figure, form) if np.isfinite(figure) else "–"
