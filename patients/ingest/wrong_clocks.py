"""Keep and flag dangerous readings that arrive live with a date that cannot be true.

A cuff's clock resets when its batteries are changed, so such a reading may be minutes old. It is
stored as "misdated", which raises a flag but stays out of the daily series.

A reading is "live" if it came by the API or from a gateway, and "dangerous" if a rule would flag
it. Names that end in `_us` are in microseconds.
"""

from collections.abc import Mapping
from datetime import datetime, timedelta

import numpy as np
from django.db.models import F

from patients.arrays import Mask
from patients.flags.reading_check import FRESH, flag_readings, is_dangerous
from patients.formats.blocks import as_values
from patients.formats.rows import ENTRIES
from patients.ingest.context import IngestContext
from patients.ingest.storing import MINUTE_US, NewReadings
from patients.instants import DAY_US, instant_us, utc_time
from patients.models import Patient, Reading

# More than this for one patient at once is a history, and not what a cuff has just measured.
_MOST_SENT_LIVE = 20
_MONTH, _SEASON, _LONG_AGO, _DECADE = (timedelta(days) for days in (30, 120, 270, 3653))
# Dates are clipped to this range, which every database and page can handle.
_STORABLE_US = np.array(["1900-01-02", "2200-01-01"], "datetime64[us]").astype(np.int64)


def keep_misdated(
    readings: NewReadings, impossible: Mask, patients: Mapping[int, Patient], job: IngestContext
) -> Mask:
    """Store and flag the dangerous readings with a wrong date, and return a mask of them.

    `impossible` marks the dates that are certainly wrong. Other old dates are judged here.
    """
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
        known = same.first()
        if known:
            # It is not stored again, so whatever a steward decided about it stands.
            misdated[at] = known.state == Reading.State.MISDATED
            job.report.known += int(misdated[at])
        elif impossible[at] or _was_reset(reading, sent, job.now):
            reading.save()
            reading.changes.create(
                at=job.now, state=reading.state, reason="It came with this date."
            )
            kept.append(reading)
            misdated[at] = True
    job.report.new += len(kept)
    flag_readings(kept, now=job.now)
    return misdated


def _was_reset(reading: Reading, sent_us: np.ndarray, now: datetime) -> bool:
    """Return whether an old date is more likely a wrong clock than the patient's past.

    `sent_us` has the times of all this patient's readings that arrived with it.
    """
    at, own = reading.measured_at, reading.patient.readings
    is_few = len(sent_us) <= _MOST_SENT_LIVE
    # A reset clock starts again at New Year, and is used within minutes. So look for that hour in
    # this reading, and in those of the months before it that also arrived long after their date.
    since_reset = own.filter(
        measured_at__range=(at - _SEASON, at),
        source=reading.source,
        received_at__gt=F("measured_at") + FRESH,
    )
    if is_few and any(map(_is_at_new_year, [reading, *since_reset])):
        return True
    # Real history has other readings a month or more away. Nearer ones prove nothing, as they may
    # come from the same wrong clock.
    days_apart = abs(sent_us - instant_us(at)) // DAY_US
    is_in_a_history = ((days_apart > _MONTH.days) & (days_apart <= _SEASON.days)).any()
    stored_months_later = own.active().filter(measured_at__range=(at + _MONTH, at + _SEASON))
    if now - at < _LONG_AGO or is_in_a_history or stored_months_later.exists():
        return False
    # A lone old date is a wrong clock if it is over a decade ago. It is also one if the patient has
    # recent readings, and it came with few others or lies in January.
    is_measuring_now = own.active().filter(measured_at__gte=now - _SEASON).exists()
    is_january = reading.measured_at_with_offset.month == 1
    return now - at > _DECADE or (is_measuring_now and (is_few or is_january))


def _is_at_new_year(reading: Reading) -> bool:
    """Return whether the device's clock showed the first hour of a year."""
    clock = reading.measured_at_with_offset
    return (clock.month, clock.day, clock.hour) == (1, 1, 0)


def _unsaved(readings: NewReadings, at: int, patient: Patient, context: IngestContext) -> Reading:
    """Return the reading at index `at` as an unsaved, misdated Reading."""
    return Reading(
        patient=patient,
        measured_at=utc_time(readings.instants_us[at].clip(*_STORABLE_US)),
        utc_offset_minutes=int(readings.offsets_us[at]) // MINUTE_US,
        entry=ENTRIES[readings.entries[at]],
        irregular=bool(readings.irregular[at]),
        note=readings.notes[at],
        state=Reading.State.MISDATED,
        source=context.source,
        received_at=context.now,
        imported_by=context.imported_by,
        **as_values(readings.values[at])._asdict(),
    )
