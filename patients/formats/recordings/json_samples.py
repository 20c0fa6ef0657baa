"""This module reads samples that are sent as JSON. A number is stored exactly as it was sent."""

from collections.abc import Mapping, Sequence

import numpy as np

from patients.formats import ceilings
from patients.formats.recordings.features import NumberColumn, check_distinct
from patients.formats.recordings.gathering import Gathering, RecordingFile, Zones
from patients.formats.recordings.names import feature_name, role_of, seconds_in_one
from patients.formats.recordings.signals import Signal
from patients.formats.recordings.time_columns import NO_TIME
from patients.formats.recordings.timing import Columns, Elapsed, Stamps, stamps
from patients.formats.rows import FileRefusedError
from patients.formats.times.parsing import DateOrder, DateOrderSurvey
from patients.measures import TEMPERATURE


def read_samples(
    samples: Sequence[Mapping[str, object]],
    *,
    patient: str,
    recording: str | None = None,
    date_order: DateOrder | None = None,
    zones: Zones | None = None,
) -> RecordingFile:
    """Return the samples as recordings, or raise FileRefusedError.

    A refusal's `line` counts the samples from 1.
    """
    names = list(dict.fromkeys(name for sample in samples for name in sample))
    if len(names) > ceilings.MAX_COLUMNS:
        raise FileRefusedError(
            f"the samples have more than {ceilings.MAX_COLUMNS} different fields"
        )
    if len(names) * len(samples) > ceilings.MAX_RECORDING_VALUES:
        raise FileRefusedError("there are too many samples and fields; send them in pieces")
    lines = range(1, len(samples) + 1)
    columns = [[sample.get(name) for sample in samples] for name in names]
    roles: dict[str, int] = {}
    for at, name in enumerate(names):
        role = role_of(name)
        if role:
            roles.setdefault(role, at)
    features = [
        NumberColumn(name, at, commas_may_group=False)
        for at, name in enumerate(names)
        if feature_name(name) and not role_of(name)
    ]
    for column in features:
        column.add_typed(lines, columns[column.place])

    timing: Elapsed | Stamps
    place = roles.get("seconds")
    if place is not None:
        timing = Elapsed((place,), seconds_in_one=seconds_in_one(names[place]))
        elapsed = NumberColumn(names[place], place, commas_may_group=False)
        elapsed.add_typed(lines, columns[place])
        times, fault = timing.of_numbers(elapsed.take()), elapsed.fault
    else:
        timing = _stamps(names, roles, columns, date_order)
        times, fault = timing.read(lines, columns), timing.fault

    timing.may_spread = False
    found = RecordingFile()
    gathering = Gathering(
        found, timing, features, roles, patient=patient, recording=recording or "recording"
    )
    gathering.add(lines, columns, times)
    signals = gathering.signals(fault)
    if not signals:
        raise FileRefusedError("no field holds numbers, such as core_temp_c or pep_ms")
    check_distinct([each.column for each in signals], advice="send only one")
    for signal in signals:
        if signal.column.name == TEMPERATURE:
            _to_celsius(signal, columns, gathering, found)
    gathering.split(signals, zones)
    found.refusals.sort(key=lambda refusal: refusal.line)
    return found


def _stamps(
    names: Sequence[str], roles: Mapping[str, int], columns: Columns, order: DateOrder | None
) -> Stamps:
    """Return the timing for fields of dates and times, with the order of day and month decided."""
    if not {"date", "time"} & set(roles):
        raise FileRefusedError(NO_TIME.replace("column", "field"))
    timing = stamps(names, roles, order)
    if not order:
        survey = DateOrderSurvey()
        for line, cell in enumerate(columns[timing.places[0]], start=1):
            survey.see(line, str(cell))
        timing.order, _ = survey.decide(is_day_first_country=lambda: False)
    return timing


def _to_celsius(
    signal: Signal, columns: Columns, gathering: Gathering, found: RecordingFile
) -> None:
    """Convert a temperature from Fahrenheit, unless its field says that it is Celsius.

    If it then still looks like Fahrenheit it is refused. Stored as it is, it would be set aside as
    implausible, and no warning of heat would come.
    """
    column, converted = signal.column, signal.numbers.copy()
    note = column.to_celsius(converted)
    is_number = np.array([not isinstance(cell, str) for cell in columns[column.place]])
    doubted = is_number & (column.scale == "c") & (abs(converted - signal.numbers) > 0)
    if doubted.any():
        reason = f"{column.name} looks like Fahrenheit; send it as core_temp_f"
        gathering.refuse(doubted, lambda line: reason)
    elif note:
        found.notes.append(note)
    signal.numbers = converted
