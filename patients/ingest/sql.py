"""This module inserts and selects readings in raw SQL, as the ORM would take ten times as long.

Names that end in `_us` are instants in microseconds since 1970, in UTC.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import Any, TypeVar

import numpy as np
from django.contrib.auth.models import User
from django.db import connection
from numpy.typing import NDArray

from patients.arrays import Integers
from patients.instants import DAY_US, distinct_days
from patients.measures import MEASURES
from patients.models import Reading, ReadingChange
from patients.series import Measurements

Item = TypeVar("Item")

_KEYS_A_QUERY = 10_000
_TABLE = Reading._meta.db_table
# Fewer would run more statements, and more would take longer to prepare than to run.
_ROWS_A_STATEMENT = 200
# The periods are a VALUES list, whose columns both databases call column1, column2 and column3.
_IN_THE_PERIOD = "patient_id = column1 AND measured_at >= column2 AND measured_at < column3"
# Both look up each period in the index: CROSS JOIN and OFFSET 0 leave the planner no choice.
# During an import its statistics are out of date, and it would read whole histories.
_SELECT_ON_SQLITE = f"""
    SELECT id, patient_id, measured_at || '', state, {", ".join(MEASURES)}
    FROM ({{periods}}) AS period CROSS JOIN {_TABLE} WHERE {_IN_THE_PERIOD}
"""
_SELECT_ON_POSTGRESQL = f"""
    SELECT id, patient_id, (measured_at AT TIME ZONE 'UTC')::text, state, {", ".join(MEASURES)}
    FROM ({{periods}}) AS period,
    LATERAL (SELECT * FROM {_TABLE} WHERE {_IN_THE_PERIOD} OFFSET 0) AS reading
"""
_RECORD_CHANGES = f"""
    INSERT INTO {ReadingChange._meta.db_table}
    (reading_id, state, at, by_id, reason, by_sender, replaced_by_id)
    SELECT id, state, %s, %s, %s, FALSE, %s FROM {_TABLE} WHERE id IN ({{}})
