"""How a site that has trained nothing forecasts and warns of heat.

    python -m benchmarks.heat [FILE...]

Scores synthetic shifts, then each CSV file of `patient,recording,seconds,core_temp_c`.
"""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from forecasting.evaluation.core.accuracy import accuracy_table, errors_of
from forecasting.evaluation.core.held_out import HeldOut
from forecasting.evaluation.core.warnings_given import outcomes
from forecasting.methods.core_temperature.model import built_in_model
from forecasting.methods.core_temperature.recording import CoreRecording
from forecasting.methods.core_temperature.rules import Rule
from forecasting.methods.core_temperature.synthetic import synthetic_shift
from forecasting.methods.core_temperature.trace import Trace

MINUTES = 20
CHOICES = (("damped", Rule.APPROACH), ("direct", Rule.MODEL_INTERVAL))
# None of these was seen while the default was designed.
SEEDS = range(1000, 1100)


def cohorts(files: Sequence[str]) -> Iterator[tuple[str, list[CoreRecording]]]:
    for work, step_s in (("light", 15), ("hard", 1), ("hard", 60), ("hard", 300)):
        shifts = (
            synthetic_shift(seed=seed, is_light=work == "light", step_seconds=step_s)
            for seed in SEEDS
        )
        yield f"synthetic {work} work, every {step_s} s", [shift for shift, _ in shifts]
    for file in files:
        recordings = [
            CoreRecording(*key, own["seconds"].to_numpy(float), own["core_temp_c"].to_numpy(float))
            for key, own in pd.read_csv(file).groupby(["patient", "recording"])
        ]
        yield Path(file).name, recordings


def scores(recordings: Sequence[CoreRecording], method: str, rule: Rule) -> dict[str, object]:
    model, traces = built_in_model(), [Trace.of(each) for each in recordings]
    sprts = {method: model.sprt(method, MINUTES)}
    everybody = [HeldOut("", [each.name for each in recordings], traces, model.forecasters, sprts)]
    found = outcomes(everybody, method, rule, MINUTES)
    errors = np.abs([errors_of(everybody, each, MINUTES) for each in (method, "last")])
    own, last = errors[:, np.isfinite(errors[0])].mean(axis=1)
    accuracy = accuracy_table(everybody, [method], MINUTES)
    return {
        **found.mean().round(2),
        "crossings": found["early"].count(),
        "calm": found["false"].count(),
        "MAE to last": round(own / last, 3),
        "95% cover": accuracy.rows[0][accuracy.header.index("95% cover")],
    }


if __name__ == "__main__":
    rows = [
        {"data": name, "method": method, "rule": rule} | scores(recordings, method, rule)
        for name, recordings in cohorts(sys.argv[1:])
        for method, rule in CHOICES
    ]
    print(pd.DataFrame(rows).to_string(index=False))
