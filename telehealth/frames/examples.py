"""This module makes synthetic frames on which to try the public functions."""

from datetime import date

import pandas as pd

from forecasting.methods.beats.synthetic import synthetic_recording
from forecasting.methods.core_temperature.synthetic import synthetic_cohort
from patients.measures import TEMPERATURE
from telehealth.demo.cohort import synthetic_rows
from telehealth.frames import checks


def example_data(kind: str = "readings") -> pd.DataFrame:
    """Return a synthetic frame of `"readings"`, `"core_temperature"` or `"beats"`.

    It is the same at every call. It shows how the functions are used, and says nothing of how
    well they do on real people.
    """
    makers = {"readings": _readings, "core_temperature": _core_temperature, "beats": _beats}
    checks.check_choice("kind of example data", kind, makers)
    return makers[kind]()


def _readings() -> pd.DataFrame:
    """Return half a year of home readings of 40 patients."""
    measures = ("systolic", "diastolic", "pulse", "weight_kg")
    rows = []
    for row in synthetic_rows(patients=40, days=180, last_day=date(2026, 3, 15), seed=1):
        values = {name: getattr(row.values, name) for name in measures}
        rows.append({"patient": row.patient, "measured_at": row.measured_at, **values})
    return pd.DataFrame(rows)


def _core_temperature() -> pd.DataFrame:
    """Return a shift of six hours for each of six workers, some of whom get too hot."""
    shifts = []
    for each in synthetic_cohort(seed=1, people=6, minutes=360):
        whose = {"patient": each.patient, "recording": each.name}
        samples = {"seconds": each.seconds, TEMPERATURE: each.temperatures_c}
        shifts.append(pd.DataFrame({**whose, **samples}))
    return pd.concat(shifts, ignore_index=True)


def _beats() -> pd.DataFrame:
    """Return 900 beats of each of three people. The first has a spell of erratic PEP."""
    recordings = []
    for person, erratic_from in enumerate([500, None, None]):
        seconds, features = synthetic_recording(seed=person, deviation_at_beat=erratic_from)
        whose = {"patient": f"synthetic-{person}", "recording": "rest"}
        recordings.append(pd.DataFrame({**whose, "seconds": seconds, **features}))
    return pd.concat(recordings, ignore_index=True)
