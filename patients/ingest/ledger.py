"""Load the stored versions that a change can affect, and say which of them count.

A sender may send several versions of one reading under one external id, which is the version's
`name`. Those with the highest rank count. A version with no reading is a withdrawal.

A version's "rank" is a text that sorts later for a later version, and its "digest" is a hash of its
id, time and values. `reconciling` makes its changes in a Ledger before it saves them.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

import numpy as np

from patients.ingest.sql import batched, select_readings
from patients.instants import instant_us
from patients.measures import Values
from patients.models import Reading, ReadingVersion

Name = tuple[int, int, str, str]
"""What all versions of one reading share: the patient, the patient whom a steward moved it from
(or 0), the external id, and the system that issued that id."""
Key = tuple[int, int, str, str, str, str]
"""What identifies one version: its Name, rank and digest."""
Content = tuple[int, datetime, Values]
"""What identifies a reading: its patient, time and values."""

# The database pairs every external id in a query with every patient, so long lists are slow.
_NAMES_A_QUERY = 100


def name_of(version: ReadingVersion) -> Name:
    """Return what this version shares with the other versions of its reading."""
    return version.patient_id, version.moved_from_id or 0, version.name, version.source


def key_of(version: ReadingVersion) -> Key:
    """Return what identifies this version, whether or not it is saved."""
    return *name_of(version), version.rank, version.digest


class Ledger:
    """A Ledger is an in-memory copy of the versions and readings around some changing versions.

    It holds the versions with the same external ids, the readings at their times, and the other
    versions of those readings. Each reading is a single object, however it is reached.
    """

    def __init__(self, changing: Sequence[ReadingVersion]) -> None:
        names = set(map(name_of, changing))
        stored = _named(names)
        self._readings = readings = _readings_at_the_times_of([*changing, *stored])
        self.by_content: dict[Content, Reading] = {
            (each.patient_id, each.measured_at, each.values): each for each in readings.values()
        }
        neighbours = set(map(name_of, _versions_of(list(readings))))
        stored += _named(neighbours - names)
        self._histories: dict[Name, dict[Key, ReadingVersion]] = defaultdict(dict)
        for version in sorted(stored, key=lambda each: each.pk):
            if version.reading:
                version.reading = self.reading(version.reading)
            self._histories[name_of(version)][key_of(version)] = version

    def reading(self, stored: Reading) -> Reading:
        """Return the ledger's one object for this reading."""
        return self._readings.setdefault(stored.pk, stored)

    def add(self, version: ReadingVersion) -> ReadingVersion:
        """Add the version and return it. If the ledger has an equal one, return that instead."""
        history = self._histories[name_of(version)]
        # Link a version that repeats earlier values to their reading, so that a steward's
        # correction of that reading stands.
        same = [each for each in history.values() if each.digest == version.digest]
        if same:
            version.reading = max(same, key=lambda each: each.rank).reading
        return history.setdefault(key_of(version), version)

    def remove(self, version: ReadingVersion) -> None:
        """Take the version out of the ledger, but not out of the database."""
        self._histories[name_of(version)].pop(key_of(version), None)

    def versions(self, names: Iterable[Name] | None = None) -> list[ReadingVersion]:
        """Return the versions under these names, or all that the ledger holds."""
        chosen = self._histories if names is None else names
        return [each for name in chosen for each in self._histories[name].values()]

    def top(self, name: Name) -> list[ReadingVersion]:
        """Return the versions of the highest rank under this name."""
        history = self.versions([name])
        highest = max((each.rank for each in history), default="")
        return [each for each in history if each.rank == highest]

    def counting(self, names: Iterable[Name] | None = None) -> dict[Key, ReadingVersion]:
        """Return the versions that count: those of the highest rank that are not withdrawals."""
        counting = {}
        for name in self._histories if names is None else names:
            for version in self.top(name):
                if version.reading:
                    counting[key_of(version)] = version
        return counting


def delete_versions(versions: Sequence[ReadingVersion]) -> None:
    """Delete these versions from the database."""
    for keys in batched([each.pk for each in versions]):
        ReadingVersion.objects.filter(pk__in=keys).delete()


def _named(wanted: set[Name]) -> list[ReadingVersion]:
    """Load every stored version under these names, with its reading."""
    found: dict[int, ReadingVersion] = {}
    for some in batched(sorted(wanted), _NAMES_A_QUERY):
        patients, _, names, _ = map(set, zip(*some, strict=True))
        near = ReadingVersion.objects.filter(patient__in=patients, name__in=names)
        found |= {v.pk: v for v in near.select_related("reading") if name_of(v) in wanted}
    return list(found.values())


def _readings_at_the_times_of(versions: Iterable[ReadingVersion]) -> dict[int, Reading]:
    """Load, by primary key, all the readings that share a patient and time with these versions."""
    moments = {(v.patient_id, instant_us(v.reading.measured_at)) for v in versions if v.reading}
    patients, instants = np.array(list(moments), np.int64).reshape(-1, 2).T
    found = select_readings(patients, instants, instants + 1)
    return Reading.objects.in_bulk(found.keys.tolist())


def _versions_of(readings: list[int]) -> Iterator[ReadingVersion]:
    """Yield the stored versions of the readings with these primary keys."""
    for keys in batched(readings):
        yield from ReadingVersion.objects.filter(reading__in=keys)
