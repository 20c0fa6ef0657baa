"""Choosing which record's name, team, plan and limits a merged patient gets.

The `duplicate` record is being folded into the `kept` one. The kept record's values stay, except
in the fields that are "taken" from the duplicate.
"""

from collections.abc import Collection
from typing import Any

from patients.care.history import tracked_values
from patients.models import Patient
from patients.models.people import default_care_plan

# Where the records differ, the one that is later in this list is suggested.
_MONITORING = ("ended", "paused", "active", "deceased")
# These are not offered as choices. The kept record keeps its identifier, and the other two are
# taken whenever `monitoring` is.
_NOT_CHOSEN = ("identifier", "paused_until", "ended_reason")


def differing(duplicate: Patient, kept: Patient) -> dict[str, tuple[Any, Any]]:
    """Return, for each field that differs, the kept record's value and the duplicate's."""
    found = {}
    for name in tracked_values(kept):
        own, other = getattr(kept, name), getattr(duplicate, name)
        if own != other and name not in _NOT_CHOSEN:
            found[name] = own, other
    return found


def suggested(duplicate: Patient, kept: Patient) -> set[str]:
    """Return the fields best taken from the duplicate: those that somebody set only there."""
    values = differing(duplicate, kept)
    taken = {name for name, (own, _) in values.items() if own in (None, "")}
    if "care_plan" in values and kept.care_plan_id == default_care_plan():
        taken.add("care_plan")
    if _MONITORING.index(duplicate.monitoring) > _MONITORING.index(kept.monitoring):
        taken.add("monitoring")
    return taken


def take(names: Collection[str], duplicate: Patient, kept: Patient) -> None:
    """Copy these fields to the kept record, unsaved. Raise ValidationError if limits then clash."""
    for name in differing(duplicate, kept).keys() & names:
        setattr(kept, name, getattr(duplicate, name))
    if "monitoring" in names:
        kept.paused_until = duplicate.paused_until
        kept.ended_reason = duplicate.ended_reason
    if "postpartum_until" in names:
        kept.postpartum_limits = duplicate.postpartum_limits
    kept.enrolled_at = min(kept.enrolled_at, duplicate.enrolled_at)
    kept.limits.validate()


def take_earlier_zones(duplicate: Patient, kept: Patient) -> None:
    """Give the kept record the duplicate's earlier time zones, if it has no readings from then.

    The duplicate's old readings then stay on the local days on which they were measured.
    """
    # `moves` lists a patient's earlier time zones, oldest first, as (last instant, zone).
    if not duplicate.moves or kept.moves or duplicate.time_zone != kept.time_zone:
        return
    last_before_the_move, _ = duplicate.moves[-1]
    if not kept.readings.filter(measured_at__lte=last_before_the_move).exists():
        kept.earlier_zones = duplicate.earlier_zones
        kept.save(update_fields=["earlier_zones"])
