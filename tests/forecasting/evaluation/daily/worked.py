"""Replays small enough to score by hand."""

import numpy as np

from forecasting.evaluation.daily.replay import Answers, Replay


def answers(values, *, half_80=np.nan, half_95=np.nan, mean_sd=np.nan):
    values = np.array(values, dtype=float)
    columns = {"value": values}
    for percent, half in ((80, half_80), (95, half_95)):
        columns |= {f"lower_{percent}": values - half, f"upper_{percent}": values + half}
    return Answers(columns, np.full(len(values), mean_sd), np.zeros(len(values), dtype=bool))


def replay_of(owners, truth, *, past=100.0, nights=None, **methods):
    owners = np.array(owners)
    nights = np.arange(len(owners)) if nights is None else np.array(nights)
    past = np.zeros((len(owners), 32)) + past
    return Replay("systolic", owners, nights, past, np.array(truth, dtype=float), methods)
