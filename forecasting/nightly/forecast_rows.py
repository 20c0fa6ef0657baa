"""A method's answers as rows of `Forecast`, written without the ORM, which took four times as
long as the database itself."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from django.conf import settings
from django.db import connection
from django.db.models import Exists, OuterRef

from forecasting.compact import pack_values
from forecasting.methods.daily.measures import MEASURES
from forecasting.methods.daily.results import Direction, NoForecast, Outcome, SimilarHistory
from forecasting.models import Forecast, Run
from forecasting.nightly.judging import chances
from forecasting.similar import to_stored
from patients.limits import Limits


def _copies(histories: Sequence[SimilarHistory]) -> list[dict[str, Any]]:
    return list(map(to_stored, histories))


@dataclass
class ForecastRow:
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
    # JSON values, until `pack_rows` turns them into bytes.
    columns: Any = field(default_factory=dict)
    parts: Any = field(default_factory=dict)
    explanation: Any = field(default_factory=dict)
    similar: Any = field(default_factory=list)

    def fill(
        self,
        outcome: Outcome,
        *,
        limits: Limits,
        month_mean: float,
        keep: Callable[[Sequence[SimilarHistory]], Any] = _copies,
    ) -> "ForecastRow":
        if isinstance(outcome, NoForecast):
            self.cause, self.reason = outcome.cause.value, outcome.reason
            return self
        mean, notable = outcome.mean, MEASURES[self.measure].notable_change
        self.mean = round(mean, 2)
        if not outcome.is_thin:
            self.direction = Direction.of(mean - month_mean, notable=notable).value
        if outcome.mean_sd:
            self.mean_sd = round(outcome.mean_sd, 3)
            vars(self).update(chances(limits, self.measure, mean, outcome.mean_sd))
        self.columns = outcome.columns()
        self.parts = outcome.stored_parts()
        self.explanation = outcome.explanation
        if outcome.similar:
            self.similar = keep(outcome.similar)
            # Kept, so that what the precedents said does not change with the limits.
            self.explanation = self.explanation | {"limits": limits.of_mean(self.measure)}
        return self


_NAMES = [f'"{each.name}"' for each in fields(ForecastRow)]
_KEY, _RESULTS = _NAMES[:4], _NAMES[4:]
# A night that is run again replaces its rows in place.
_INSERT = f"INSERT INTO {Forecast._meta.db_table} ({', '.join(_NAMES)}) VALUES "
_ROW = f"({', '.join(['%s'] * len(_NAMES))})"
_OR_REPLACE = (
    f" ON CONFLICT ({', '.join(_KEY)}) "
    f"DO UPDATE SET {', '.join(f'{name} = excluded.{name}' for name in _RESULTS)}"
)
# Within the 999 parameters that every SQLite allows.
_ROWS_A_STATEMENT = 60


def pack_rows(rows: list[ForecastRow]) -> None:
    """The slow part of storing, which can be done before the transaction."""
    for name in ("columns", "parts", "explanation", "similar"):
        for row, packed in zip(rows, pack_values([vars(row)[name] for row in rows]), strict=True):
            vars(row)[name] = packed


def store_rows(rows: list[ForecastRow]) -> None:
    pack_rows([row for row in rows if not isinstance(row.columns, bytes)])
    # Not `executemany`: PostgreSQL would never count a worker frozen in its pipeline as idle,
    # and so never free that worker's patients.
    with connection.cursor() as cursor:
        for start in range(0, len(rows), _ROWS_A_STATEMENT):
            group = rows[start : start + _ROWS_A_STATEMENT]
            parameters = [each for row in group for each in vars(row).values()]
            cursor.execute(_INSERT + ", ".join([_ROW] * len(group)) + _OR_REPLACE, parameters)


def prune_rows(patients: Iterable[int], run: Run) -> None:
    """Forecasts are the one thing that is pruned; the runs keep their counts and accuracy."""
    # Without it, every patient would be looked up in every night that there ever was.
    has_forecasts = Exists(Forecast.objects.filter(run=OuterRef("pk")))
    old = Run.objects.filter(has_forecasts, as_of__lt=run.as_of - settings.KEEP_FORECASTS)
    Forecast.objects.filter(patient__in=patients, run__in=old).delete()