"""


@dataclass(frozen=True)
class StoredReadings(Measurements):
    """StoredReadings are rows of the readings table as arrays, with their keys and states."""

    keys: Integers
    states: NDArray[np.str_]


def batched(keys: Sequence[Item], size: int = _KEYS_A_QUERY) -> Iterator[Sequence[Item]]:
    """Yield slices of `keys` that are short enough to list in one query."""
    return (keys[start : start + size] for start in range(0, len(keys), size))


def insert_readings(varying: dict[str, Sequence[Any]], constant: dict[str, Any]) -> None:
    """Insert readings. `constant` has the columns whose value is the same in every row.

    `varying` has a list for each other column, with times from `time_texts` and NaN for NULL.
    """
    names = ", ".join([*varying, *constant])
    fixed = [
        Reading._meta.get_field(name).get_db_prep_save(value, connection)  # type: ignore[union-attr]
        for name, value in constant.items()
    ]
    with connection.cursor() as cursor:
        if connection.vendor == "postgresql":
            # Turn NaN, the one value that differs from itself, into NULL.
            rows = (
                [each if each == each else None for each in row] + fixed
                for row in zip(*varying.values(), strict=True)
            )
            if len(varying["patient_id"]) == 1:
                # COPY would take two more trips to the server.
                row = next(rows)
                marks = _values(1, ["%s"] * len(row))
                cursor.execute(f"INSERT INTO {_TABLE} ({names}) {marks}", row)
                return
            with (
                connection.wrap_database_errors,
                cursor.copy(f"COPY {_TABLE} ({names}) FROM STDIN") as copy,
            ):
                for row in rows:
                    copy.write_row(row)
            return
        # SQLite itself stores NaN as NULL.
        # OR FAIL spares each statement a journal of its own: any error undoes the transaction.
        select = f"INSERT OR FAIL INTO {_TABLE} ({names}) SELECT *{', %s' * len(fixed)} FROM "
        for size, groups in itertools.groupby(_groups([*varying.values()]), key=len):
            placeholders = _values(size // len(varying), ["%s"] * len(varying))
            cursor.executemany(f"{select}({placeholders})", [fixed + group for group in groups])


def record_changes(
    readings: Sequence[int],
    *,
    at: datetime,
    by: User | None,
    reason: str,
    replaced_by: Reading | None = None,
) -> None:
    """Add a ReadingChange for each of these readings, with the state that it now has."""
    when = connection.ops.adapt_datetimefield_value(at)
    shared = [when, by.pk if by else None, reason, replaced_by.pk if replaced_by else None]
    with connection.cursor() as cursor:
        marks = ", ".join(["%s"] * len(readings))
        cursor.execute(_RECORD_CHANGES.format(marks), [*shared, *readings])


def select_readings(patients: Integers, since_us: Integers, before_us: Integers) -> StoredReadings:
    """Return the readings within the given periods, one period for each element of `patients`.

    A patient's periods must not overlap. The cost depends on the periods, not on the whole history.
    """
    is_postgresql = connection.vendor == "postgresql"
    marks = ["%s::bigint", "%s::timestamptz", "%s::timestamptz"] if is_postgresql else ["%s"] * 3
    query = _SELECT_ON_POSTGRESQL if is_postgresql else _SELECT_ON_SQLITE
    periods = [patients.tolist(), time_texts(since_us), time_texts(before_us)]
    rows = []
    with connection.cursor() as cursor:
        for group in _groups(periods):
            cursor.execute(query.format(periods=_values(len(group) // 3, marks)), group)
            rows += cursor.fetchall()
    empty_columns = [()] * (4 + len(MEASURES))
    keys, owners, times, states, *values = zip(*rows, strict=True) if rows else empty_columns
    return StoredReadings(
        np.array(owners, np.int64),
        np.array(times, "datetime64[us]").astype(np.int64),
        np.array(values, float).T,
        np.array(keys, np.int64),
        np.array(states, str),
    )


def time_texts(instants_us: Integers) -> list[str]:
    """Format instants exactly as Django does, because SQLite compares times as text."""
    if (instants_us % 10**6).any():
        moments = instants_us.astype("datetime64[us]").astype(str).tolist()
        texts = [each.replace("T", " ").removesuffix(".000000") for each in moments]
    else:
        texts = _to_the_second(instants_us)
    return [f"{each}+00" for each in texts] if connection.vendor == "postgresql" else texts


def _to_the_second(instants_us: Integers) -> list[str]:
    """Format whole seconds by looking up each date and time of day, which is quicker.

    This saves a tenth of an import's time.
    """
    days, places = distinct_days(instants_us)
    dates = days.astype("datetime64[D]").astype("S10")
    lines = np.rec.fromarrays(
        [dates.take(places), _clock_texts().take(instants_us % DAY_US // 10**6)]
    )
    return lines.tobytes().decode().splitlines()


@cache
def _clock_texts() -> NDArray[np.bytes_]:
    """Return the text " HH:MM:SS" and a line feed for each second of a day."""
    hours = np.array([f" {hour:02}:" for hour in range(24)], "S4")
    rest = np.array([f"{at // 60:02}:{at % 60:02}\n" for at in range(3600)], "S6")
    return np.strings.add(hours[:, None], rest).ravel()


def _groups(columns: Sequence[Sequence[Any]]) -> Iterator[list[Any]]:
    """Yield the parameters of one statement at a time, as a flat list in row order."""
    for start in range(0, len(columns[0]), _ROWS_A_STATEMENT):
        parts = [column[start : start + _ROWS_A_STATEMENT] for column in columns]
        group: list[Any] = [None] * (len(parts) * len(parts[0]))
        for place, part in enumerate(parts):
            group[place :: len(parts)] = part
        yield group


def _values(count: int, marks: list[str]) -> str:
    """Return a VALUES clause of `count` rows, each with these placeholders."""
    return "VALUES " + ", ".join([f"({', '.join(marks)})"] * count)
