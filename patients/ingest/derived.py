"""Bringing series and flags up to date with a saved change in the versions."""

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
    changed = [*change.gained, *(each.reading for each in change.set_aside)]
    for reading in changed + [r for each in change.set_aside for r in each.replacements]:
        reading.patient = patients[reading.patient_id]
    feed.add_readings(changed)
    owners = {reading.patient_id for reading in changed}
    recompute_days(as_measurements(changed), patients)
    flagged, now = with_flags(owners), change.now
    # False readings go first, so that a review which rested on one hides no new reading.
    for each in change.set_aside:
        if each.reading.patient_id in flagged:
            update_flags_after_set_aside(
                [each.reading],
                note=f"Reading set aside: {each.reason}",
                now=now,
                by=change.by,
                replacements=each.replacements,
            )
    flag_restored_readings(
        [each for each in change.restored if each.patient_id in flagged], now=now
    )
    fresh = [each for each in change.gained if each.measured_at >= now - FRESH]
    flag_readings({*fresh, *_successors_of_flagged(change, flagged)}, now=now)


def _successors_of_flagged(change: Reconciliation, flagged: set[int]) -> Iterator[Reading]:
    """However old, what follows a reading that was taken off a flag is checked in its place:
    under its name, at its time, or as the same measurement for another patient."""

    def marks(version: ReadingVersion, reading: Reading) -> set[object]:
        return {name_of(version), (reading.patient_id, reading.measured_at), version.digest}

    evidence = Flag.objects.filter(patient__in=flagged).values_list("evidence", flat=True)
    taken_off = {key for each in evidence for key in each.get("set_aside", ())}
    watched: set[object] = set()
    for version in change.ledger.versions():
        if version.reading and version.reading.pk in taken_off:
            watched |= marks(version, version.reading)
    gained = set(change.gained)
    for version in change.counting.values():
        if version.reading in gained and watched & marks(version, version.reading):
            yield version.reading
