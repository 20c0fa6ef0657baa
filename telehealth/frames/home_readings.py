"""Daily forecasts, similar histories and precedents from a frame of home readings.

`wmm` is the wavelet method of Rocha et al. It takes a patient's last days (the "template"), finds
the most similar stretches of history (the "patterns"), and forecasts from what followed them. An
"owner" is a patient's number in the Cohort, and the "night" is the last day whose readings are
used.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from numbers import Integral
from typing import TYPE_CHECKING

import pandas as pd

from forecasting.methods.daily.batch import Batch, Context
from forecasting.methods.daily.catalogue import METHODS, Method
from forecasting.methods.daily.forecast import forecast_daily
from forecasting.methods.daily.precedents import is_precedent, precedent_shape
from forecasting.methods.daily.results import COLUMNS, FORECAST_COLUMNS, Cause, NoForecast, Outcome
from forecasting.methods.daily.rivals import RIVALS, uninstalled_rivals
from forecasting.methods.daily.settings import DailySettings
from similarity.index import NOT_FOUND
from telehealth.frames import checks
from telehealth.frames.answers import Row, table
from telehealth.frames.daily_series import Cohort, read_cohort

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# This many are forecast together, so that memory does not grow with the frame.
_PATIENTS_AT_ONCE = 250
# These are the lowest and highest values of the paper's settings that a caller may choose.
_RANGES = {
    "template_days": (4, 365),
    "horizon_days": (1, 90),
    "patterns": (1, 100),
    "levels": (1, 9),
}


def forecast(
    readings: pd.DataFrame,
    *,
    as_of: date | str | None = None,
    measures: str | Iterable[str] | None = None,
    method: str | None = None,
    time_zone: str | None = None,
    medication_changes: pd.DataFrame | None = None,
    template_days: int | None = None,
    horizon_days: int | None = None,
    patterns: int | None = None,
    levels: int | None = None,
) -> pd.DataFrame:
    """Forecast each patient's daily means for the days after `as_of`, with intervals.

    `readings` has the columns `patient`, `measured_at` and at least one measure, such as
    `systolic`. `measures` may also name any other column of numbers. Nothing after `as_of` is used,
    and it defaults to the day of the last reading. `medication_changes` has the columns `patient`
    and `day`. The last four are N, P, M and L of Rocha et al., by default 32, 8, 5 and 5.
    """
    method = method or next(iter(METHODS))
    settings = _settings(template_days, horizon_days, patterns, levels)
    methods = daily_methods([method])
    cohort = read_cohort(readings, measures, time_zone, medication_changes)
    rows: list[Row] = []
    for answer in _answers(cohort, as_of, methods[method], settings):
        key = answer.key | {"method": method}
        if isinstance(answer.outcome, NoForecast):
            rows.append(key | {"reason": answer.outcome.reason})
            continue
        columns = answer.outcome.columns(answer.decimals)
        for ahead, numbers in enumerate(zip(*columns.values(), strict=True), start=1):
            day = key["as_of"] + timedelta(ahead)
            rows.append(key | {"day": day} | dict(zip(columns, numbers, strict=True)))
    result = table(rows, FORECAST_COLUMNS)
    dates = dict.fromkeys(["as_of", "day"], "datetime64[us]")
    return result.astype(dates | dict.fromkeys(COLUMNS, "float64"))


def similar_histories(
    readings: pd.DataFrame,
    *,
    as_of: date | str | None = None,
    measures: str | Iterable[str] | None = None,
    time_zone: str | None = None,
    template_days: int | None = None,
    horizon_days: int | None = None,
    patterns: int | None = None,
) -> pd.DataFrame:
    """Find the patterns that `wmm` forecasts from: the past most like each patient's last weeks.

    The arguments are those of `forecast`. Of another patient's history, the result holds the shape
    alone. The nearest are always given, and `alike` says which are really alike day by day.
    """
    settings = _settings(template_days, horizon_days, patterns)
    cohort = read_cohort(readings, measures, time_zone)
    rows: list[Row] = []
    for answer in _answers(cohort, as_of, METHODS["wmm"], settings):
        if isinstance(answer.outcome, NoForecast):
            rows.append(answer.key | {"reason": answer.outcome.reason})
            continue
        for rank, found in enumerate(answer.outcome.similar, start=1):
            shape = found.shape.round(answer.decimals - 1).tolist()
            row = answer.key | {"rank": rank, "similarity": round(found.similarity, 3)}
            row |= {"likeness": found.likeness, "alike": is_precedent(found.likeness)}
            is_own = found.owner == answer.owner
            rows.append(row | _history_cells(shape, found.first_day, is_own, settings))
    result = _histories_table(rows, "similarity", ["likeness", "alike"])
    return result.astype({"alike": "boolean"})


def precedents(
    readings: pd.DataFrame,
    *,
    as_of: date | str | None = None,
    measures: str | Iterable[str] | None = None,
    time_zone: str | None = None,
) -> pd.DataFrame:
    """Find the precedents that a site shows: past weeks whose trend was like each patient's.

    The arguments are those of `forecast`. `difference` is how far a trend is from the patient's, in
    the measure's unit, and `future` is what followed for up to four weeks.
    """
    settings, cohort = DailySettings(), read_cohort(readings, measures, time_zone)
    histories = {(name, each.owner): each for name, own in cohort.histories.items() for each in own}
    rows: list[Row] = []
    for answer in _answers(cohort, as_of, METHODS["wmm"], settings):
        if isinstance(answer.outcome, NoForecast):
            rows.append(answer.key | {"reason": answer.outcome.reason})
            continue
        found = answer.outcome.precedents
        if found is None or found.owners[0] == NOT_FOUND:
            rows.append(answer.key | {"reason": "No history has a like trend."})
            continue
        for place, owner in enumerate(found.owners[found.owners != NOT_FOUND].tolist()):
            source = histories[answer.key["measure"], owner]
            first_day = date.fromordinal(found.first_days[place])
            start, future_days = (first_day - source.first_day).days, found.future_days[place]
            lengths = settings.template_days, settings.horizon_days, future_days
            shape = precedent_shape(source.means, start, *lengths, decimals=answer.decimals - 1)
            row = answer.key | {"rank": place + 1, "difference": found.differences[place]}
            rows.append(row | _history_cells(shape, first_day, owner == answer.owner, settings))
    return _histories_table(rows, "difference", [])


def draw_wavelet_method(
    readings: pd.DataFrame,
    *,
    patient: object = None,
    measure: str | None = None,
    as_of: date | str | None = None,
    time_zone: str | None = None,
    template_days: int | None = None,
    horizon_days: int | None = None,
    patterns: int | None = None,
    levels: int | None = None,
) -> "Figure":
    """Draw one forecast of `wmm`: the template, its patterns, their levels and the forecast.

    By default it is that of the first measure, for the first patient who has one. The other
    arguments are those of `forecast`.
    """
    from forecasting.evaluation.daily.wavelet_figure import wavelet_figure

    settings = _settings(template_days, horizon_days, patterns, levels)
    cohort = read_cohort(readings, measure, time_zone)
    measure, histories = next(iter(cohort.histories.items()))
    context = Context.learn(histories, measure, _night(cohort, as_of), settings)
    if patient is not None:
        histories = [each for each in histories if cohort.patients[each.owner] == patient]
    if not histories:
        who = "Nobody has a" if patient is None else f"{patient!r} has no"
        raise checks.InputError(f"{who} reading of {measure}.")
    reasons = []
    for history in histories:
        (outcome,) = forecast_daily([history], {"wmm": METHODS["wmm"]}, context)["wmm"]
        if not isinstance(outcome, NoForecast):
            return wavelet_figure(Batch([history], context), measure)
        reasons.append(f"{cohort.patients[history.owner]}, {measure}: {outcome.reason}")
    raise checks.TooLittleDataError(f"There is no forecast to draw. {reasons[0]}")


def daily_methods(names: str | Iterable[str] | None) -> dict[str, Method]:
    """Return the daily methods of these names. By default, return all that are installed."""
    known, missing = METHODS | RIVALS, uninstalled_rivals()
    if not names:
        return {name: method for name, method in known.items() if name not in missing}
    chosen = checks.chosen("daily method", names, known)
    for name in chosen:
        if name in missing:
            raise checks.InputError(
                f"{name} cannot run until the `comparisons` extra is installed."
            )
    return {name: known[name] for name in chosen}


def whole_number(name: str, value: object, lowest: int, highest: int) -> int:
    """Return an argument as an int, or raise an `InputError` that says what it may be."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not lowest <= int(value) <= highest
    ):
        raise checks.InputError(
            f"{name} must be a whole number from {lowest} to {highest}, not {value!r}."
        )
    return int(value)


