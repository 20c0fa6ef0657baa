"""Stored daily series as the methods want them."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from forecasting.methods.daily.history import History
from forecasting.methods.daily.library import choose_lenders, lending_order
from forecasting.methods.daily.settings import DailySettings
from forecasting.models import Lenders, Run
from patients.inserting import insert_if_absent
from patients.measures import TABLE
from patients.models import DailySeries
from patients.packing import pack, unpack

_SERIES_PER_QUERY = 500


def read_history(series: DailySeries) -> History | None:
    """None if the series is damaged: no readings could have given it."""
    if not series.is_readable:
        return None
    lowest, highest = TABLE[series.measure].possible
    if np.any((series.means < lowest) | (series.means > highest)):
        return None
    return History(series.patient_id, series.first_day, series.means)


def all_histories(measure: str) -> Iterator[History]:
    """Every sound series of a measure in lending order, read only as far as they are wanted."""
    stored = DailySeries.objects.filter(measure=measure)
    owners = lending_order(stored.values_list("patient", flat=True))
    for start in range(0, len(owners), _SERIES_PER_QUERY):
        block = owners[start : start + _SERIES_PER_QUERY]
        read = {each.patient_id: read_history(each) for each in stored.filter(patient__in=block)}
        yield from filter(None, map(read.get, block))


def lenders_of(run: Run, measure: str) -> list[History]:
    """Chosen by the first worker that asks, so that all search the same library."""
    stored = run.lenders.filter(measure=measure).first()
    if stored is None:
        chosen = choose_lenders(all_histories(measure), run.as_of, DailySettings(**run.settings))
        own = Lenders(run=run, measure=measure, packed=_pack(chosen))
        insert_if_absent(own)
        # The end of the run or an erasure may have deleted the row already.
        stored = run.lenders.filter(measure=measure).first() or own
    arrays = unpack(stored.packed)
    means = np.split(arrays["means"], np.cumsum(arrays["lengths"]))
    return list(
        map(History, arrays["owners"].tolist(), map(date.fromordinal, arrays["first_days"]), means)
    )


def _pack(histories: list[History]) -> bytes:
    return pack(
        {
            "owners": np.array([each.owner for each in histories], dtype=int),
            "first_days": np.array([each.first_day.toordinal() for each in histories], dtype=int),
            "lengths": np.array([len(each.means) for each in histories], dtype=int),
            "means": np.concatenate([[], *(each.means for each in histories)]),
        }
    )
