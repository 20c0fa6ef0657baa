"""Dangerous readings that arrive live with a date that cannot be true.

Such a reading may be minutes old. It is flagged, and kept out of the daily series.
"""

from collections.abc import Mapping
from datetime import datetime, timedelta

import numpy as np

from patients.arrays import Mask
from patients.flags.reading_check import FRESH, flag_readings, is_dangerous
from patients.formats.blocks import as_values
from patients.formats.rows import ENTRIES
from patients.ingest.job import Job
from patients.ingest.storing import MINUTE_US, NewReadings
from patients.instants import DAY_US, instant_us, utc_time
from patients.models import Patient, Reading

# More than this for one patient at once is a history, and not what a cuff has just measured.
_MOST_SENT_LIVE = 20
_SEASON, _YEAR, _DECADE = timedelta(90), timedelta(365), timedelta(3653)
# Any date can be stored and shown once it is brought within these.
_STORABLE_US = np.array(["1900-01-02", "2200-01-01"], "datetime64[us]").astype(np.int64)


def keep_misdated(
    readings: NewReadings, impossible: Mask, patients: Mapping[int, Patient], job: Job
) -> Mask:
    """Store and flag the misdated ones, and return which they are. `impossible` marks the dates
    that need no second look."""
    misdated = np.zeros(len(readings), bool)
    doubtful = (readings.patients != 0) & (
        impossible | (readings.instants_us < instant_us(job.now - FRESH))
    )
    if not (doubtful.any() and job.is_live):
        return misdated
    kept = []
    for at in np.flatnonzero(doubtful).tolist():
        reading = _unsaved(readings, at, patients[readings.patients[at]], job)
        if not is_dangerous(reading):
            continue
        sent = readings.instants_us[readings.patients == reading.patient_id]
        same = reading.patient.readings.filter(
            measured_at=reading.measured_at, **reading.values._asdict()
        )
        if known := same.first():
            # A steward's word on it stands.
            misdated[at] = known.state == Reading.State.MISDATED
            job.report.known += int(misdated[at])
        elif impossible[at] or _was_reset(reading, sent, job.now):
            reading.save()
            kept.append(reading)
            misdated[at] = True
    job.report.new += len(kept)
    flag_readings(kept, now=job.now)
    return misdated


def _was_reset(reading: Reading, sent_us: np.ndarray, now: datetime) -> bool:
    """Whether an old date is more likely a clock that lost its power than the patient's past."""
    at, stored = reading.measured_at, reading.patient.readings.active()
    clock = reading.measured_at_with_offset
    is_few = len(sent_us) <= _MOST_SENT_LIVE
    # Clocks start again at the beginning of a year, and are used within minutes.
    if is_few and (clock.month, clock.day, clock.hour) == (1, 1, 0):
        return True
    days_apart = abs(sent_us - instant_us(at)) // DAY_US
    is_in_a_history = ((days_apart > _SEASON.days) & (days_apart <= _YEAR.days)).any()
    if now - at < _YEAR or is_in_a_history:
        return False
    if stored.filter(measured_at__range=(at + _SEASON, at + _YEAR)).exists():
        return False
    is_measuring_now = stored.filter(measured_at__gte=now - _SEASON).exists()
    return now - at > _DECADE or (is_measuring_now and (is_few or clock.month == 1))


def _unsaved(readings: NewReadings, at: int, patient: Patient, job: Job) -> Reading:
    return Reading(
        patient=patient,
        measured_at=utc_time(readings.instants_us[at].clip(*_STORABLE_US)),
        utc_offset_minutes=int(readings.offsets_us[at]) // MINUTE_US,
        entry=ENTRIES[readings.entries[at]],
        irregular=bool(readings.irregular[at]),
        note=readings.notes[at],
        state=Reading.State.MISDATED,
        source=job.source,
        received_at=job.now,
        imported_by=job.imported_by,
        **as_values(readings.values[at])._asdict(),
    )
