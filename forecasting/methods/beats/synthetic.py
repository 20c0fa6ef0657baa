"""This module makes synthetic beat recordings, for the demo, the tests and the benchmarks."""

import numpy as np
from scipy.signal import lfilter

from similarity.arrays import Floats

# Each feature's level, and how far it moves with breathing, with slow arousal, and by noise.
_FEATURES = {
    "pep_ms": (100.0, 1.5, -4.0, 2.5),
    "lvet_ms": (290.0, 4.0, -8.0, 4.0),
    "rr_ms": (860.0, 25.0, -45.0, 8.0),
    "pat_ms": (230.0, 3.0, -7.0, 2.5),
    "ptt_ms": (130.0, 1.5, -3.0, 2.0),
    "systolic_mmhg": (122.0, -3.0, 6.0, 1.2),
    "diastolic_mmhg": (76.0, -1.5, 4.0, 0.8),
    "stroke_volume_ml": (72.0, 3.0, -3.0, 2.0),
    "ppg_amplitude": (1.0, 0.06, -0.1, 0.02),
    "pleth_variability": (12.0, 0.0, 2.0, 0.05),
    "hrv_ms": (42.0, 0.0, -6.0, 0.2),
}
FEATURES = tuple(_FEATURES)

BEATS_PER_BREATH = 4.6
# Arousal is a slow random wave that all features share. It keeps this share from beat to beat.
AROUSAL_FADE = 0.99
DEVIATION_BEATS, DEVIATION_MS = 60, 22.0


def synthetic_recording(
    *, beats: int = 900, features: int = 3, seed: int = 0, deviation_at_beat: int | None = None
) -> tuple[Floats, dict[str, Floats]]:
    """Return the seconds and the first `features` of `FEATURES`, as `analyse` takes them.

    From `deviation_at_beat`, the pre-ejection period (`pep_ms`) is erratic for 60 beats.
    """
    random = np.random.default_rng(seed)
    breath = np.sin(2 * np.pi * np.cumsum(random.normal(1, 0.1, beats)) / BEATS_PER_BREATH)
    arousal = lfilter([np.sqrt(1 - AROUSAL_FADE**2)], [1, -AROUSAL_FADE], random.normal(size=beats))
    samples = {
        name: level + by_breath * breath + by_arousal * arousal + random.normal(0, noise, beats)
        for name, (level, by_breath, by_arousal, noise) in _FEATURES.items()
    }
    if deviation_at_beat is not None:
        erratic = samples["pep_ms"][deviation_at_beat : deviation_at_beat + DEVIATION_BEATS]
        signs = random.choice([-1, 1], len(erratic))
        erratic += DEVIATION_MS * signs * random.uniform(0.7, 1.5, len(erratic))
    seconds = (np.cumsum(samples["rr_ms"]) / 1000).round(3)
    return seconds, {name: samples[name].round(3) for name in FEATURES[:features]}
