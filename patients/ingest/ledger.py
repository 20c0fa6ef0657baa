"""The stored versions that a change can touch, and which of them count."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

import numpy as np

from patients.ingest.sql import batched, select_readings
from patients.instants import instant_us
from patients.measures import Values
from patients.models import Reading, ReadingVersion

Name = tuple[int, int, str, str]
"""A patient, the patient whom it was moved from or else 0, a name, and whose name that is."""
Key = tuple[int, int, str, str, str, str]
Content = tuple[int, datetime, Values]

# The database tries each of a query's names with each of its patients.
_NAMES_A_QUERY = 100


def name_of(version: ReadingVersion) -> Name:
    return version.patient_id, version.moved_from_id or 0, version.name, version.source


def key_of(version: ReadingVersion) -> Key:
    return *name_of(version), version.rank, version.digest


class Ledger:
    """Holds the versions named like the changing ones, the readings at their times, and the other
    versions of those readings. Each reading is one object, however it is reached."""

    def __init__(self, changing: Sequence[ReadingVersion]) -> None:
        names = set(map(name_of, changing))
        stored = _named(names)
        self._readings = readings = _readings_at_the_times_of([*changing, *stored])
        self.by_content: dict[Content, Reading] = {
            (each.patient_id, each.measured_at, each.values): each for each in readings.values()
        }
        stored += _named(set(map(name_of, _versions_of(list(readings)))) - names)
        self._histories: dict[Name, dict[Key, ReadingVersion]] = defaultdict(dict)
        for version in sorted(stored, key=lambda each: each.pk):
            if version.reading:
                version.reading = self.reading(version.reading)
            self._histories[name_of(version)][key_of(version)] = version

    def reading(self, stored: Reading) -> Reading:
        return self._readings.setdefault(stored.pk, stored)

    def add(self, version: ReadingVersion) -> ReadingVersion:
        """Return it, or its equal if that is known."""
        history = self._histories[name_of(version)]
        # The same values under a new rank must not undo what a steward made of them.
        if same := [each for each in history.values() if each.digest == version.digest]:
            version.reading = max(same, key=lambda each: each.rank).reading
        return history.setdefault(key_of(version), version)

    def remove(self, version: ReadingVersion) -> None:
        self._histories[name_of(version)].pop(key_of(version), None)

    def versions(self, names: Iterable[Name] | None = None) -> list[ReadingVersion]:
        chosen = self._histories if names is None else names
        return [each for name in chosen for each in self._histories[name].values()]

    def top(self, name: Name) -> list[ReadingVersion]:
        history = self.versions([name])
        highest = max((each.rank for each in history), default="")
        return [each for each in history if each.rank == highest]

    def counting(self, names: Iterable[Name] | None = None) -> dict[Key, ReadingVersion]:
        """Those with values that nothing outranks."""
        chosen = self._histories if names is None else names
        return {key_of(each): each for name in chosen for each in self.top(name) if each.reading}


def delete_versions(versions: Sequence[ReadingVersion]) -> None:
    for keys in batched([each.pk for each in versions]):
        ReadingVersion.objects.filter(pk__in=keys).delete()


def _named(wanted: set[Name]) -> list[ReadingVersion]:
    found: dict[int, ReadingVersion] = {}
    for some in batched(sorted(wanted), _NAMES_A_QUERY):
        patients, _, names, _ = map(set, zip(*some, strict=True))
        near = ReadingVersion.objects.filter(patient__in=patients, name__in=names)
        found |= {v.pk: v for v in near.select_related("reading") if name_of(v) in wanted}
    return list(found.values())


def _readings_at_the_times_of(versions: Iterable[ReadingVersion]) -> dict[int, Reading]:
    moments = {(v.patient_id, instant_us(v.reading.measured_at)) for v in versions if v.reading}
    patients, instants = np.array(list(moments), np.int64).reshape(-1, 2).T
    return Reading.objects.in_bulk(select_readings(patients, instants, instants + 1).keys.tolist())


def _versions_of(readings: list[int]) -> Iterator[ReadingVersion]:
    for keys in batched(readings):
        yield from ReadingVersion.objects.filter(reading__in=keys)
