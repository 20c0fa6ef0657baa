"""This module scores the methods on clean, noisy and lost beats, as Table I of Yaldiz et al.

Q and R are the Kalman filter's process noise and measurement noise. The table's targets are the
pre-ejection period (PEP) and the left ventricular ejection time (LVET). Errors are always measured
against the clean values.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from forecasting.evaluation.beats.scoring import failed_beats, mean_and_sd, rmse, scorable
from forecasting.evaluation.findings import Table
from forecasting.methods.beats.catalogue import forecast
from forecasting.methods.beats.series import Series
from forecasting.methods.beats.settings import BeatSettings
from forecasting.methods.progress import Track, untracked

TITLE = "RMSE by scenario, as in Table I of Yaldiz et al."
NOISY_SHARE = 0.25
LOST_SHARE = 0.25
NOISE_MULTIPLES = (1, 3, 5)
MOVING_SD_BEATS = 30
PAPER_TARGETS = ("pep_ms", "lvet_ms")
# The features that the paper takes from the seismocardiogram.
CHEST_FEATURES = (*PAPER_TARGETS, "ptt_ms")
# In scaled units: weights that wander by 0.1 in a hundred beats, and a wholly noisy feature.
FIXED_Q, FIXED_R = 1e-4, 1.0
# Tuning chooses from these pairs of Q and R.
GRID = tuple((q, r) for q in (1e-6, 1e-5, FIXED_Q, 1e-3) for r in (0.1, FIXED_R))

# The paper's names for our methods. KF is a Kalman filter, on a single feature or on many.
_PAPER_NAMES = {"last": "Naive", "mean10": "RA", "sf_kf": "SF-KF", "mf_kf": "MF-KF"}


@dataclass(frozen=True)
class Scenario:
    """A Scenario is a row of the table: a method, a fault in the data, and a choice of Q and R."""

    method: str
    noise: str
    """Empty for none, "PN" for noise on some features, "N" for noise on all, "M" for lost beats."""
    covariances: str
    """How Q and R are chosen: "adaptive", "fixed" or "tuned", and "–" for other methods."""

    def labels(self) -> list[str]:
        """Return the row's first three cells."""
        name = f"{self.noise} {_PAPER_NAMES.get(self.method, self.method)}".strip()
        return [{"": "Clean", "M": "Missing"}.get(self.noise, "Noisy"), name, self.covariances]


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
    owners: Sequence[str] = (),
    track: Track = untracked,
) -> Table:
    """Return the table of errors by scenario.

    Given each recording's owner, it also has rows with Q and R tuned on the other people.
    """
    targets = _targets(recordings)
    random = np.random.default_rng(seed)
    rows = [
        (owners[number] if owners else "", *row)
        for number, clean in enumerate(track(recordings, "Adding noise"))
        for row in _scores(clean, targets, methods, settings, random)
    ]
    scores = pd.DataFrame(rows, columns=["owner", "scenario", "variant", "name", "rmse", "failed"])

    cells = []
    for scenario, own in scores.groupby("scenario", sort=False):
        if scenario.covariances == "tuned":
            if own["owner"].nunique() < 2:
                continue
            own = _tuned(own)
        by_target = (own.loc[own["name"] == name, "rmse"].tolist() for name in targets)
        figures = [cell for errors in by_target for cell in mean_and_sd(errors)]
        cells.append([*scenario.labels(), *figures, str(own["failed"].sum())])

    columns = [f"{name} {statistic}" for name in targets for statistic in ("mean", "SD")]
    return Table(
        title=TITLE,
        header=["Scenario", "Method", "Q and R", *columns, "Failed"],
        rows=cells,
        note=(
            "Mean and SD over recordings, against the clean values. Noise of σ, 3σ or 5σ strikes a "
            "quarter of the beats: in PN the targets and the seismocardiogram's features, in N "
            f"every feature (seed {seed}). In M a quarter of the beats are lost. Fixed is "
            f"Q = {FIXED_Q:g} I and R = {FIXED_R:g} I. Tuned is the best of {len(GRID)} such "
            "pairs on the other people, if there are any."
        ),
    )


def _scores(
    clean: Mapping[str, Series],
    targets: Sequence[str],
    methods: Sequence[str],
    settings: BeatSettings,
    random: np.random.Generator,
) -> Iterator[tuple[Scenario, int, str, float, int]]:
    """Yield one recording's RMSE and failures, by scenario, variant of Q and R, and target."""
    own = [name for name in targets if name in clean and scorable(clean[name])]
    noisy = {name: add_noise(clean[name], random) for name in sorted(clean)}
    partly = {name: noisy[name] for name in (*targets, *CHEST_FEATURES) if name in clean}
    if not own:
        return
    lost = random.random(len(clean[own[0]].values)) < LOST_SHARE
    thinned = {
        name: Series(np.where(lost & ~series.restarts, np.nan, series.values), series.restarts)
        for name, series in clean.items()
    }
    inputs = {"": clean, "PN": {**clean, **partly}, "N": noisy, "M": thinned}
    pairs: dict[str, Sequence[tuple[float | None, float | None]]] = {
        "adaptive": [(None, None)],
        "fixed": [(FIXED_Q, FIXED_R)],
        "tuned": GRID,
        "–": [(settings.process_noise, settings.measurement_noise)],
    }
    for scenario in _scenarios(methods):
        for variant, (q, r) in enumerate(pairs[scenario.covariances]):
            given = replace(settings, process_noise=q, measurement_noise=r)
            forecasts = forecast(scenario.method, inputs[scenario.noise], own, given)
            for name, values in forecasts.items():
                truth = clean[name]
                yield scenario, variant, name, rmse(truth, values), failed_beats(truth, values)


def _tuned(scores: pd.DataFrame) -> pd.DataFrame:
    """Return each owner's rows for the variant that did best on everybody else."""
    # A variant is a pair of Q and R. A missing error counts as huge, so that a failed one loses.
    totals = scores.fillna(1e100).groupby(["owner", "variant"])["rmse"].sum().unstack()
    best = {owner: totals.drop(owner).sum().idxmin() for owner in totals.index}
    return scores[scores["variant"] == scores["owner"].map(best)]


def _scenarios(methods: Sequence[str]) -> Iterator[Scenario]:
    """Yield the table's rows in the paper's order."""
    ordered = [name for name in _PAPER_NAMES if name in methods]
    ordered += [name for name in methods if name not in ordered]
    for faults in (("",), ("PN", "N"), ("M",)):
        for method in ordered:
            kinds = ("adaptive", "fixed", "tuned") if method.endswith("_kf") else ("–",)
            # To a method that reads one feature, PN and N are the same.
            noises = faults if method in ("mf_kf", "blend") else faults[-1:]
            for noise in noises:
                yield from (Scenario(method, noise, covariances) for covariances in kinds)


def _targets(recordings: Sequence[Mapping[str, Series]]) -> list[str]:
    """Return PEP and LVET or, failing both, the first feature that can be scored."""
    names = [name for sources in recordings for name in sources if scorable(sources[name])]
    return [name for name in PAPER_TARGETS if name in names] or names[:1]
