"""Turn the daily methods' results into rows of the `Forecast` table, and write them.

The daily job calls `rows_of` while it computes a chunk, and `store_rows` when it commits. To pack
a value is to encode it as the bytes of `storage.compact`. The rows are written in plain SQL,
because the ORM took four times as long as the database itself.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from django.conf import settings
from django.db import connection
from django.db.models import Exists, OuterRef

from forecasting.methods.daily.calibration import Parts, stack
from forecasting.methods.daily.measures import MEASURES
from forecasting.methods.daily.results import (
    DailyForecast,
    Direction,
    NoForecast,
    Outcome,
    columns_of,
)
from forecasting.methods.daily.settings import DailySettings
from forecasting.models import Donor, Forecast, Run
from forecasting.nightly.judging import chances
from forecasting.storage.compact import pack_arrays, pack_values
from forecasting.storage.precedents import pack_precedents
from forecasting.storage.similar import to_references, to_stored
from patients.limits import Limits


@dataclass
class ForecastRow:
    """A ForecastRow has the columns of a `Forecast`. The first four are its unique key."""

    patient_id: int
    run_id: int
    measure: str
    method: str
    cause: str = ""
    reason: str = ""
    mean: float | None = None
    mean_sd: float | None = None
    direction: str = ""
    chance_high: float | None = None
    chance_low: float | None = None
    # These hold JSON values at first, and then the bytes that they are stored as.
    columns: Any = field(default_factory=dict)
    parts: Any = field(default_factory=dict)
    explanation: Any = field(default_factory=dict)
    similar: Any = field(default_factory=list)
    precedents: Any = None

    def fill(self, outcome: Outcome, *, limits: Limits, month_mean: float) -> "ForecastRow":
        """Fill one row, with copies of its similar histories. A night uses `rows_of` instead."""
        self._add_summary(outcome, limits, month_mean)
        if isinstance(outcome, DailyForecast):
            self.columns, self.parts = outcome.columns(), outcome.stored_parts()
            self.similar = list(map(to_stored, outcome.similar))
        return self

    def _add_summary(self, outcome: Outcome, limits: Limits, month_mean: float) -> None:
        """Fill in the reason why there is no forecast, or else the figures that sum it up."""
        if isinstance(outcome, NoForecast):
            self.cause, self.reason = outcome.cause.value, outcome.reason
            return
        mean, notable = outcome.mean, MEASURES[self.measure].notable_change
        self.mean = round(mean, 2)
        # The direction compares the forecast with the past month. Too few days give none.
        if not outcome.is_thin:
            self.direction = Direction.of(mean - month_mean, notable=notable).value
        if outcome.mean_sd:
            self.mean_sd = round(outcome.mean_sd, 3)
            vars(self).update(chances(limits, self.measure, mean, outcome.mean_sd))
        self.explanation = outcome.explanation
        if outcome.similar:
            # Store tonight's limits. The similar histories are later described against these,
            # so the description stays the same when the patient's limits change.
            self.explanation = self.explanation | {"limits": limits.of_mean(self.measure)}


def rows_of(
    outcomes: Mapping[str, Sequence[Outcome]],
    limits: Mapping[int, Limits],
    *,
    run: Run,
    measure: str,
    donors: Mapping[int, Donor],
) -> list[ForecastRow]:
    """Return a packed row for each method and patient, for one measure.

    `outcomes` is by method, and each method's list is in the order of the patients in `limits`.
    `limits` and `donors` are by patient key. A donor is the stored copy of a patient's daily means,
    into which the rows' similar histories and precedents point.
    """
    settings, rows = DailySettings(**run.settings), []
    # The baseline of `blend` is the mean of the patient's last 32 days.
    month_means = [
        float(each.parts.baseline) if isinstance(each, DailyForecast) and each.parts else np.nan
        for each in outcomes["blend"]
    ]
    for method, answers in outcomes.items():
        made = []
        for (patient, patient_limits), outcome, month_mean in zip(
            limits.items(), answers, month_means, strict=True
        ):
            row = ForecastRow(patient, run.pk, measure, method)
            rows.append(row)
            row._add_summary(outcome, patient_limits, month_mean)
            if isinstance(outcome, DailyForecast):
                made.append((row, outcome))
                if outcome.similar:
                    row.similar = to_references(
                        outcome.similar, donors, patient=patient, settings=settings
                    )
        if made:
            _add_days(*zip(*made, strict=True))
            _add_precedents(made, donors)
    _pack(rows)
    return rows


def _add_days(rows: Sequence[ForecastRow], forecasts: Sequence[DailyForecast]) -> None:
    """Pack the `columns` and `parts` of one method's forecasts, all at once for speed."""
    values = np.array([each.values for each in forecasts])
    columns = columns_of(values, stack([each.half_widths for each in forecasts]))
    for row, packed in zip(rows, pack_arrays(columns), strict=True):
        row.columns = packed
    if forecasts[0].parts:
        parts = Parts(**stack([vars(each.parts) for each in forecasts]))
        for row, packed in zip(rows, pack_arrays(parts.rounded()), strict=True):
            row.parts = packed


