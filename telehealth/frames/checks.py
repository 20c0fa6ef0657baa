"""Read a caller's columns as arrays, or raise an error that names the row and the cause."""

import re
from collections.abc import Collection, Iterable, Sequence
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from patients.arrays import Floats, Integers, Mask
from patients.formats.blocks import split_iso_moments
from patients.formats.times.parsing import parse_time
from patients.instants import NO_OFFSET, clock_offsets, split_moment
from patients.refusals import RowError, quoted

_ADVICE_ON_ORDER = re.compile(r"give --date-order.*")
_ADVICE_IN_PYTHON = "write dates as in 2026-03-15, or convert the column with pandas.to_datetime"


class InputError(ValueError):
    """A frame or an argument cannot be used. The message says where and why."""


class TooLittleDataError(InputError):
    """The frame is sound, but too short for any answer."""


def require(frame: pd.DataFrame, *wanted: str | Collection[str]) -> None:
    """Check that the frame has rows and the `wanted` columns. Of a collection, one is enough."""
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"Expected a pandas DataFrame, not {type(frame).__name__}.")
    if frame.columns.has_duplicates:
        raise InputError(f"Two columns are called {frame.columns[frame.columns.duplicated()][0]}.")
    for each in wanted:
        names = [each] if isinstance(each, str) else each
        if not set(names) & set(frame.columns):
            found = ", ".join(map(str, frame.columns)) or "none"
            raise InputError(f"The frame needs a column {' or '.join(names)}; it has {found}.")
    if frame.empty:
        raise TooLittleDataError("The frame has no rows.")


def check_choice(kind: str, name: object, known: Collection[str]) -> None:
    if name not in known:
        raise InputError(f"No {kind} is called {name!r}; there are {', '.join(known)}.")


def chosen(kind: str, names: str | Iterable[str] | None, known: Collection[str]) -> list[str]:
    """Return the checked names as a list. The caller may give one, several, or none for all."""
    listed = [names] if isinstance(names, str) else list(dict.fromkeys(names or known))
    for name in listed:
        check_choice(kind, name, known)
    return listed


def refuse(column: pd.Series, bad: Mask | pd.Series, why: str) -> None:
    """Raise for the first bad row, named by its label in the frame's index."""
    places = np.flatnonzero(bad)
    if len(places):
        value, more = column.iloc[places[0]], len(places) - 1
        shown = "" if pd.isna(value) else f" {quoted(str(value))}"
        others = f" ({more:,} more like it)" if more else ""
        raise InputError(f"Row {column.index[places[0]]}: {column.name}{shown} {why}{others}.")


def labels(column: pd.Series) -> tuple[Integers, list[object]]:
    """Return each row's place among the column's distinct values, and those values in order."""
    refuse(column, _is_empty(column), "is empty")
    distinct = sorted(column.unique().tolist(), key=str)
    return pd.Index(distinct, dtype=object).get_indexer(column), distinct


def numbers(column: pd.Series) -> Floats:
    """Return a column as floats, with NaN where a cell is empty."""
    if column.dtype.kind in "bmM":
        raise InputError(f"The column {column.name} holds {column.dtype}, not numbers.")
    values = coerced(column)
    refuse(column, ~np.isfinite(values) & ~_is_empty(column), "is not a number")
    return values


def coerced(column: pd.Series) -> Floats:
    """Return a column as floats, with NaN for whatever is not a number."""
    if column.dtype.kind not in "iuf":
        # pandas cannot convert an Arrow decimal column that has nulls, but can convert its cells.
        column = column.astype(object).where(column.notna(), None)
    values: Floats = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    return values


def _is_empty(column: pd.Series) -> Mask:
    is_empty: Mask = (column.isna() | (column == "").fillna(False)).to_numpy(bool)
    return is_empty


def times(column: pd.Series, time_zone: str | None) -> tuple[Integers, Integers]:
    """Return each time's instant and what the patient's clock showed, in microseconds since 1970.

    Without `time_zone`, the clock is the time as written.
    """
    refuse(column, column.isna(), "is empty")
    clocks, offsets = _clocks_and_offsets(column)
    naive = offsets == NO_OFFSET
    if time_zone is None:
        if not naive.all():
            refuse(column, naive, "has no offset, but other times have one; give time_zone")
        return clocks - np.where(naive, 0, offsets), clocks
    try:
        zone = ZoneInfo(time_zone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"{time_zone!r} is not a time zone; write it as in Europe/London."
        ) from None
    instants = clocks - np.where(naive, clock_offsets(clocks, zone)[0], offsets)
    local = pd.to_datetime(instants, unit="us", utc=True).tz_convert(zone)
    return instants, _microseconds(local.tz_localize(None))


def _clocks_and_offsets(column: pd.Series) -> tuple[Integers, Integers]:
    if column.dtype.kind == "M":
        moments = pd.DatetimeIndex(column)
        clocks = _microseconds(moments.tz_localize(None))
        if moments.tz is None:
            return clocks, np.full(len(clocks), NO_OFFSET)
        return clocks, clocks - _microseconds(moments.tz_convert(None))
    texts = list(map(str, column))
    split = split_iso_moments(texts)
    if split is None:
        split = np.array(list(map(_parse, column.index, texts)), np.int64)
    return split[:, 0], split[:, 1]


def _parse(row: object, text: str) -> Sequence[int]:
    try:
        return split_moment(parse_time(text))
    except RowError as error:
        # The importer's advice names an option that only the command has.
        message = _ADVICE_ON_ORDER.sub(_ADVICE_IN_PYTHON, str(error))
        raise InputError(f"Row {row}: {message}.") from None


def _microseconds(moments: pd.DatetimeIndex) -> Integers:
    return np.asarray(moments.to_numpy("datetime64[us]")).astype(np.int64)
