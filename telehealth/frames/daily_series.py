"""Turn a frame of home readings into the daily histories that a new site would store.

A History holds one patient's daily means of one measure, oldest first, with NaN for a day without
readings. It also counts each day's "sittings", which are groups of readings taken close together.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import pandas as pd

from forecasting.methods.daily.history import History, MedicationChange
from patients.arrays import Floats
from patients.instants import DAY_US, clock_time
from patients.measures import PRESSURES, TABLE
from patients.sittings import opens_sitting
from telehealth.frames import checks

_Changes = dict[object, tuple[MedicationChange, ...]]


@dataclass(frozen=True)
class Cohort:
    """A Cohort holds a frame's daily means. A patient's number is their history's `owner`."""

    patients: dict[int, object]
    """The labels in the frame's `patient` column, by number."""
    histories: dict[str, list[History]]
    """By measure, the history of each patient who has a value of it."""
    last_day: date


def read_cohort(
    frame: pd.DataFrame,
    measures: str | Iterable[str] | None,
    time_zone: str | None,
    medication_changes: pd.DataFrame | None = None,
) -> Cohort:
    """Read `measures`, which may be any columns of numbers. By default, read the known measures."""
    wanted = _wanted_columns(frame, measures)
    places, labels = checks.labels(frame["patient"])
    instants, clocks = checks.times(frame["measured_at"], time_zone)
    values = _checked_values(frame, wanted)
    # The two levels of headers keep a caller's column apart from ours, whatever it is called.
    when = pd.DataFrame({"owner": places + 1, "instant": instants, "day": clocks // DAY_US})
    readings = pd.concat({"when": when, "value": pd.DataFrame(values)}, axis="columns")
    # As on a site, a reading that is given twice counts once.
    readings = readings[~readings.drop(columns=[("when", "day")]).duplicated()]
    readings = readings[readings["value"].notna().any(axis="columns")].sort_values(list(readings))
    if readings.empty:
        raise checks.TooLittleDataError("Nothing was measured: every value is empty.")

    changes = _changes(medication_changes)
    unknown = [patient for patient in changes if patient not in labels]
    if unknown:
        raise checks.InputError(f"{unknown[0]!r} has a medication change, but no readings.")
    patients = dict(enumerate(labels, start=1))
    histories = {}
    for name in wanted:
        measured = readings["when"].assign(value=readings["value", name]).dropna(subset="value")
        histories[name] = [
            _history(owner, own, changes.get(patients[owner], ()))
            for owner, own in measured.groupby("owner")
        ]
    return Cohort(patients, histories, _date(readings["when", "day"].max()))


def _wanted_columns(frame: pd.DataFrame, measures: str | Iterable[str] | None) -> list[str]:
    checks.require(frame, "patient", "measured_at", *([] if measures else [TABLE]))
    if not measures:
        return [name for name in TABLE if name in frame]
    others = [name for name in frame if name not in ("patient", "measured_at")]
    named = [name for name in others if isinstance(name, str)]
    return checks.chosen("measure in the frame", measures, named)


def _checked_values(frame: pd.DataFrame, wanted: list[str]) -> dict[str, Floats]:
    """Return the numbers of the known measures and of the wanted columns, by name."""
    values = {name: _possible(frame[name]) for name in TABLE if name in frame}
    if set(PRESSURES) <= set(values):
        swapped = values["diastolic"] >= values["systolic"]
        checks.refuse(frame["diastolic"], swapped, "is not below systolic; they may be swapped")
    return values | {name: checks.numbers(frame[name]) for name in wanted if name not in TABLE}


def _possible(column: pd.Series) -> Floats:
    values, measure = checks.numbers(column).round(3), TABLE[column.name]
    lowest, highest = measure.possible
    why = f"is outside the possible {lowest}–{highest} {measure.unit}; correct it or leave it empty"
    checks.refuse(column, (values < lowest) | (values > highest), why)
    return values


def _changes(frame: pd.DataFrame | None) -> _Changes:
    """Return the changes of medication by patient. Each counts as known on its own day."""
    if frame is None or (isinstance(frame, pd.DataFrame) and frame.empty):
        return {}
    checks.require(frame, "patient", "day")
    places, patients = checks.labels(frame["patient"])
    days = checks.times(frame["day"], None)[1] // DAY_US
    return {
        patient: tuple(MedicationChange(day, day) for day in map(_date, days[places == place]))
        for place, patient in enumerate(patients)
    }


def _history(owner: int, readings: pd.DataFrame, changes: tuple[MedicationChange, ...]) -> History:
    """Average one patient's readings by day. They are in order, as `instant`, `day` and `value`."""
    opens = opens_sitting(readings["day"].to_numpy(), readings["instant"].to_numpy())
    by_day = (
        readings.assign(sittings=opens).groupby("day").agg({"value": "mean", "sittings": "sum"})
    )
    days = by_day.reindex(range(by_day.index[0], by_day.index[-1] + 1))
    sittings = days["sittings"].fillna(0).to_numpy(int)
    return History(owner, _date(days.index[0]), days["value"].to_numpy(), sittings, changes)


def _date(days_since_1970: int) -> date:
    return clock_time(days_since_1970 * DAY_US).date()