def _add_precedents(
    made: Sequence[tuple[ForecastRow, DailyForecast]], donors: Mapping[int, Donor]
) -> None:
    """Pack the precedents of one method's forecasts, if that method brings any."""
    found = [forecast.precedents for _, forecast in made if forecast.precedents]
    if found:
        for (row, _), packed in zip(made, pack_precedents(found, donors), strict=True):
            row.precedents = packed


_NAMES = [f'"{each.name}"' for each in fields(ForecastRow)]
_KEY, _RESULTS = _NAMES[:4], _NAMES[4:]
# A night that is run again replaces its rows in place.
_INSERT = f"INSERT INTO {Forecast._meta.db_table} ({', '.join(_NAMES)}) VALUES "
_ROW = f"({', '.join(['%s'] * len(_NAMES))})"
_OR_REPLACE = (
    f" ON CONFLICT ({', '.join(_KEY)}) "
    f"DO UPDATE SET {', '.join(f'{name} = excluded.{name}' for name in _RESULTS)}"
)
# This keeps a statement within the 999 parameters that every SQLite allows.
_ROWS_A_STATEMENT = 60


def _pack(rows: list[ForecastRow]) -> None:
    """Replace the rows' JSON values with the bytes that they are stored as."""
    for name in ("columns", "parts", "explanation", "similar"):
        for row, packed in zip(rows, pack_values([vars(row)[name] for row in rows]), strict=True):
            vars(row)[name] = packed


def store_rows(rows: list[ForecastRow]) -> None:
    """Insert the rows, replacing those that the same night stored before."""
    _pack([row for row in rows if not isinstance(row.columns, bytes)])
    # This avoids `executemany`: PostgreSQL would never count a worker frozen in its pipeline as
    # idle, and so never free that worker's patients.
    with connection.cursor() as cursor:
        for start in range(0, len(rows), _ROWS_A_STATEMENT):
            group = rows[start : start + _ROWS_A_STATEMENT]
            parameters = [each for row in group for each in vars(row).values()]
            cursor.execute(_INSERT + ", ".join([_ROW] * len(group)) + _OR_REPLACE, parameters)


def prune_rows(patients: Iterable[int], run: Run) -> None:
    """Delete these patients' old forecasts. The old runs keep their counts and accuracy."""
    # Skip the runs that have no forecasts left, or every patient would be looked up in each.
    has_forecasts = Exists(Forecast.objects.filter(run=OuterRef("pk")))
    old = Run.objects.filter(has_forecasts, as_of__lt=run.as_of - settings.KEEP_FORECASTS)
    old_keys = list(old.values_list("pk", flat=True))
    if old_keys:
        Forecast.objects.filter(patient__in=patients, run__in=old_keys).delete()