@dataclass(frozen=True)
class _Answer:
    """An _Answer is one method's outcome for one patient and measure."""

    key: Row
    """The cells that name it: `patient`, `measure` and `as_of`."""
    owner: int
    outcome: Outcome
    decimals: int


def _settings(*values: int | None) -> DailySettings:
    """Return the settings with the paper's N, P, M and L, as far as they are given."""
    given = {
        name: whole_number(name, value, *_RANGES[name])
        for name, value in zip(_RANGES, values, strict=False)
        if value is not None
    }
    return DailySettings.of_paper(**given)


def _answers(
    cohort: Cohort, as_of: date | str | None, method: Method, settings: DailySettings
) -> Iterator[_Answer]:
    """Yield what a site's first night would answer, by patient and then by measure."""
    night = _night(cohort, as_of)
    outcomes: dict[int, dict[str, Outcome]] = {owner: {} for owner in cohort.patients}
    decimals = {}
    for measure, histories in cohort.histories.items():
        context = Context.learn(histories, measure, night, settings)
        decimals[measure] = context.measure.decimals
        for start in range(0, len(histories), _PATIENTS_AT_ONCE):
            some = histories[start : start + _PATIENTS_AT_ONCE]
            made = forecast_daily(some, {"chosen": method}, context)["chosen"]
            for history, outcome in zip(some, made, strict=True):
                outcomes[history.owner][measure] = outcome

    nothing = NoForecast(Cause.TOO_LITTLE_DATA, "Nothing has been measured yet.")
    for owner, patient in cohort.patients.items():
        # A patient with no value at all still gets one row, which says so.
        own = outcomes[owner] or {next(iter(cohort.histories)): nothing}
        for measure, outcome in own.items():
            key = {"patient": patient, "measure": measure, "as_of": night}
            yield _Answer(key, owner, outcome, decimals[measure])


