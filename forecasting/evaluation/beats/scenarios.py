"""The clean and noisy scenarios of Yaldiz et al., laid out like their Table I."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from forecasting.evaluation.beats.scoring import failed_beats, mean_and_sd, rmse, scorable
from forecasting.evaluation.findings import Table
from forecasting.methods.beats.catalogue import forecast
from forecasting.methods.beats.series import Series
from forecasting.methods.beats.settings import BeatSettings

NOISY_SHARE = 0.25
NOISE_MULTIPLES = (1, 3, 5)
MOVING_SD_BEATS = 30
PAPER_TARGETS = ("pep_ms", "lvet_ms")
# The features that the paper takes from the seismocardiogram.
CHEST_FEATURES = (*PAPER_TARGETS, "ptt_ms")
# In scaled units: weights that wander by 0.1 in a hundred beats, and a wholly noisy feature.
FIXED_Q, FIXED_R = 1e-4, 1.0

_PAPER_NAMES = {"last": "Naive", "mean10": "RA", "sf_kf": "SF-KF", "mf_kf": "MF-KF"}


@dataclass(frozen=True)
class Scenario:
    method: str
    noise: str
    """Empty for none, "PN" for noise on some features, "N" for noise on all."""
    covariances: str

    def labels(self) -> list[str]:
        name = f"{self.noise} {_PAPER_NAMES.get(self.method, self.method)}".strip()
        return ["Noisy" if self.noise else "Clean", name, self.covariances]


def add_noise(series: Series, random: np.random.Generator) -> Series:
    """Add N(0, σ²), N(0, (3σ)²) or N(0, (5σ)²) to a quarter of the beats; σ is the moving SD."""
    beats = len(series.values)
    sigma = np.nan_to_num(series.moments(MOVING_SD_BEATS)[1])
    noise = random.normal(size=beats) * random.choice(NOISE_MULTIPLES, beats) * sigma
    struck = random.random(beats) < NOISY_SHARE
    return Series(series.values + struck * noise, series.restarts)


def scenario_table(
    recordings: Sequence[Mapping[str, Series]],
    methods: Sequence[str],
    settings: BeatSettings,
    *,
    seed: int,
) -> Table:
    scenarios = list(_scenarios(methods))
    adaptive = replace(settings, process_noise=None, measurement_noise=None)
    fixed = replace(settings, process_noise=FIXED_Q, measurement_noise=FIXED_R)
    variants = {"adaptive": adaptive, "fixed": fixed, "–": settings}
    targets = _targets(recordings)
    errors: dict[tuple[Scenario, str], list[float]] = defaultdict(list)
    failed = dict.fromkeys(scenarios, 0)

    random = np.random.default_rng(seed)
    for clean in recordings:
        own = [name for name in targets if name in clean and scorable(clean[name])]
        noisy = {name: add_noise(clean[name], random) for name in sorted(clean)}
        partly = {name: noisy[name] for name in (*targets, *CHEST_FEATURES) if name in clean}
        inputs = {"": clean, "PN": {**clean, **partly}, "N": noisy}
        for scenario in scenarios:
            sources, variant = inputs[scenario.noise], variants[scenario.covariances]
            for name, values in forecast(scenario.method, sources, own, variant).items():
                errors[scenario, name].append(rmse(clean[name], values))
                failed[scenario] += failed_beats(clean[name], values)

    columns = [f"{name} {statistic}" for name in targets for statistic in ("mean", "SD")]
    return Table(
        title="RMSE by scenario, as in Table I of Yaldiz et al.",
        header=["Scenario", "Method", "Q and R", *columns, "Failed"],
        rows=[
            [
                *scenario.labels(),
                *(cell for name in targets for cell in mean_and_sd(errors[scenario, name])),
                str(failed[scenario]),
            ]
            for scenario in scenarios
        ],
        note=(
            "Mean and SD over recordings, against the clean values. Noise of σ, 3σ or 5σ strikes a "
            "quarter of the beats: in PN the targets and the seismocardiogram's features, in N "
            f"every feature (seed {seed}). Fixed is Q = {FIXED_Q:g} I and R = {FIXED_R:g} I, "
            "not tuned."
        ),
    )


def _scenarios(methods: Sequence[str]) -> Iterator[Scenario]:
    ordered = [name for name in _PAPER_NAMES if name in methods]
    ordered += [name for name in methods if name not in ordered]
    for noisy in (False, True):
        for method in ordered:
            # To a method that reads one feature, PN and N are the same.
            noises = ("PN", "N") if method in ("mf_kf", "blend") else ("N",)
            for noise in noises if noisy else ("",):
                for covariances in ("adaptive", "fixed") if method.endswith("_kf") else ("–",):
                    yield Scenario(method, noise, covariances)


def _targets(recordings: Sequence[Mapping[str, Series]]) -> list[str]:
    """PEP and LVET, or failing both, the first feature that can be scored."""
    names = [name for sources in recordings for name in sources if scorable(sources[name])]
    return [name for name in PAPER_TARGETS if name in names] or names[:1]
