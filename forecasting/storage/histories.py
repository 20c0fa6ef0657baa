"""Read stored daily series as the `History` objects that the forecasting methods take.

It also keeps what all the workers of a night must agree on, in one `Lenders` row for each measure.
That is the lenders, the patients whose histories are searched for similar stretches, and the site
level, a summary of the site's patients.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from datetime import date

import numpy as np
from django.db.models import QuerySet

from forecasting.methods.daily.history import History, MedicationChange
from forecasting.methods.daily.library import choose_lenders, lending_order
from forecasting.methods.daily.settings import DailySettings
from forecasting.methods.daily.site import SiteLevel
from forecasting.models import Lenders, Run
from patients.db.inserting import insert_if_absent
from patients.db.packing import Arrays, pack, unpack
from patients.db.prepared import prepared
from patients.measures import TABLE
from patients.models import DailySeries, Event

Changes = Mapping[int, tuple[MedicationChange, ...]]
_SERIES_PER_QUERY = 250


def read_history(series: DailySeries) -> History | None:
    """Return a series as a History, or None if it is unreadable or has impossible values."""
    if not series.is_readable:
        return None
    lowest, highest = TABLE[series.measure].possible
    means = series.means
    if np.fmin.reduce(means, initial=lowest) < lowest or np.fmax.reduce(means, initial=0) > highest:
        return None
    return History(series.patient_id, series.first_day, means, series.sittings)


def histories_of(patients: Collection[int]) -> dict[str, dict[int, History | None]]:
    """Return histories by measure and then by patient, with None for a damaged series."""
    found: dict[str, dict[int, History | None]] = defaultdict(dict)
    for series in _series_of(patients):
        found[series.measure][series.patient_id] = read_history(series)
    return found


@prepared
def _series_of(patients: Collection[int]) -> QuerySet[DailySeries]:
    return DailySeries.objects.filter(patient__in=patients)


def all_histories(measure: str) -> Iterator[History]:
    """Yield every undamaged series of a measure, reading them only as they are wanted.

    They come in `lending_order`, a fixed shuffle of the patients.
    """
    stored = DailySeries.objects.filter(measure=measure)
    owners = lending_order(stored.values_list("patient", flat=True))
    for start in range(0, len(owners), _SERIES_PER_QUERY):
        block = owners[start : start + _SERIES_PER_QUERY]
        read = {each.patient_id: read_history(each) for each in stored.filter(patient__in=block)}
        yield from filter(None, map(read.get, block))


def medication_changes(
    patients: Collection[int] | None = None, *, hindsight: bool = False
) -> Changes:
    """Return the changes of medication of these patients, or of all.

    With `hindsight`, each counts as known on the day it was made, even if it was recorded later.
    """
    changes: dict[int, tuple[MedicationChange, ...]] = defaultdict(tuple)
    for event in _changes_of(patients):
        known_on = event.day if hindsight else event.patient.local_day(event.recorded_at)
        changes[event.patient_id] += (MedicationChange(event.day, known_on),)
    return changes


@prepared
def _changes_of(patients: Collection[int] | None) -> QuerySet[Event]:
    events = Event.objects.filter(kind=Event.Kind.MEDICATION_CHANGE)
    if patients is not None:
        events = events.filter(patient__in=patients)
    return events.select_related("patient").order_by("pk")


def with_changes(history: History, changes: Changes) -> History:
    """Return the history with its patient's changes of medication attached."""
    return replace(history, changes=changes[history.owner]) if history.owner in changes else history


def lenders_of(run: Run, measure: str) -> list[History]:
    """Return the histories that a run's library is built from."""
    arrays = _shared(run, measure)
    means = np.split(arrays["means"], np.cumsum(arrays["lengths"]))
    return list(
        map(History, arrays["owners"].tolist(), map(date.fromordinal, arrays["first_days"]), means)
    )


def site_level_of(run: Run, measure: str) -> SiteLevel | None:
    """Return what the run has learnt of the site's patients, if there are enough of them."""
    figures = _shared(run, measure).get("site", np.empty(0))
    return SiteLevel.from_array(figures) if len(figures) else None


def _shared(run: Run, measure: str) -> Arrays:
    """Return a run's lenders and site level. The first worker to ask stores them, so all agree."""
    stored = run.lenders.filter(measure=measure).first()
    if stored is None:
        as_of, noise = run.as_of, TABLE[measure].typical_noise
        lenders = choose_lenders(all_histories(measure), as_of, DailySettings(**run.settings))
        packed = _pack(lenders, SiteLevel.learn(all_histories(measure), as_of, typical_noise=noise))
        own = Lenders(run=run, measure=measure, packed=packed)
        insert_if_absent(own)
        # The end of the run or an erasure may have deleted the row already.
        stored = run.lenders.filter(measure=measure).first() or own
    return unpack(stored.packed)


def _pack(histories: list[History], site: SiteLevel | None) -> bytes:
    """Pack a `Lenders` row. The histories' means lie end to end, and `lengths` divides them."""
    return pack(
        {
            "owners": np.array([each.owner for each in histories], dtype=int),
            "first_days": np.array([each.first_day.toordinal() for each in histories], dtype=int),
            "lengths": np.array([len(each.means) for each in histories], dtype=int),
            "means": np.concatenate([[], *(each.means for each in histories)]),
            "site": site.to_array() if site else np.empty(0),
        }
    )
