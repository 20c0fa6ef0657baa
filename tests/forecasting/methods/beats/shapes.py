"""Synthetic features of very different characters, which one method must cope with."""

import numpy as np
from scipy.signal import lfilter


def shapes(beats, seed):
    random = np.random.default_rng(seed)
    t = np.arange(beats)

    def noise():
        return random.normal(size=beats)

    def rare(share):
        return (random.random(beats) < share) * noise()

    return {
        "white": 50 + noise(),
        "breathing": np.sin(t * 2 * np.pi / 4.7) + 0.05 * noise(),
        "slow_wave": 1e4 * (5 + np.sin(t / 30) + 0.001 * noise()),
        "smoothed": 1e-3 * lfilter([1], [1, -1.8, 0.81], noise()),
        "quantised": np.round(70 + lfilter([1], [1, -0.9], 0.5 * noise())),
        "spiky": 100 + lfilter([1], [1, -0.9], noise()) + 60 * rare(0.01),
        "bigeminy": 800 + 200 * (-1) ** t * (t // 150 % 2) + 10 * noise(),
        "noisy_steps": np.cumsum(20 * rare(0.01)) + noise(),
        "missed_beats": (800 + 20 * np.sin(t * 1.3) + np.cumsum(3 * noise()))
        * (1 + (rare(0.01) > 0)),
        "recalibrating": (120 + lfilter([1], [1, -1.2, 0.4], noise()))[
            np.where(t % 70 < 4, t - t % 70, t)
        ],
        "ramp": 0.1 * t + 0.1 * noise(),
        # Nothing can beat the last value on these three.
        "walk": np.cumsum(noise()),
        "wild_walk": np.cumsum(random.standard_t(2, beats)),
        "held": 30 + np.cumsum(rare(0.05)),
    }


UNPREDICTABLE = ("walk", "wild_walk", "held")
