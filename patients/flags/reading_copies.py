"""Read stored readings and daily series into the plain forms that the rules take."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from datetime import datetime
from operator import itemgetter
from typing import Any, cast

import numpy as np
from django.db.models import QuerySet

from patients.db.prepared import prepared
from patients.measures import MEASURES
from patients.models import DailySeries, Patient, Reading
from patients.rules.evidence import EvidenceReading
from patients.rules.usual import DailyMeans

_COPIED = (*MEASURES, "irregular", "note")


def copy_of(reading: Reading, patient: Patient) -> EvidenceReading:
    """Return a reading as rules see it and flags keep it, with its time on the patient's clock."""
    is_misdated = reading.state == Reading.State.MISDATED
    at = reading.measured_at_with_offset if is_misdated else patient.local_time(reading.measured_at)
    copy: Any = {"id": reading.pk, "measured_at": at.isoformat()}
    copy |= {name: getattr(reading, name) for name in _COPIED}
    if is_misdated:
        copy["received_at"] = patient.local_time(reading.received_at).isoformat()
    return cast(EvidenceReading, copy)


def copies_by_patient(
    queries: Iterable[QuerySet[Reading]], patients: Mapping[int, Patient]
) -> dict[int, list[EvidenceReading]]:
    """Return `copy_of` each active reading that the queries find, by patient and oldest first."""
    # The night reads thousands, and model instances would take three times as long.
    columns = ("measured_at", "pk", "patient", *_COPIED)
    rows = {row for query in queries for row in query.values_list(*columns)}
    copies: dict[int, list[Any]] = defaultdict(list)
    for measured_at, key, owner, *values in sorted(rows, key=itemgetter(0, 1)):
        copy = {"id": key, "measured_at": patients[owner].local_time(measured_at).isoformat()}
        copies[owner].append(copy | dict(zip(_COPIED, values, strict=True)))
    return copies


def readings_between(
    patient: Patient, first: datetime, last: datetime | None
) -> list[EvidenceReading]:
    """Return a patient's readings from `first` to `last`, or to the newest, oldest first."""
    return [copy_of(each, patient) for each in _readings_between(patient.pk, first, last)]


@prepared
def _readings_between(patient: int, first: datetime, last: datetime | None) -> QuerySet[Reading]:
    own = Reading.objects.active().filter(patient=patient, measured_at__gte=first)
    return (own.filter(measured_at__lte=last) if last else own).order_by("measured_at", "pk")


def daily_means_of(patients: Collection[int]) -> dict[int, dict[str, DailyMeans]]:
    """Return these patients' daily means, by key and measure. A damaged series is left out."""
    found: dict[int, dict[str, DailyMeans]] = defaultdict(dict)
    for key, measure, first_day, packed in _series(list(patients)) if patients else ():
        if packed and len(packed) % DailySeries.MEAN.itemsize == 0:
            found[key][measure] = DailyMeans(first_day, np.frombuffer(packed, DailySeries.MEAN))
    return found


@prepared
def _series(patients: list[int]) -> QuerySet[DailySeries, tuple[Any, ...]]:
    theirs = DailySeries.objects.filter(patient__in=patients)
    return theirs.values_list("patient", "measure", "first_day", "packed")
