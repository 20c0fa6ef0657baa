"""Replay recordings one beat ahead, through the same code as the night, and compare methods."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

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

Prediction = tuple[str, str, str, str, float, float, float | None, float | None]
"""patient, recording, measure, method, seconds, value, lower_95, upper_95"""


@dataclass(frozen=True)
class Replay:
    recording: BeatRecording
    truth: Mapping[str, Series]
    analyses: Mapping[str, BeatAnalysis]
    """By method."""


@dataclass(frozen=True)
class BeatBacktest:
    tables: list[Table]
    replays: Sequence[Replay]

    def predictions(self) -> Iterator[Prediction]:
        """Every forecast made, whether or not its beat was scored."""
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
) -> BeatBacktest:
    methods = list(dict.fromkeys(methods or METHODS))
    replays = [_replay(recording, methods, settings) for recording in recordings]
    measures = dict.fromkeys(
        name for replay in replays for name, series in replay.truth.items() if scorable(series)
    )
    if not measures:
        raise NotEnoughDataError(
            f"The back-test needs a beat recording with more than {FEWEST_BEATS} usable beats."
        )
    accuracy = Table(
        title="One beat ahead",
        header=["Feature", "Method", "Recordings", "RMSE", "SD", "To last", "In 95%", "Failed"],
        rows=[_accuracy(replays, measure, method) for measure in measures for method in methods],
        note=(
            f"Mean and SD over the recordings with more than {FEWEST_BEATS} usable beats, after "
            f"the first {WARM_UP_BEATS}, in each feature's unit. “To last” is the ratio to the "
            "last value's RMSE. “Failed” counts beats left without a forecast."
        ),
    )
    scenarios = scenario_table([replay.truth for replay in replays], methods, settings, seed=seed)
    deviations = Table(
        title=f"Samples set aside, and deviations found by {methods[0]}",
        header=["Feature", "Recordings", "Beats", "Set aside", "Deviations", "In recordings"],
        rows=[_deviations(replays, measure, methods[0]) for measure in measures],
    )
    return BeatBacktest([accuracy, scenarios, deviations], replays)


def _replay(recording: BeatRecording, methods: Sequence[str], settings: BeatSettings) -> Replay:
    samples = recording.seconds, recording.features
    truth, _ = screen_all(*samples, settings)
    analyses = {name: analyse(*samples, method=name, settings=settings) for name in methods}
    return Replay(recording, truth, analyses)


def _accuracy(replays: Sequence[Replay], measure: str, method: str) -> list[str]:
    errors, references, covered, failed = [], [], [], 0
    for replay in replays:
        truth = replay.truth.get(measure)
        if truth is None or not scorable(truth):
            continue
        feature = replay.analyses[method].features[measure]
        errors.append(rmse(truth, feature.value))
        references.append(rmse(truth, truth.last))
        inside = (feature.lower_95 <= truth.values) & (truth.values <= feature.upper_95)
        covered.append(inside[scored_beats(truth)].mean())
        failed += failed_beats(truth, feature.value)
    return [
        measure,
        method,
        str(len(errors)),
        *mean_and_sd(errors),
        figure(sum(errors) / sum(references) if any(references) else math.nan, ".3f"),
        figure(float(np.mean(covered)), ".1%"),
        str(failed),
    ]


def _deviations(replays: Sequence[Replay], measure: str, method: str) -> list[str]:
    analyses = [replay.analyses[method] for replay in replays if measure in replay.truth]
    features = [analysis.features[measure] for analysis in analyses]
    found = [sum(d.feature == measure for d in analysis.deviations) for analysis in analyses]
    counts = (
        len(analyses),
        sum(len(feature.kept) for feature in features),
        sum(feature.set_aside.total for feature in features),
        sum(found),
        np.count_nonzero(found),
    )
    return [measure, *map(str, counts)]
