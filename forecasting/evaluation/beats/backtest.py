"""This module compares the beat-by-beat methods, by replaying recordings one beat ahead.

It runs the same code as the nightly analysis. Its three tables give each method's root mean square
error (RMSE), the same with noisy and lost beats, and the samples set aside and deviations found.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from forecasting.evaluation.beats.scenarios import scenario_table
from forecasting.evaluation.beats.scoring import (
    FEWEST_BEATS,
    WARM_UP_BEATS,
    BeatRecording,
    failed_beats,
    figure,
    mean_and_sd,
    rmse,
    scorable,
    scored_beats,
)
from forecasting.evaluation.findings import NotEnoughDataError, Table
from forecasting.methods.beats.analysis import BeatAnalysis, analyse, screen_all
from forecasting.methods.beats.catalogue import METHODS
from forecasting.methods.beats.series import Series
from forecasting.methods.beats.settings import DEFAULT_SETTINGS, BeatSettings
from forecasting.methods.progress import Track, untracked

Prediction = tuple[str, str, str, str, float, float, float | None, float | None]
"""A Prediction has patient, recording, measure, method, seconds, value, lower_95, upper_95"""
_KEY = ["feature", "method"]


@dataclass(frozen=True)
class Replay:
    """A Replay is one recording with its usable samples and each method's forecasts."""

    recording: BeatRecording
    truth: Mapping[str, Series]
    analyses: Mapping[str, BeatAnalysis]
    """By method."""


@dataclass(frozen=True)
class BeatBacktest:
    """A BeatBacktest holds the report's tables and the replays behind them."""

    tables: list[Table]
    replays: Sequence[Replay]

    def predictions(self) -> Iterator[Prediction]:
        """Yield every forecast made, whether or not its beat was scored."""
        for replay in self.replays:
            recording = replay.recording
            for method, analysis in replay.analyses.items():
                for measure, feature in analysis.features.items():
                    key = recording.patient, recording.name, measure, method
                    columns = recording.seconds, feature.value, feature.lower_95, feature.upper_95
                    rows = np.column_stack(columns)[~np.isnan(feature.value)]
                    for seconds, value, lower, upper in rows.tolist():
                        bounds = (None, None) if math.isnan(lower) else (lower, upper)
                        yield *key, seconds, value, *bounds


def backtest_beats(
    recordings: Sequence[BeatRecording],
    *,
    methods: Sequence[str] | None = None,
    settings: BeatSettings = DEFAULT_SETTINGS,
    seed: int = 0,
    track: Track = untracked,
) -> BeatBacktest:
    """Score the methods, by default all of them. `seed` chooses the noise of the scenarios.

    Raise NotEnoughDataError if no recording is long enough.
    """
    methods = list(dict.fromkeys(methods or METHODS))
    replays = [_replay(each, methods, settings) for each in track(recordings, "Replaying")]
    scores = pd.DataFrame(row for replay in replays for row in _scores(replay))
    if scores.empty:
        raise NotEnoughDataError(
            f"The back-test needs a beat recording with more than {FEWEST_BEATS} usable beats."
        )
    accuracy = Table(
        title="One beat ahead",
        header=["Feature", "Method", "Recordings", "RMSE", "SD", "To last", "In 95%", "Failed"],
        rows=[[*key, *_accuracy(own)] for key, own in scores.groupby(_KEY, sort=False)],
        note=(
            f"Mean and SD over the recordings with more than {FEWEST_BEATS} usable beats, after "
            f"the first {WARM_UP_BEATS}, in each feature's unit. “To last” is the ratio to the "
            "last value's RMSE. “Failed” counts beats left without a forecast."
        ),
    )
    truths, owners = [each.truth for each in replays], [each.patient for each in recordings]
    scenarios = scenario_table(truths, methods, settings, seed=seed, owners=owners, track=track)
    counts = pd.DataFrame(row for replay in replays for row in _counts(replay.analyses[methods[0]]))
    totals = counts.groupby("Feature").sum().loc[scores["feature"].unique()].reset_index()
    title = f"Samples set aside, and deviations found by {methods[0]}"
    deviations = Table(title, list(totals), totals.astype(str).to_numpy().tolist())
    return BeatBacktest([accuracy, scenarios, deviations], replays)


def _replay(recording: BeatRecording, methods: Sequence[str], settings: BeatSettings) -> Replay:
    samples = recording.seconds, recording.features
    truth, _ = screen_all(*samples, settings)
    analyses = {name: analyse(*samples, method=name, settings=settings) for name in methods}
    return Replay(recording, truth, analyses)


def _scores(replay: Replay) -> Iterator[dict[str, object]]:
    """Yield one recording's figures, for each method and each feature that is long enough."""
    for measure, truth in replay.truth.items():
        if not scorable(truth):
            continue
        for method, analysis in replay.analyses.items():
            feature = analysis.features[measure]
            inside = (feature.lower_95 <= truth.values) & (truth.values <= feature.upper_95)
            yield {
                "feature": measure,
                "method": method,
                "rmse": rmse(truth, feature.value),
                "last_rmse": rmse(truth, truth.last),
                "covered": inside[scored_beats(truth)].mean(),
                "failed": failed_beats(truth, feature.value),
            }


def _accuracy(scores: pd.DataFrame) -> list[str]:
    """Return the table's cells for one feature and method."""
    total = scores.sum(numeric_only=True, skipna=False)
    return [
        str(len(scores)),
        *mean_and_sd(scores["rmse"].tolist()),
        figure(total["rmse"] / (total["last_rmse"] or math.nan), ".3f"),
        figure(scores["covered"].mean(), ".1%"),
        figure(total["failed"], ".0f"),
    ]


def _counts(analysis: BeatAnalysis) -> Iterator[dict[str, object]]:
    """Yield each feature's counts of beats, samples set aside and deviations."""
    for name, feature in analysis.features.items():
        found = sum(deviation.feature == name for deviation in analysis.deviations)
        beats = {"Recordings": 1, "Beats": len(feature.kept), "Set aside": feature.set_aside.total}
        yield {"Feature": name, **beats, "Deviations": found, "In recordings": int(found > 0)}
