"""Changing the state of readings, and updating their daily means, flags and change feed.

A reading that is "set aside" (excluded, corrected, moved, withdrawn or undone) is kept, but no
longer counts towards any mean or flag. Each change of state is recorded with its reason.
"""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime

from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import QuerySet

from patients import feed
from patients.flags.revisions import flag_restored_readings, update_flags_after_set_aside
from patients.ingest.days import as_measurements, recompute_days
from patients.ingest.sql import batched, record_changes
from patients.ingest.storing import with_flags
from patients.models import Reading
from patients.models.locking import lock_owners

# The states of a reading that has not been set aside, and so can be excluded or corrected.
STANDING = (Reading.State.ACTIVE, Reading.State.MISDATED)
# This begins the note in a flag's history that gives the reason for setting a reading aside.
SET_ASIDE_NOTE = "Reading set aside"


@dataclass(frozen=True)
class ChangeReason:
    """A ChangeReason says who changes stored data, why and when."""

    by: User
    reason: str
    now: datetime


@transaction.atomic
def set_state(
    readings: QuerySet[Reading],
    state: Reading.State,
    why: ChangeReason,
    replaced_by: Reading | None = None,
) -> set[int]:
    """Give the readings this state, and return the keys of their patients."""
    patients = lock_owners(readings)
    changed = [each for each in readings.all() if each.patient_id in patients]
    for keys in batched([each.pk for each in changed]):
        Reading.objects.filter(pk__in=keys).update(state=state)
        record_changes(keys, at=why.now, by=why.by, reason=why.reason, replaced_by=replaced_by)
    recompute_days(as_measurements(changed), patients)
    feed.add_readings(changed)
    # Setting a reading aside matters only to the flags that exist already.
    to_check = set(patients) if state in STANDING else with_flags(patients)
    by_patient = defaultdict(list)
    for each in changed:
        if each.patient_id in to_check:
            each.state, each.patient = state, patients[each.patient_id]
            by_patient[each.patient_id].append(each)
    note = f"{SET_ASIDE_NOTE} ({state.label.lower()}): {why.reason}"
    replacements = [replaced_by] if replaced_by else []
    for own in by_patient.values():
        if state in STANDING:
            flag_restored_readings(own, now=why.now)
        else:
            update_flags_after_set_aside(
                own, note=note, now=why.now, by=why.by, replacements=replacements
            )
    return set(patients)
