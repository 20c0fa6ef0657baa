"""This module is the default beat method, `blend`: a weighted mixture of several forecasters.

Its members are Kalman filters and simple averages, weighted by their recent errors. Each proposes a
move, which is a change from the feature's last value. A target is a feature that is forecast, and a
source is one that is forecast from.

Three guards keep it from diverging. A filter whose errors have blown up is restarted. No member may
move further than the feature has lately ranged. And the mixture's move is scaled down by how well
earlier moves matched the real changes, so a feature that nothing predicts gets its last value.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numba
import numpy as np

from forecasting.methods.beats.autoregression import each_target, single_feature
from forecasting.methods.beats.series import Series
from forecasting.methods.beats.settings import BeatSettings
from similarity.arrays import Floats, Mask

# A filter is restarted when its recent RMSE is this many times that of the last value.
BLOW_UP_RATIO = 3.0
# The steady filters have this small, fixed process noise, so their weights wander by only about 0.1
# in a thousand beats.
STEADY_PROCESS_NOISE = 1e-5
# Enough lags to span a breath.
BREATH_ORDER = 8
# The memories of the fading means among the members.
LEVEL_MEMORIES_BEATS = (2, 4, 30)
# A move is limited to the feature's range over this many beats.
RANGE_BEATS = 16

ERROR_MEMORY_BEATS = 100
# A member whose squared errors are 10% above the best's gets about half its weight.
SHARPNESS = 8
TRUST_MEMORY_BEATS = 500
# A jump is a change of this many times the mean change: about four standard deviations.
JUMP_RATIO = 5.0
# How long a jump stays in the short averages.
JUMP_BEATS = 10


def blend(
    sources: Sequence[Series], targets: Sequence[int], settings: BeatSettings
) -> list[Floats]:
    """Forecast the sources at the positions `targets`, each by a mixture of several forecasters."""
    steady = replace(settings, process_noise=STEADY_PROCESS_NOISE, measurement_noise=None)
    multi_feature_variants = (settings, steady) if len(sources) > 1 else ()
    from_all = [
        each_target(sources, targets, variant, blow_up_ratio=BLOW_UP_RATIO)
        for variant in multi_feature_variants
    ]
    forecasts = []
    for position, target in enumerate(targets):
        series = sources[target]
        filters = [member[position] for member in from_all] + [
            single_feature(series, variant, blow_up_ratio=BLOW_UP_RATIO)
            for variant in (settings, steady, replace(steady, order=BREATH_ORDER))
        ]
        forecasts.append(combine(series, filters + _baselines(series)))
    return forecasts


def _baselines(series: Series) -> list[Floats]:
    """Return the simple members of the mixture: the last value, means and a median."""
    levels = [series.moments(memory)[0] for memory in LEVEL_MEMORIES_BEATS]
    median = np.sort(series.lags(5), axis=1)[:, 2]
    return [series.last, series.mean(10), median, *levels]


def combine(series: Series, members: Sequence[Floats]) -> Floats:
    """Mix the members' forecasts of one feature. A member's NaN counts as the last value."""
    reach = np.ptp(series.lags(RANGE_BEATS), axis=1)[:, None]
    moves = np.clip(np.column_stack(members) - series.last[:, None], -reach, reach)
    moves[np.isnan(moves)] = 0
    # The jump across a long gap says nothing about who forecasts the next beat well.
    changes = np.where(series.restarts, np.nan, series.values - series.last)
    forecast, jumped = series.last.copy(), _just_jumped(series)
    # Mix the beats just after a jump apart from the calm ones, with weights of their own. Whether a
    # jump is a spike or a lasting step can be learnt only from earlier jumps.
    for beats in (jumped, ~jumped):
        mixed = np.empty(np.count_nonzero(beats))
        _mix(moves[beats], changes[beats], np.zeros(len(members)), mixed)
        forecast[beats] += mixed
    return forecast


def _just_jumped(series: Series) -> Mask:
    """Return, for each beat, whether a recent change was far larger than those before it."""
    sizes = Series(np.abs(series.values - series.last), series.restarts)
    typical, _ = sizes.moments(ERROR_MEMORY_BEATS)
    jumps = np.where(series.kept, sizes.values > JUMP_RATIO * typical, np.nan)
    return Series(jumps, series.restarts).mean(JUMP_BEATS) > 0


@numba.njit(cache=True)
def _mix(moves: Floats, changes: Floats, losses: Floats, mixed: Floats) -> None:
    """Fill `mixed` with each beat's forecast change from the last value.

    `moves` is (beats, members), and `changes` holds the real changes. `losses` starts as zeros, and
    keeps each member's fading sum of squared errors.
    """
    fade, slow_fade = 1 - 1 / ERROR_MEMORY_BEATS, 1 - 1 / TRUST_MEMORY_BEATS
    # Fading sums over the mixture's moves m and the real changes c: `gain` is Σ m·c, `power` is Σ
    # m², and `scatter` is the standard error of `gain`.
    gain = power = scatter = 0.0
    for beat in range(len(changes)):
        best = math.inf
        for loss in losses:
            best = loss if loss < best else best
        move = total = 0.0
        for member in range(len(losses)):
            # w = (best loss / loss)^SHARPNESS
            weight = (best / losses[member]) ** SHARPNESS if losses[member] > 0 else 1.0
            move += weight * moves[beat, member]
            total += weight
        move /= total

        # trust = (Σ m·c − its standard error) / Σ m², kept within [0, 1]:
        # the slope of the real changes c on the mixture's moves m, less what luck could give
        proven = gain - scatter
        mixed[beat] = 0.0
        if proven > 0:
            trusted = move if proven >= power else move * (proven / power)
            # Cap the move at √proven, since a good record on small moves does not justify a huge
            # one.
            stake = math.sqrt(proven)
            mixed[beat] = trusted if abs(trusted) < stake else math.copysign(stake, move)

        change = changes[beat]
        if math.isnan(change):
            continue
        for member in range(len(losses)):
            losses[member] = fade * losses[member] + (change - moves[beat, member]) ** 2
        gain = slow_fade * gain + move * change
        power = slow_fade * power + move * move
        scatter = math.hypot(slow_fade * scatter, move * (change - move))
