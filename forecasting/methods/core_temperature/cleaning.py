"""This module decides which core-temperature samples to believe.

It finds impossible values, dips from cold drinks and sudden jumps. Each sample is judged once, from
the samples before it alone.

The sensor is usually a swallowed pill. A dip is a fall, and a jump a rise, that is faster than a
body can manage. If either lasts, it is accepted as real, and starts a new unbroken stretch.
"""

from dataclasses import dataclass

import numba
import numpy as np

from similarity.arrays import Floats, Ints, Mask

POSSIBLE_C = (25.0, 45.0)
LONGEST_GAP_S = 900.0
# Fast sensors are averaged over this long before anything is read from them.
SMOOTHING_S = 30.0

# A change beyond sensor noise plus what a body can do in the time is a dip or a jump.
NOISE_C = 0.35
FASTEST_RISE_C_PER_S = 0.15 / 60
FASTEST_FALL_C_PER_S = 0.2 / 60
# Without a cap, a slow sensor could never tell a drink from a cold bath.
LARGEST_FALL_C = 0.5
ORDINARY_FALL_C_PER_S = 0.02 / 60

# A dip is over when the temperature is this near its earlier level again.
RECOVERED_WITHIN_C = 0.1
# A dip that shows no recovery in this time, or outlasts the longest, is taken as a real fall.
DIP_PATIENCE_S = 600.0
LONGEST_DIP_S = 2400.0
# A jump that lasts this long is taken as real.
JUMP_PATIENCE_S = 60.0

# Samples are judged in blocks of half an hour, each starting afresh from the 90 minutes before it
# (the run-up), which is longer than any dip. So a verdict depends on a bounded past, and the end of
# a recording can be cleaned without the rest.
BLOCK_S, RUN_UP_S = 1800.0, 5400.0
CLEANING_MEMORY_S = BLOCK_S + RUN_UP_S

# The verdicts: used as it is, used as a new start, in a dip, in a jump, and not a temperature.
_FOLLOW, _RESTART, _DIP, _JUMP, _NO_READING = range(5)


@dataclass(frozen=True)
class Cleaned:
    """Cleaned holds the verdicts on a recording's samples, as masks with one entry a sample."""

    possible: Mask
    """The sample is a temperature that a body can have."""
    dip: Mask
    """It is possible but far below the samples before it, as when a cold drink reaches the pill."""
    followed: Mask
    """Forecasts are made from it: it is neither in a dip nor in a jump that has yet to last."""
    begins: Mask
    """It starts an unbroken stretch: it is the first, or follows a long gap or a lasting step."""


def clean(seconds: Floats, temperatures_c: Floats) -> Cleaned:
    """Judge every sample of a recording. Raise ValueError if its times are not in order."""
    if seconds.ndim != 1 or seconds.shape != temperatures_c.shape:
        raise ValueError("A recording needs one time for each temperature.")
    if not np.isfinite(seconds).all() or (np.diff(seconds) <= 0).any():
        raise ValueError("A recording's times must be finite and strictly increasing.")
    possible = (temperatures_c >= POSSIBLE_C[0]) & (temperatures_c <= POSSIBLE_C[1])
    verdicts = np.full(len(seconds), _NO_READING)
    verdicts[possible] = _judge_in_blocks(seconds[possible], temperatures_c[possible])
    begins = verdicts == _RESTART
    return Cleaned(possible, verdicts == _DIP, begins | (verdicts == _FOLLOW), begins)


def _judge_in_blocks(seconds: Floats, temperatures_c: Floats) -> Ints:
    verdicts = np.empty(len(seconds), dtype=np.int64)
    for start in BLOCK_S * np.unique(seconds // BLOCK_S):
        run_up, first, end = np.searchsorted(seconds, [start - RUN_UP_S, start, start + BLOCK_S])
        judged = _judge(seconds[run_up:end], temperatures_c[run_up:end])
        verdicts[first:end] = judged[first - run_up :]
    return verdicts


@numba.njit(cache=True)
def _judge(seconds: Floats, temperatures_c: Floats) -> Ints:
    """Return a verdict on each sample, by following the temperature from one to the next."""
    verdicts = np.empty(len(seconds), dtype=np.int64)
    # `level` is the smoothed temperature. `brink` and `usual` rise with it, but fall no faster than
    # a body can and than it ordinarily does. A dip starts when a sample is well below `brink`, and
    # ends when one is back near `usual`. `lowest` is the dip's low point.
    level = brink = usual = lowest = 0.0
    # When a sample was last used, when the present dip or jump began, and when the dip was last
    # checked for recovery.
    followed_at = doubted_at = checked_at = -np.inf
    verdict = _RESTART
    for i in range(len(seconds)):
        now, value = seconds[i], temperatures_c[i]
        elapsed = now - followed_at
        fall = min(FASTEST_FALL_C_PER_S * elapsed, LARGEST_FALL_C)

        if i == 0 or now - seconds[i - 1] > LONGEST_GAP_S:
            verdict = _RESTART
        elif verdict == _DIP:
            lowest = min(lowest, value)
            if value >= usual - RECOVERED_WITHIN_C:
                verdict = _FOLLOW if abs(value - level) <= NOISE_C else _RESTART
            elif now - checked_at >= DIP_PATIENCE_S:
                # A pill warms up again after a drink. What stays down is a real fall.
                if value - lowest < NOISE_C or now - doubted_at >= LONGEST_DIP_S:
                    verdict = _RESTART
                checked_at, lowest = now, value
        elif value < brink - fall - NOISE_C:
            verdict, doubted_at, checked_at, lowest = _DIP, now, now, value
        elif value <= level + FASTEST_RISE_C_PER_S * elapsed + NOISE_C:
            verdict = _FOLLOW
        elif verdict != _JUMP:
            verdict, doubted_at = _JUMP, now
        elif now - doubted_at >= JUMP_PATIENCE_S:
            verdict = _RESTART

        if verdict == _FOLLOW and elapsed > LONGEST_GAP_S:
            verdict = _RESTART
        if verdict == _RESTART:
            level, brink, usual, followed_at = value, value, value, now
        elif verdict == _FOLLOW:
            level += min(elapsed / SMOOTHING_S, 1.0) * (value - level)
            brink = max(level, brink - fall)
            usual = max(level, usual - ORDINARY_FALL_C_PER_S * elapsed)
            followed_at = now
        verdicts[i] = verdict
    return verdicts
