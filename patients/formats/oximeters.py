"""This module thins the stream of an oximeter that is worn, as through a night, to a few readings.

Such a device writes a sample every few seconds. Stored one by one, they would outweigh every other
reading, and a dip of four seconds under a loose probe would page a clinician. So a stream gives its
median, and one more reading for each limit that it stayed beyond. Spot checks are all kept.

A "spot check" is a measurement that somebody took on purpose. A "sitting" is a run of rows with no
long pause, and a "burst" is a run of samples within one. `spo2` is oxygen saturation.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import timedelta

import numpy as np

from patients.arrays import Floats
from patients.formats.blocks import RowBlock
from patients.formats.joining import Joiner
from patients.formats.rows import ENTRIES, Parsed, Row, Skipped
from patients.formats.watches import SPOT_CHECKS
from patients.measures import MEASURES, TABLE, Limit, Values
from patients.sittings import LONGEST_PAUSE_US

_OF_AN_OXIMETER = ("spo2", "pulse")
_IS_ANOTHER_MEASURE = np.array([name not in _OF_AN_OXIMETER for name in MEASURES])
# Samples at most this far apart are a stream: nobody takes spot checks at that pace.
_LONGEST_STEP_SECONDS = 120
# A limit counts as crossed if the median of a window this long is beyond it.
_WINDOW_SECONDS = {"urgent": 60, "warning": 300}
# The median of five is beyond a limit only if three samples are. A watch needs three too.
_FEWEST_IN_A_WINDOW = 5
_BURSTS_APART_SECONDS = 60
_THINNED = "one of an oximeter's stream of samples, whose median and lasting extremes are kept"


class OximeterSamples:
    """OximeterSamples holds back the rows of a file that may be part of a stream.

    Pass everything through `hold_back`, and then take what is left of those rows from `thinned`.
    """

    def __init__(self, joiner: Joiner) -> None:
        self._joiner = joiner

    def hold_back(self, items: Iterable[Parsed | RowBlock]) -> Iterator[Parsed | RowBlock]:
        """Yield the items, except for the rows that an oximeter could have written by itself."""
        for item in items:
            if isinstance(item, RowBlock):
                has_other_values = ~np.isnan(item.values[:, _IS_ANOTHER_MEASURE]).all(axis=1)
                is_typed = item.entries == ENTRIES.index("typed")
                is_sample = ~(has_other_values | is_typed | item.irregular | (item.notes != ""))
                if not is_sample.any():
                    yield item
                    continue
                for row in item[is_sample].rows():
                    self._joiner.add(row)
                if not is_sample.all():
                    yield item[~is_sample]
            elif isinstance(item, Row) and _may_be_a_sample(item):
                self._joiner.add(item)
            else:
                yield item

    def thinned(self) -> Iterator[Row | Skipped]:
        """Yield the spot checks as they are, and the few readings that stand for each stream."""
        rows = itertools.chain.from_iterable(self._joiner.moments())
        for _, of_one_night in itertools.groupby(rows, key=_patient_and_night):
            for sitting in _sittings(list(of_one_night)):
                kept = _summary(sitting) or sitting
                yield from kept
                if len(kept) < len(sitting):
                    yield Skipped(0, _THINNED, len(sitting) - len(kept))


def _may_be_a_sample(row: Row) -> bool:
    measured = {name for name in MEASURES if getattr(row.values, name)}
    has_a_persons_input = row.entry == "typed" or row.irregular or row.note
    return measured.issubset(_OF_AN_OXIMETER) and not has_a_persons_input


def _patient_and_night(row: Row) -> tuple[str, object]:
    """Return the patient and the day from noon to noon, which holds a night in one piece."""
    return row.patient, (row.measured_at - timedelta(hours=12)).date()


def _sittings(rows: list[Row]) -> Iterator[list[Row]]:
    """Split rows that are in order of time wherever there is a long pause."""
    pauses = np.flatnonzero(abs(np.diff(_seconds(rows))) * 10**6 > LONGEST_PAUSE_US) + 1
    for start, end in itertools.pairwise([0, *pauses.tolist(), len(rows)]):
        yield rows[start:end]


def _summary(sitting: list[Row]) -> list[Row]:
    """Return the readings that stand for a stream, or none if the rows are spot checks."""
    # With no saturation there was no finger in the probe, and the pulse means nothing.
    samples = [row for row in sitting if row.values.spo2]
    if len(samples) <= SPOT_CHECKS:
        return []
    seconds = _seconds(samples)
    steps = np.diff(seconds)
    # Where a spreadsheet has dropped the seconds, most steps are zero.
    step_seconds = float(np.median(steps) or steps.mean())
    if not 0 < step_seconds <= _LONGEST_STEP_SECONDS:
        return []

    series = {
        name: np.array([getattr(row.values, name) for row in samples], float)
        for name in _OF_AN_OXIMETER
    }
    # Some oximeters write a spot check as a burst of samples, which may be shorter than a window.
    pauses = np.flatnonzero(steps > max(_BURSTS_APART_SECONDS, 2 * step_seconds)) + 1
    edges = itertools.pairwise([0, *pauses.tolist(), len(samples)])
    bursts = [slice(start, end) for start, end in edges if end - start > SPOT_CHECKS]
    # The readings to keep, by the index of the sample whose time each takes.
    medians_at = {}
    for name, side in itertools.product(_OF_AN_OXIMETER, ("low", "high")):
        window = _worst_window(series[name], TABLE[name].limits, side, step_seconds, bursts)
        if window:
            medians_at[(window.start + window.stop) // 2] = _medians(series, window)

    # Add the median of the whole stream, dated as far as possible from the extremes. Close after
    # one, it would be taken for a repeat measurement that was normal.
    overall = _medians(series, slice(None))
    if overall not in medians_at.values():
        distances = abs(seconds[:, None] - seconds[list(medians_at)]).min(axis=1, initial=np.inf)
        place = int(distances.argmax()) if medians_at else len(samples) // 2
        medians_at[place] = overall
    return [replace(samples[at], values=medians_at[at], fault="") for at in sorted(medians_at)]


def _worst_window(
    values: Floats, limits: Iterable[Limit], side: str, step_seconds: float, bursts: list[slice]
) -> slice | None:
    """Return the window or burst whose median is furthest beyond a limit on this side, if any."""
    # Only the reading of a stream needs SciPy, which is slow to load.
    from scipy.ndimage import median_filter

    measured_at = np.flatnonzero(~np.isnan(values))
    burst_medians = [(_median(values[burst]), burst) for burst in bursts]
    # Try the urgent limits first.
    for limit in sorted(limits, key=lambda limit: limit.level != "urgent"):
        if limit.side != side or limit.standard is None:
            continue
        half = max(round(_WINDOW_SECONDS[limit.level] / step_seconds), _FEWEST_IN_A_WINDOW) // 2
        # The windows at each end are left out, as they reach beyond the stream.
        medians = median_filter(values[measured_at], size=2 * half + 1)[half:-half]
        candidates = [(median, burst) for median, burst in burst_medians if median]
        if len(medians):
            first = int(medians.argmin() if side == "low" else medians.argmax())
            window = slice(int(measured_at[first]), int(measured_at[first + 2 * half]) + 1)
            candidates.append((medians[first], window))
        candidates.sort(key=lambda candidate: candidate[0], reverse=side == "high")
        if candidates and limit.excess(candidates[0][0], limit.standard) is not None:
            return candidates[0][1]
    return None


def _medians(series: dict[str, Floats], window: slice) -> Values:
    """Return each measure's median over the window."""
    return Values(**{name: _median(values[window]) for name, values in series.items()})


def _median(values: Floats) -> float | None:
    """Return the middle value, which is always one that was measured, or None if none was."""
    ordered = np.sort(values[~np.isnan(values)])
    return float(ordered[len(ordered) // 2]) if len(ordered) else None


def _seconds(rows: list[Row]) -> Floats:
    """Return the seconds since the first row, by the clock that the file shows."""
    clocks = [row.measured_at.replace(tzinfo=None) for row in rows]
    return np.array([(clock - clocks[0]).total_seconds() for clock in clocks])
