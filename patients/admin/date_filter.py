"""The filter that limits the admin's list of readings to a range of days."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

from django.contrib import admin
from django.contrib.admin.options import IncorrectLookupParameters
from django.db.models import (
    DateTimeField,
    DurationField,
    ExpressionWrapper,
    F,
    IntegerField,
    QuerySet,
)
from django.http import HttpRequest

_FIRST, _LAST = "measured_from", "measured_to"
_DAY = timedelta(days=1)


class MeasuredDayFilter(admin.ListFilter):
    """This filter goes by the day on the patient's clock, which is the one that the list shows."""

    title = "day measured"
    template = "admin/date_filter.html"

    def __init__(self, request: HttpRequest, params: dict[str, Any], *args: Any) -> None:
        super().__init__(request, params, *args)
        self._typed = {name: params.pop(name, [""])[-1] for name in (_FIRST, _LAST)}

    def has_output(self) -> bool:
        return True

    def expected_parameters(self) -> list[str | None]:
        return [_FIRST, _LAST]

    def choices(self, changelist: Any) -> Iterator[Any]:
        """Yield the one form, which carries the list's search and other filters along."""
        others = [
            (name, value) for name, value in changelist.params.items() if name not in self._typed
        ]
        yield self._typed | {
            "others": others,
            "without": changelist.get_query_string(remove=[_FIRST, _LAST]),
        }

    def queryset(self, request: HttpRequest, queryset: QuerySet) -> QuerySet:
        if not any(self._typed.values()):
            return queryset
        minutes = ExpressionWrapper(F("utc_offset_minutes"), IntegerField())
        offset = ExpressionWrapper(minutes * timedelta(minutes=1), DurationField())
        readings: QuerySet = queryset.alias(
            clock=ExpressionWrapper(F("measured_at") + offset, DateTimeField())
        )
        try:
            # `clock` is the local time, and decides. The bound on `measured_at`, a day wider, lets
            # the database skip most rows without working out their local time.
            if self._typed[_FIRST]:
                start = _midnight(self._typed[_FIRST])
                readings = readings.filter(measured_at__gte=start - _DAY, clock__gte=start)
            if self._typed[_LAST]:
                end = _midnight(self._typed[_LAST]) + _DAY
                readings = readings.filter(measured_at__lt=end + _DAY, clock__lt=end)
        except (ValueError, OverflowError) as error:
            raise IncorrectLookupParameters(error) from None
        return readings


def _midnight(day: str) -> datetime:
    return datetime.combine(date.fromisoformat(day), time(), UTC)