def _history_cells(
    shape: list[float], first_day: date, is_own: bool, settings: DailySettings
) -> Row:
    """Return the cells that show a history. Only a patient's own history gets its dates."""
    past_days = settings.template_days
    cells: Row = {"own": is_own, "past": shape[:past_days], "future": shape[past_days:]}
    if is_own:
        cells |= {"first_day": first_day, "last_day": first_day + timedelta(past_days - 1)}
    return cells


def _histories_table(rows: list[Row], nearness: str, last_columns: list[str]) -> pd.DataFrame:
    about = ["patient", "measure", "as_of", "rank", nearness, "own"]
    result = table(rows, [*about, "first_day", "last_day", "past", "future", *last_columns])
    days = dict.fromkeys(["as_of", "first_day", "last_day"], "datetime64[us]")
    return result.astype({"rank": "Int64", "own": "boolean", **days})


def _night(cohort: Cohort, as_of: date | str | None) -> date:
    if as_of is None:
        return cohort.last_day
    try:
        if isinstance(as_of, date):
            # A datetime is a date too, but cannot be compared with one.
            return date(as_of.year, as_of.month, as_of.day)
        return date.fromisoformat(as_of)
    except (TypeError, ValueError):
        raise checks.InputError(f"as_of {as_of!r} is not a date, as in 2026-03-15.") from None
