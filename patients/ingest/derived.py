"""Update the change feed, daily series and flags after readings' versions have changed.

A sender can correct or withdraw a reading by sending a new version under its external id. The
Reconciliation lists the result: `gained` readings began to count, and those `set_aside` ceased to.
A reading is "fresh" while it is recent enough to be flagged.
"""

from collections.abc import Iterator, Mapping

from patients import feed
from patients.flags.reading_check import FRESH, flag_readings
from patients.flags.revisions import flag_restored_readings, update_flags_after_set_aside
from patients.ingest.days import as_measurements, recompute_days
from patients.ingest.ledger import name_of
from patients.ingest.reconciling import Reconciliation
from patients.ingest.storing import with_flags
from patients.models import Flag, Patient, Reading, ReadingVersion


def update_derived_data(change: Reconciliation, patients: Mapping[int, Patient]) -> None:
    """Bring all that is derived from readings up to date with a change that has been saved."""
    now = change.now
    changed = [*change.gained, *(each.reading for each in change.set_aside)]
    for reading in changed:
        reading.patient = patients[reading.patient_id]
    for each in change.set_aside:
        for replacement in each.replacements:
            replacement.patient = patients[replacement.patient_id]
    feed.add_readings(changed)
    recompute_days(as_measurements(changed), patients)

    flagged = with_flags({reading.patient_id for reading in changed})
    # Take the readings that were set aside off their flags before any new one is judged.
    # Otherwise a flag that was reviewed for a false reading could hide the new one.
    for each in change.set_aside:
        if each.reading.patient_id in flagged:
            update_flags_after_set_aside(
                [each.reading],
                note=f"Reading set aside: {each.reason}",
                now=now,
                by=change.by,
                replacements=each.replacements,
            )
    restored = [each for each in change.restored if each.patient_id in flagged]
    flag_restored_readings(restored, now=now)
    fresh = [each for each in change.gained if each.measured_at >= now - FRESH]
    flag_readings({*fresh, *_successors_of_flagged(change, flagged)}, now=now)


def _successors_of_flagged(change: Reconciliation, flagged: set[int]) -> Iterator[Reading]:
    """Yield the new readings that replace one which was taken off a flag, however old they are.

    A replacement has the same external id, or the same patient and time, or is the same measurement
    sent for another patient.
    """

    def identities(version: ReadingVersion, reading: Reading) -> set[object]:
        return {name_of(version), (reading.patient_id, reading.measured_at), version.digest}

    evidence = Flag.objects.filter(patient__in=flagged).values_list("evidence", flat=True)
    taken_off = {key for each in evidence for key in each.get("set_aside", ())}
    watched: set[object] = set()
    for version in change.ledger.versions():
        if version.reading and version.reading.pk in taken_off:
            watched |= identities(version, version.reading)
    gained = set(change.gained)
    for version in change.counting.values():
        if version.reading in gained and watched & identities(version, version.reading):
            yield version.reading
