"""Daily forecasts and similar histories from a frame of home readings."""

from collections.abc import Iterable, Iterator
from datetime import date, timedelta

import pandas as pd

from forecasting.methods.daily.batch import Context
from forecasting.methods.daily.calibration import Calibration
from forecasting.methods.daily.catalogue import METHODS
from forecasting.methods.daily.forecast import forecast_daily
from forecasting.methods.daily.history import History, MedicationChange
from forecasting.methods.daily.library import PatternLibrary, choose_lenders, lending_order
from forecasting.methods.daily.measures import MEASURES
from forecasting.methods.daily.precedents import is_precedent
from forecasting.methods.daily.results import COLUMNS, Cause, NoForecast, Outcome
from forecasting.methods.daily.settings import DailySettings
from forecasting.methods.daily.site import SiteLevel
from patients.arrays import Floats
from patients.instants import DAY_US, clock_time
from patients.measures import PRESSURES, TABLE
from patients.sittings import opens_sitting
from telehealth.frames import checks
from telehealth.frames.answers import Row, table

_SETTINGS = DailySettings()
# As many as a chunk of the night, so that memory does not grow with the frame.
_PATIENTS_AT_ONCE = 250
_Changes = dict[object, tuple[MedicationChange, ...]]


def forecast(
    readings: pd.DataFrame,
    *,
    as_of: date | str | None = None,
    measures: str | Iterable[str] | None = None,
    method: str | None = None,
    time_zone: str | None = None,
    medication_changes: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Forecast each patient's daily means for the days after `as_of`, with intervals.

    `readings` has the columns `patient`, `measured_at` and at least one measure, such as
    `systolic`. Nothing after `as_of` is used; it defaults to the day of the last reading.
    `medication_changes` has the columns `patient` and `day`.
    """
    method = method or next(iter(METHODS))
    checks.check_choice("daily method", method, METHODS)
    rows: list[Row] = []
    changes = _changes(medication_changes)
    for key, _, outcome in _outcomes(readings, as_of, measures, method, time_zone, changes):
        if isinstance(outcome, NoForecast):
            rows.append(key | {"reason": outcome.reason})
            continue
        columns = outcome.columns()
        for ahead, numbers in enumerate(zip(*columns.values(), strict=True), start=1):
            day = key["as_of"] + timedelta(ahead)
            rows.append(key | {"day": day} | dict(zip(columns, numbers, strict=True)))
    answer = table(rows, ["patient", "measure", "method", "as_of", "day", *COLUMNS])
    return answer.astype(dict.fromkeys(["as_of", "day"], "datetime64[us]"))


def similar_histories(
    readings: pd.DataFrame,
    *,
    as_of: date | str | None = None,
    measures: str | Iterable[str] | None = None,
    time_zone: str | None = None,
) -> pd.DataFrame:
    """Find the stretches of anyone's past that are most like each patient's last weeks.

    Takes what `forecast` takes. Of another patient's history, the result holds the shape alone.
    The nearest are always given; `alike` says which of them a site would show.
    """
    rows: list[Row] = []
    past_days = _SETTINGS.template_days
    for key, owner, outcome in _outcomes(readings, as_of, measures, "wmm", time_zone, {}):
        if isinstance(outcome, NoForecast):
            rows.append(key | {"reason": outcome.reason})
            continue
        for rank, found in enumerate(outcome.similar, start=1):
            shape = found.shape.round(1).tolist()
            row = key | {"rank": rank, "similarity": round(found.similarity, 3)}
            row |= {"own": found.owner == owner, "past": shape[:past_days]}
            row |= {"likeness": found.likeness, "alike": is_precedent(found.likeness)}
            if row["own"]:
                row["first_day"] = found.first_day
                row["last_day"] = found.first_day + timedelta(past_days - 1)
            rows.append(row | {"future": shape[past_days:]})
    about = ["patient", "measure", "as_of", "rank", "similarity", "own"]
    answer = table(rows, [*about, "first_day", "last_day", "past", "future", "likeness", "alike"])
    days = dict.fromkeys(["as_of", "first_day", "last_day"], "datetime64[us]")
    return answer.astype({"rank": "Int64", "own": "boolean", "alike": "boolean", **days})


def _outcomes(
    frame: pd.DataFrame,
    as_of: date | str | None,
    measures: str | Iterable[str] | None,
    method: str,
    time_zone: str | None,
    changes: _Changes,
) -> Iterator[tuple[Row, int, Outcome]]:
    """By patient and measure: the columns that name the answer, its owner, and the answer."""
    checks.require(frame, "patient", "measured_at", TABLE)
    wanted = checks.chosen("measure in the frame", measures, [m for m in TABLE if m in frame])
    readings, patients = _readings(frame, time_zone)
    if readings.empty:
        return
    night = _date(readings["day"].max()) if as_of is None else _given_date(as_of)
    if unknown := [patient for patient in changes if patient not in patients]:
        raise checks.InputError(f"{unknown[0]!r} has a medication change, but no readings.")
    by_owner: _Changes = {
        owner: changes.get(patient, ()) for owner, patient in enumerate(patients, start=1)
    }
    answers = {
        name: _answers(_histories(readings, name, by_owner), name, method, night) for name in wanted
    }
    for owner, patient in enumerate(patients, start=1):
        own = {name: each[owner] for name, each in answers.items() if owner in each}
        nothing = NoForecast(Cause.TOO_LITTLE_DATA, "Nothing has been measured yet.")
        for name, outcome in (own or {wanted[0]: nothing}).items():
            key = {"patient": patient, "measure": name, "method": method, "as_of": night}
            yield key, owner, outcome


def _readings(frame: pd.DataFrame, time_zone: str | None) -> tuple[pd.DataFrame, list[object]]:
    """As a new site stores them: patients numbered from 1, and equal readings kept once."""
    places, patients = checks.labels(frame["patient"])
    instants, clocks = checks.times(frame["measured_at"], time_zone)
    values = {name: _possible(frame[name]) for name in TABLE if name in frame}
    if set(PRESSURES) <= set(values):
        swapped = values["diastolic"] >= values["systolic"]
        checks.refuse(frame["diastolic"], swapped, "is not below systolic; they may be swapped")
    readings = pd.DataFrame({"owner": places + 1, "instant": instants, **values})
    readings = readings.assign(day=clocks // DAY_US)[~readings.duplicated()]
    return readings.dropna(how="all", subset=list(values)).sort_values(list(readings)), patients


def _possible(column: pd.Series) -> Floats:
    values, measure = checks.numbers(column).round(3), TABLE[column.name]
    lowest, highest = measure.possible
    why = f"is outside the possible {lowest}–{highest} {measure.unit}; correct it or leave it empty"
    checks.refuse(column, (values < lowest) | (values > highest), why)
    return values


def _changes(frame: pd.DataFrame | None) -> _Changes:
    if frame is None or (isinstance(frame, pd.DataFrame) and frame.empty):
        return {}
    checks.require(frame, "patient", "day")
    places, patients = checks.labels(frame["patient"])
    days = checks.times(frame["day"], None)[1] // DAY_US
    return {
        patient: tuple(MedicationChange(day, day) for day in map(_date, days[places == place]))
        for place, patient in enumerate(patients)
    }


def _histories(readings: pd.DataFrame, measure: str, changes: _Changes) -> dict[int, History]:
    histories = {}
    for owner, own in readings.dropna(subset=measure).groupby("owner"):
        opens = opens_sitting(own["day"].to_numpy(), own["instant"].to_numpy())
        by_day = own.assign(sittings=opens).groupby("day").agg({measure: "mean", "sittings": "sum"})
        days = by_day.reindex(range(by_day.index[0], by_day.index[-1] + 1))
        sittings = days["sittings"].fillna(0).to_numpy(int)
        first_day, means = _date(days.index[0]), days[measure].to_numpy()
        histories[owner] = History(owner, first_day, means, sittings, changes[owner])
    return histories


def _answers(
    histories: dict[int, History], measure: str, method: str, as_of: date
) -> dict[int, Outcome]:
    """What a site's first night answers, which has no earlier forecasts to learn from."""
    shuffled = [histories[owner] for owner in lending_order(histories)]
    library = PatternLibrary(choose_lenders(shuffled, as_of, _SETTINGS), as_of, _SETTINGS)
    site = SiteLevel.learn(shuffled, as_of, typical_noise=MEASURES[measure].typical_noise)
    context = Context(as_of, library, MEASURES[measure], _SETTINGS, Calibration(), site)
    everyone, outcomes = list(histories.values()), []
    for start in range(0, len(everyone), _PATIENTS_AT_ONCE):
        some = everyone[start : start + _PATIENTS_AT_ONCE]
        outcomes += forecast_daily(some, {method: METHODS[method]}, context)[method]
    return dict(zip(histories, outcomes, strict=True))


def _date(days_since_1970: int) -> date:
    return clock_time(days_since_1970 * DAY_US).date()


def _given_date(as_of: date | str) -> date:
    try:
        if isinstance(as_of, date):
            # A datetime is a date too, but cannot be compared with one.
            return date(as_of.year, as_of.month, as_of.day)
        return date.fromisoformat(as_of)
    except (TypeError, ValueError):
        raise checks.InputError(f"as_of {as_of!r} is not a date, as in 2026-03-15.") from None
