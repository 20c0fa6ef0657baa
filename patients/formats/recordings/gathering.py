"""This module gathers rows of cells, from a file or from JSON, into each patient's recordings.

A "feature" is a named series of values, such as the core temperature, and a Signal is a feature's
column with all its numbers. `reader` and `json_samples` both use a Gathering.
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from patients.arrays import Mask
from patients.formats import ceilings
from patients.formats.headers import vocabulary
from patients.formats.recordings.features import Floats, NumberColumn, prefer_core
from patients.formats.recordings.names import INTERVAL, beat_name, feature_name, is_a_summary
from patients.formats.recordings.signals import Signal
from patients.formats.recordings.timing import Columns, Timing
from patients.formats.rows import FileRefusedError, Refusal, Skipped
from patients.formats.spreadsheet import unescape_text
from patients.formats.tables import row_reader
from patients.formats.text import fold
from patients.identifiers import normalise_identifier
from patients.measures import TEMPERATURE
from patients.refusals import RowError, quoted

MAX_RECORDING_NAME_LENGTH = 64
# This gives the zone of times that have no offset, from a patient and what their clock showed.
Zones = Callable[[str, datetime], ZoneInfo]


@dataclass(frozen=True)
class RecordingSamples:
    """RecordingSamples holds what one file or request has for one recording, in order of time."""

    patient: str
    recording: str
    start: datetime | None
    """The first sample's time if the file has dates; naive if no offset or zone is known."""
    seconds: Floats
    features: dict[str, Floats]
    stated_start: datetime | None = None
    """The time of second 0, as the lines above the samples give it."""
    is_time_of_day: bool = False
    """Whether the seconds count from the midnight of a day that the file does not name."""
    line: int = 1
    """The line of its first row."""
    as_written: dict[str, tuple[str, float]] = field(default_factory=dict)
    """For each feature: the name that its header gives it, and the factor that converted it."""

    def under_names_of(self, stored: Collection[str]) -> Self:
        """Return the samples with the names and units that a stored recording has for them.

        A file's `ibi_ms` is now called `rr_ms`, but version 0.2.0 and JSON keep the name that was
        sent. Appending under the new name would split one feature into two halves.
        """
        features = {}
        for name, values in self.features.items():
            written, scale = self.as_written.get(name, (name, 1))
            others = [each for each in stored if each not in self.features]
            synonyms = [each for each in others if _is_a_synonym(each, name)]
            if name in stored or name not in self.as_written:
                features[name] = values
            elif written in others:
                features[written] = values if scale == 1 else np.round(values / scale, 9)
            else:
                features[synonyms[0] if synonyms else name] = values
        return replace(self, features=features)


def _is_a_synonym(stored_name: str, name: str) -> bool:
    """Return whether a stored feature is `name` in the same unit, as `ibi_ms` is `rr_ms`."""
    known = beat_name(stored_name)
    has_the_same_unit = stored_name.endswith("_ms") == name.endswith("_ms")
    return bool(known and known[0] == name and has_the_same_unit)


@dataclass
class RecordingFile:
    """A RecordingFile is all that was read from one file or request, with the report's details."""

    recordings: list[RecordingSamples] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    layout: dict[str, str] = field(default_factory=dict)
    """How it was read, by topic."""
    skipped: Counter[str] = field(default_factory=Counter)
    """Rows that hold no sample, by reason."""

    def refuse(self, line: int, reason: str) -> None:
        self.refusals.append(Refusal(line, reason))
        if len(self.refusals) > ceilings.MAX_HELD_REFUSALS:
            raise ceilings.too_many_refusals(self.refusals[0])


