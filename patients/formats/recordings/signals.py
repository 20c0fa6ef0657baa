"""This module gives a recording's numeric columns the names and units that the methods know.

It also has the checks that need a column's values: whether it is a waveform, and whether it may be
a core temperature under another name. The interval between beats is also called RR.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from patients.arrays import Mask
from patients.formats.recordings.features import Floats, NumberColumn, is_body_heat
from patients.formats.recordings.names import (
    HEART_RATE,
    INTERVAL,
    beat_name,
    is_a_pressure,
    is_another_temperature,
    speaks_of_temperature,
    stated_seconds,
)
from patients.formats.recordings.table import SampleTable
from patients.formats.rows import FileRefusedError
from patients.measures import TEMPERATURE

# The range of a recording's median interval, which is 20 to 300 beats a minute.
_USUAL_INTERVAL_MS = (200, 3000)
# A temperature moves by less than these degrees from one sample to the next.
_STEADY_BY_THE_BEAT, _STEADY_BY_THE_MINUTE = 0.15, 1.5
# A signal is a waveform if its median step is shorter than this, over at least this many steps.
_WAVEFORM_STEP_SECONDS, _WAVEFORM_EVIDENCE = 0.05, 50


@dataclass(eq=False)
class Signal:
    """A Signal is one column together with all its numbers."""

    column: NumberColumn
    numbers: Floats
    is_void: Mask | None = None
    """Intervals in which the sensor was off: they take time, and are no beats."""
    scale: float = 1
    """What the file's numbers were multiplied by, to turn seconds into milliseconds."""


def ms_in_one(numbers: Floats) -> int | None:
    """Return 1 if these could be beat intervals in milliseconds, 1000 if in seconds, else None."""
    known = numbers[numbers > 0]
    middle = np.median(known) if len(known) else 0
    low, high = _USUAL_INTERVAL_MS
    return next((size for size in (1, 1000) if low <= middle * size <= high), None)


def name_beat_features(signals: Sequence[Signal], table: SampleTable) -> None:
    """Rename the known features of a beat, and convert their times to milliseconds.

    Of several columns with one meaning, only the best is renamed.
    """
    has_core = any(each.column.name == TEMPERATURE for each in signals)
    # Best is a column that the user named, then one that has the name, then the first synonym.
    ranked = []
    for at, signal in enumerate(signals):
        known = beat_name(signal.column.header)
        if known:
            name, rank = known
            ranked.append((not signal.column.is_named, signal.column.name != name, rank, at, name))
    ranked.sort()
    # In a file with a core temperature, leave the heart rate's column under its own name.
    taken = {HEART_RATE} if has_core else set()
    for *_, at, name in ranked:
        signal = signals[at]
        if name in taken:
            continue
        if name != HEART_RATE:
            size = _ms_in_unit(signal, name, table)
            if not size:
                continue
            signal.scale = size
            signal.numbers = np.round(signal.numbers * size, 6) if size != 1 else signal.numbers
        signal.column.name = name
        taken.add(name)


def check_for_unnamed_core(signals: Sequence[Signal], table: SampleTable, seconds: Floats) -> None:
    """Refuse the file if a column may be a core temperature, but no header says so.

    Stored under a probe's name, it would never be warned of.
    """
    cores = [each for each in signals if each.column.name == TEMPERATURE]
    if any(e.column.says_core or e.column.is_named or is_body_heat(e.numbers) for e in cores):
        return
    has_beats = any(each.column.name.endswith("_ms") for each in signals)
    unnamed = [each for each in signals if not (each.column.is_named or each.column.claim)]
    steps = abs(np.diff(seconds[np.isfinite(seconds)]))
    is_quick = len(steps) and np.median(steps) * 1000 <= _USUAL_INTERVAL_MS[1]
    steady = _STEADY_BY_THE_BEAT if is_quick else _STEADY_BY_THE_MINUTE
    # In a file of beats, steadiness counts for nothing: only a header can raise the suspicion.
    suspects = [each for each in unnamed if _may_be_core(each, 0 if has_beats else steady)]
    is_only_outside = len(unnamed) == len(signals) and all(
        speaks_of_temperature(each.column.header) or is_another_temperature(each.column.header)
        for each in signals
    )
    # Refuse for the first suspect or, if all the columns are other temperatures, for the first.
    for suspect in suspects or signals[: int(is_only_outside)]:
        place, own = suspect.column.place, suspect.column.name
        raise FileRefusedError(
            f"no header says core temperature; if {table.label(place)} is that, give "
            f"{table.option(TEMPERATURE, place)}, and if not, {table.option(own, place)}"
        )


def blank_unmeasured_beats(signals: Sequence[Signal]) -> int:
    """In beats with a pressure of 0, turn every 0 into NaN. Return how many such beats there are.

    A finger cuff that is calibrating writes 0 for the pressures and all that it derives from them.
    """
    pressures = [each.numbers for each in signals if is_a_pressure(each.column.header)]
    unmeasured = np.any([numbers == 0 for numbers in pressures], axis=0)
    for each in signals if unmeasured.any() else ():
        each.numbers[unmeasured & (each.numbers == 0)] = np.nan
    return int(unmeasured.sum())


def is_a_waveform(signal: Signal, seconds: Floats) -> bool:
    """Return whether the signal has many samples to a beat, as an ECG or a pressure curve has."""
    if signal.column.is_named or signal.column.claim or beat_name(signal.column.header):
        return False
    steps = np.diff(seconds[np.isfinite(signal.numbers) & np.isfinite(seconds)])
    return len(steps) >= _WAVEFORM_EVIDENCE and bool(np.median(abs(steps)) < _WAVEFORM_STEP_SECONDS)


def _ms_in_unit(signal: Signal, name: str, table: SampleTable) -> float | None:
    """Return the milliseconds in the column's unit, or None if the unit cannot be told.

    A column headed RR may hold no times at all, because RR also means respiratory rate.
    """
    stated = stated_seconds(signal.column.header)
    shown = ms_in_one(signal.numbers) if name == INTERVAL else None
    if stated and shown and shown != stated * 1000:
        place, unit = signal.column.place, INTERVAL if shown == 1 else "rr_s"
        raise FileRefusedError(
            f"the intervals in {table.label(place)} cannot be in the unit that is stated; "
            f"give {table.option(unit, place)}"
        )
    return stated * 1000 if stated else shown


def _may_be_core(signal: Signal, steady_degrees: float) -> bool:
    """Return whether a column has the level and the steadiness of a core temperature."""
    header, numbers = signal.column.header, signal.numbers[np.isfinite(signal.numbers)]
    if is_another_temperature(header) or not is_body_heat(numbers):
        return False
    if speaks_of_temperature(header):
        return True
    is_known = beat_name(header) or is_a_pressure(header) or any(mark in header for mark in "([")
    is_steady = np.median(abs(np.diff(numbers)) if len(numbers) > 1 else 0) < steady_degrees
    return bool(not is_known and is_steady and (numbers % 1).any())
