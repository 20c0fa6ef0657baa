"""What the beat-by-beat methods can be told. Counts of beats mean usable samples of a feature."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BeatSettings:
    # p, and M_Q = M_R, of Yaldiz et al.
    order: int = 3
    noise_window_beats: int = 10
    # Q = qI and R = rI in scaled units. None estimates them, by the paper's equations 2 and 3.
    process_noise: float | None = None
    measurement_noise: float | None = None
    # The paper's filter has two targets. Time grows with the cube of this number.
    targets_per_filter: int = 2
    scaling_memory_beats: int = 50

    restart_gap_seconds: float = 30.0
    warm_up_beats: int = 50

    # A deviation is `deviation_beats` errors, among the last `deviation_window_beats`, that are
    # over `deviation_ratio` times the usual error.
    deviation_ratio: float = 3.0
    deviation_beats: int = 10
    deviation_window_beats: int = 20
    usual_error_beats: int = 300


DEFAULT_SETTINGS = BeatSettings()
