"""Speed, memory and scaling of the beat-by-beat methods, on synthetic recordings.

    uv run --no-project --with filterpy python benchmarks/beats.py

Times are CPU seconds on one thread, the best of several runs, and leave out compiling.
The exit status is 1 if a target is missed.
"""

import os

# Before NumPy loads: one thread for both sides, as in a worker.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import platform
import resource
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from filterpy.kalman import KalmanFilter  # type: ignore[import-not-found]

from forecasting.methods.beats.analysis import analyse, screen_all
from forecasting.methods.beats.autoregression import Scaled, multi_feature, scale
from forecasting.methods.beats.kalman import PRIOR_VARIANCE, RIDGE
from forecasting.methods.beats.settings import DEFAULT_SETTINGS as SETTINGS
from forecasting.methods.beats.synthetic import synthetic_recording
from similarity.arrays import Floats

FEATURES, TARGETS = 11, (0, 1)
PEER_BEATS, DAY_BEATS = 5_000, 100_000


def on_filterpy(scaled: Scaled) -> Floats:
    """`multi_feature` for a recording with no gaps: the same state, start, Q and R."""
    lags, window = scaled.regressors.shape[1], SETTINGS.noise_window_beats
    peer = KalmanFilter(dim_x=len(TARGETS) * lags, dim_z=len(TARGETS))
    peer.x = np.zeros(peer.dim_x)
    peer.x[[k * lags + target * SETTINGS.order for k, target in enumerate(TARGETS)]] = 1
    peer.P *= PRIOR_VARIANCE / lags
    c = np.zeros((peer.dim_z, peer.dim_x))
    steps, errors = np.zeros((window, peer.dim_x)), np.zeros((window, peer.dim_z))
    diagonal = np.diag_indices(peer.dim_z)

    measured = scaled.measured[:, TARGETS]
    forecasts, updates = np.empty_like(measured), 0
    for beat, z in enumerate(measured):
        for k in range(len(TARGETS)):
            c[k, k * lags : (k + 1) * lags] = scaled.regressors[beat]
        forecasts[beat] = c @ peer.x
        if np.isnan(z[0]):
            continue
        slot, updates = updates % window, updates + 1
        peer.predict(Q=steps.T @ steps / window)
        errors[slot] = z - forecasts[beat]
        r = errors.T @ errors / min(updates, window)
        r[diagonal] += RIDGE * (1 + r[diagonal])
        peer.update(z, R=r, H=c)
        steps[slot] = peer.x - peer.x_prior
    return (scaled.means[:, TARGETS] + scaled.sds[:, TARGETS] * forecasts).T


def best_seconds(*jobs: Callable[[], object], runs: int) -> list[float]:
    """The jobs take turns, so that a busy moment does not favour one."""
    seconds = np.empty((runs, len(jobs)))
    for run in range(runs):
        for index, job in enumerate(jobs):
            started = time.process_time()
            job()
            seconds[run, index] = time.process_time() - started
    return list(seconds.min(axis=0))


def report(met: bool, finding: str) -> bool:
    print(f"{'met   ' if met else 'MISSED'}  {finding}")
    return met


def against_filterpy() -> bool:
    sources, _ = screen_all(*synthetic_recording(beats=PEER_BEATS, features=FEATURES), SETTINGS)
    scaled = scale(list(sources.values()), SETTINGS)
    ours, peer = partial(multi_feature, scaled, TARGETS, SETTINGS), partial(on_filterpy, scaled)
    difference = np.nanmax(np.abs(ours() - peer()))
    our_seconds, peer_seconds = best_seconds(ours, peer, runs=7)
    return report(
        peer_seconds >= 25 * our_seconds and difference < 1e-6,
        f"mf_kf, {FEATURES} features, {len(TARGETS)} targets, order {SETTINGS.order}: "
        f"{our_seconds / PEER_BEATS * 1e6:.1f} µs a beat, FilterPy "
        f"{peer_seconds / PEER_BEATS * 1e6:.0f} µs: {peer_seconds / our_seconds:.1f} times as fast "
        f"(target 25); forecasts differ by at most {difference:.0e} ms",
    )


def scaling(method: str, targets: list[str] | None) -> bool:
    tenth, day = (
        partial(
            analyse,
            *synthetic_recording(beats=beats, features=FEATURES),
            method=method,
            targets=targets,
        )
        for beats in (DAY_BEATS // 10, DAY_BEATS)
    )
    # Ten short runs in a row meet as much of the machine's noise as one long run does.
    ten_tenths, whole = best_seconds(lambda: [tenth() for _ in range(10)], day, runs=2)
    ratio = whole / (ten_tenths / 10)
    return report(
        ratio <= 12,
        f"{method}, {len(targets) if targets else FEATURES} targets: {DAY_BEATS:,} beats in "
        f"{whole:.2f} s, {ratio:.1f} times as long as a tenth of them (target 12)",
    )


def memory() -> bool:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e6
    return report(megabytes < 500, f"peak memory of this process: {megabytes:.0f} MB (target 500)")


def main() -> int:
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    analyse(*synthetic_recording())
    met = [
        against_filterpy(),
        scaling("mf_kf", ["pep_ms", "lvet_ms"]),
        scaling("blend", None),
        memory(),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
