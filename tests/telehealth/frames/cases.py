"""Small frames, and how to read what they give."""

import io
from datetime import timedelta

import numpy as np
import pandas as pd

from forecasting.methods.beats import synthetic as beats
from forecasting.methods.core_temperature import synthetic as core
from tests.clinic import AS_OF, command, noisy


def month(patient="ada", days=30):
    times = pd.date_range(end=pd.Timestamp(AS_OF) + timedelta(hours=8), periods=days)
    return pd.DataFrame({"patient": patient, "measured_at": times, "systolic": noisy(days, seed=1)})


def shift(patient="ada", *, overheats=True):
    made = core.synthetic_recording(seed=1, overheats=overheats)
    columns = {"seconds": made.seconds, "core_temp_c": made.temperatures_c}
    return pd.DataFrame({"patient": patient, "recording": "shift", **columns})


def rest(patient="ada"):
    seconds, features = beats.synthetic_recording(features=2, beats=650, deviation_at_beat=500)
    return pd.DataFrame({"patient": patient, "recording": "rest", "seconds": seconds, **features})


def with_cell(frame, row, column, value):
    changed = frame.astype({column: object})
    changed.loc[row, column] = value
    return changed


def imported(what, frame, folder, *options):
    frame.to_csv(folder / "frame.csv", index=False)
    status, _, errors = command(what, folder / "frame.csv", "--team", "north", *options)
    assert status == 0, errors


def read_csv(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def records(frame):
    return frame.astype(object).replace({np.nan: None, pd.NaT: None}).to_dict("records")