class Gathering:
    """A Gathering keeps each row's line, owner and time, and which rows are still good.

    Call `add` for each chunk of rows, then `signals`, then `split`. An "owner" is a patient
    together with the name of a recording.
    """

    def __init__(
        self,
        found: RecordingFile,
        timing: Timing,
        features: Sequence[NumberColumn],
        roles: Mapping[str, int],
        *,
        patient: str,
        recording: str,
    ) -> None:
        if "patient" not in roles and not patient:
            raise FileRefusedError("there is no patient column; name the owner with --patient")
        self._found, self._timing, self._features, self._roles = found, timing, features, roles
        self._defaults = patient, recording
        # Numbered as they appear, by (patient, recording).
        self._owners: dict[tuple[str, str], int] = {}
        self._owner_faults: list[str] = []
        # What `_owner` returned for each pair of patient and recording cells, as they are spelt.
        self._spelt: dict[tuple[str, str], int] = {}
        # A chunk's columns are: line, owner, whether the row is a summary, time, and offset.
        self._chunks = [np.empty((0, 5))]
        self.unplaced = 0
        """How many rows with values were refused for their owner or their time."""

    def add(self, lines: Sequence[int], columns: Columns, times: Floats) -> None:
        """Take the rows' owners and times. The caller hands each feature its own cells."""
        names = (
            ["" if cell is None else str(cell).strip() for cell in columns[self._roles[role]]]
            if role in self._roles
            else [""] * len(lines)
            for role in ("patient", "recording")
        )
        owners = list(map(self._owner, zip(*names, strict=True)))
        # Mark the rows with no time of their own that have a label such as "Mean".
        summaries = np.zeros(len(lines))
        for at in np.flatnonzero(~np.isfinite(times[:, 0]) | (not self._timing.places)).tolist():
            labels = (str(cells[at]).strip() for cells in columns)
            summaries[at] = any(label[:1].isalpha() and is_a_summary(label) for label in labels)
        self._chunks.append(np.column_stack([lines, owners, summaries, times]))

    def signals(self, time_fault: Callable[[int], str]) -> list[Signal]:
        """Return the numeric columns, and refuse the rows that cannot be samples."""
        rows = np.concatenate(self._chunks)
        self._lines, self._owner_of, self.times = rows[:, 0].astype(int), rows[:, 1], rows[:, 3:]
        self._kept = np.ones(len(rows), dtype=bool)
        self._skip(rows[:, 2] == 1, "it sums up the rows above")
        signals = self._numeric([Signal(each, each.take()) for each in self._features])
        # The main signals are the core temperature and any that the user named with --column.
        main = [e for e in signals if e.column.is_named or e.column.name == TEMPERATURE]
        # True for the rows that have both a time and an owner.
        timely = np.isfinite(self.times[:, 0]) & (self._owner_of >= 0)
        self.skip_empty(signals)
        # Skip, and do not refuse, a row that lacks a time or owner and also a main value. In a
        # sheet with other things beside the samples, it was never meant as a sample.
        self.skip_empty(main or signals, among=~timely)
        self.unplaced = int((self._kept & ~timely).sum())
        for at in np.flatnonzero(self._kept & (self._owner_of < 0)):
            self._found.refuse(
                int(self._lines[at]), self._owner_faults[-int(self._owner_of[at]) - 1]
            )
        self._kept &= self._owner_of >= 0
        self.refuse(~timely, time_fault)
        self._refuse_unreadable(signals, main)
        return signals

    @property
    def kept_rows(self) -> int:
        return int(self._kept.sum())

    def skip_empty(self, signals: Sequence[Signal], among: Mask | None = None) -> None:
        """Skip the rows, or those `among` them, in which none of the signals has a value."""
        empty = np.ones(len(self._lines), dtype=bool) if among is None else among.copy()
        for signal in signals:
            empty &= np.isnan(signal.numbers)
        self._skip(empty, Skipped(0).reason)

    def refuse(self, bad: Mask, reason: Callable[[int], str]) -> None:
        """Refuse the `bad` rows that are still kept. `reason` takes a row's line."""
        for line in self._lines[bad & self._kept].tolist():
            self._found.refuse(line, reason(line))
        self._kept &= ~bad

    def split(
        self, signals: Sequence[Signal], zones: Zones | None, stated_start: datetime | None = None
    ) -> None:
        """Add a RecordingSamples to the file's results for each patient and recording."""
        as_written = {
            signal.column.name: (feature_name(signal.column.header), signal.scale)
            for signal in signals
        }
        # Sort the rows by owner. Owner n then has the rows order[edges[n] : edges[n + 1]].
        order = np.argsort(self._owner_of, kind="stable")
        edges = np.searchsorted(self._owner_of[order], np.arange(len(self._owners) + 1))
        for (patient, recording), owner in self._owners.items():
            own = self._with_offsets_alike(order[edges[owner] : edges[owner + 1]])
            if len(own) == 1 and fold(patient) in vocabulary()["summary"]:
                self._found.notes.append(f"The row {quoted(patient)} is a summary and is not kept.")
                continue
            # One file may hold both kinds of recording, each with the other's columns empty.
            measured = {}
            for signal in signals:
                values = signal.numbers[own]
                if not np.isnan(values).all():
                    measured[signal.column.name] = values
            if not measured:
                continue
            zone_at = partial(zones, patient) if zones else None
            placed = self._timing.place(self.times[own], measured.get(INTERVAL), zone_at)
            for each in signals:
                if each.is_void is not None and each.column.name in measured:
                    measured[each.column.name][each.is_void[own]] = np.nan
            by_time = np.argsort(placed.seconds, kind="stable")
            samples = RecordingSamples(
                patient,
                recording,
                placed.start,
                placed.seconds[by_time].round(6),
                {name: values[by_time] for name, values in measured.items()},
                stated_start,
                placed.is_time_of_day,
                int(self._lines[own[0]]),
                as_written,
            )
            self._found.recordings.append(samples)

    def _owner(self, spelt: tuple[str, str]) -> int:
        """Return the number of the owner that these cells name.

        If they name none, return a negative number, which leads to the reason in `_owner_faults`.
        """
        if spelt not in self._spelt:
            try:
                patient = row_reader.owner(spelt[0], self._defaults[0])
                name = _recording_name(unescape_text(spelt[1]) or self._defaults[1])
                self._spelt[spelt] = self._owners.setdefault((patient, name), len(self._owners))
            except RowError as error:
                self._owner_faults.append(str(error))
                self._spelt[spelt] = -len(self._owner_faults)
        return self._spelt[spelt]

    def _numeric(self, signals: Sequence[Signal]) -> list[Signal]:
        """Return the signals that mostly hold numbers, and note the others."""
        numeric = []
        for signal in signals:
            column, numbers = signal.column, signal.numbers
            numbers[~self._kept] = np.nan
            good, bad = np.isfinite(numbers).sum(), np.isinf(numbers).sum()
            is_main = column.is_named or column.claim
            if good and (is_main or (good >= bad and not column.is_remark)):
                numeric.append(signal)
            elif good or bad:
                self._found.notes.append(f"{quoted(column.header)} is not numeric and is not kept.")
        # An empty column that says core still shows that a plain temperature is something else.
        prefer_core(self._features)
        return numeric

    def _refuse_unreadable(self, signals: Sequence[Signal], main: Sequence[Signal]) -> None:
        """Refuse rows with an unreadable cell. Beside a good `main` value, drop only that cell."""
        has_main = np.any([np.isfinite(each.numbers) for each in main], axis=0) & self._kept
        for signal in signals:
            column, numbers = signal.column, signal.numbers
            is_side = signal not in main
            missing = np.isinf(numbers) & has_main
            if is_side and missing.any():
                # The temperature beside it may be urgent.
                numbers[missing] = np.nan
                self._found.notes.append(
                    f"Unreadable, and taken as missing: {missing.sum():,} of the values of "
                    f"{quoted(column.header)}."
                )
            self.refuse(np.isinf(numbers), column.fault)
        for signal in signals:
            signal.numbers[~self._kept] = np.nan

    def _with_offsets_alike(self, rows: np.ndarray) -> np.ndarray:
        """Return the kept rows that agree with the first on having a UTC offset. Refuse others."""
        rows = rows[self._kept[rows]]
        is_naive = np.isnan(self.times[rows, 1])
        for line in self._lines[rows[is_naive != is_naive[:1]]].tolist():
            self._found.refuse(
                line, "a recording's times must all have an offset, or all have none"
            )
        return np.asarray(rows[is_naive == is_naive[:1]])

    def _skip(self, rows: Mask, reason: str) -> None:
        self._found.skipped += Counter({reason: int((rows & self._kept).sum())})
        self._kept &= ~rows


def _recording_name(text: str) -> str:
    name = normalise_identifier(text)
    if len(name) > MAX_RECORDING_NAME_LENGTH or not name.isprintable():
        raise RowError(
            f"recording {quoted(name)} is not a name of at most "
            f"{MAX_RECORDING_NAME_LENGTH} printable characters"
        )
    return name
