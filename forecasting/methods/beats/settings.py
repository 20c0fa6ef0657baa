"""This module holds the settings of the beat-by-beat methods, and checks chosen values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class BeatSettings:
    """BeatSettings holds every setting. A count of beats means a feature's usable samples."""

    # How many past samples of each feature the Kalman filter reads, and over how many beats it
    # estimates its noise. In Yaldiz et al., these are p and M_Q = M_R.
    order: int = 3
    noise_window_beats: int = 10
    # Fixed variances for the filter (Q = qI and R = rI), for features scaled to unit variance. None
    # estimates them, by the paper's equations 2 and 3.
    process_noise: float | None = None
    measurement_noise: float | None = None
    # The paper's filter has two targets. Time grows with the cube of this number.
    targets_per_filter: int = 2
    # The memory of the mean and standard deviation by which each feature is scaled.
    scaling_memory_beats: int = 50

    # After a longer gap, the methods forget what came before.
    restart_gap_seconds: float = 30.0
    # The beats that are needed before forecasts are relied on, or a deviation can be found.
    warm_up_beats: int = 50

    # A deviation is `deviation_beats` errors, among the last `deviation_window_beats`, that are
    # over `deviation_ratio` times the usual error.
    deviation_ratio: float = 3.0
    deviation_beats: int = 10
    deviation_window_beats: int = 20
    usual_error_beats: int = 300

    @classmethod
    def of(cls, chosen: Mapping[str, Any]) -> Self:
        """Return the defaults with the `chosen` values in their place, or raise ValueError."""
        for name, value in chosen.items():
            if name not in _RANGES:
                raise ValueError(f"There is no setting {name!r}. There are {', '.join(_RANGES)}.")
            low, high = _RANGES[name]
            is_whole = isinstance(low, int)
            if value is None and getattr(cls, name) is None:
                continue
            allowed_types = (int,) if is_whole else (int, float)
            if type(value) not in allowed_types or not low <= value <= high:
                sort = "whole number" if is_whole else "number"
                raise ValueError(f"{name} must be a {sort} from {low} to {high}.")
        settings = cls(**chosen)
        for part, whole in _WITHIN:
            if getattr(settings, part) > getattr(settings, whole):
                raise ValueError(f"{part} must not be above {whole}.")
        return settings


# Each setting's lowest and highest value. Whole-number bounds mean that it must be whole.
_RANGES = {
    "order": (1, 10),
    "noise_window_beats": (2, 100),
    "process_noise": (0.0, 1.0),
    "measurement_noise": (1e-6, 1000.0),
    "targets_per_filter": (1, 4),
    "scaling_memory_beats": (5, 10_000),
    "restart_gap_seconds": (2.0, 3600.0),
    "warm_up_beats": (1, 2000),
    "deviation_ratio": (1.0, 100.0),
    "deviation_beats": (1, 1000),
    "deviation_window_beats": (1, 1000),
    "usual_error_beats": (10, 2000),
}
# In each pair, the first setting may not be above the second.
_WITHIN = (("deviation_beats", "deviation_window_beats"), ("warm_up_beats", "usual_error_beats"))

DEFAULT_SETTINGS = BeatSettings()
