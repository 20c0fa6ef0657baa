"""Moving flags to the kept record, which can have one live flag of each kind."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from patients.curation.matching import ReadingCopy
from patients.curation.states import STANDING, ChangeReason
from patients.flags.episode_check import add_episodes
from patients.flags.lifecycle import await_review, change_flag, clear_flag
from patients.flags.reading_check import flag_readings
from patients.merging.recordings import Joined
from patients.models import Flag, Patient
from patients.rules.evidence import EvidenceEpisode, EvidenceReading

_LEAST_TO_MOST_PRESSING = (Flag.Status.SNOOZED, Flag.Status.ACKNOWLEDGED, Flag.Status.OPEN)


def merge_flags(
    duplicate: Patient,
    kept: Patient,
    readings: Mapping[int, ReadingCopy],
    recordings: Mapping[int, Joined],
    why: ChangeReason,
) -> None:
    """Move the duplicate's flags to the kept record.

    Where both have a live flag of one kind, the more pressing stays live and gets the other's
    evidence and owner. `readings` and `recordings` say, by key, what stands for each of the
    duplicate's that was deleted as a copy.
    """
    for flag in duplicate.flags.all():
        change_flag(flag, {"evidence": _updated_evidence(flag, readings, recordings, kept)})
    live = Flag.objects.exclude(status=Flag.Status.RESOLVED)
    kept_flags = {flag.kind: flag for flag in live.filter(patient=kept)}
    to_flag_again: set[int] = set()
    for flag in live.filter(patient=duplicate, kind__in=kept_flags):
        pair = [flag, kept_flags[flag.kind]]
        closed, staying = sorted(pair, key=lambda each: _how_pressing(each, why.now))
        to_flag_again.update(each["id"] for each in closed.flagged_readings)
        _take_over(staying, closed, why)
        note = f"Two records were merged. It goes on as flag {staying.pk}."
        clear_flag(closed, why=note, now=why.now, by=why.by)
    duplicate.flags.update(patient=kept)
    flag_readings(kept.readings.filter(pk__in=to_flag_again, state__in=STANDING), now=why.now)


def _how_pressing(flag: Flag, now: datetime) -> tuple[float, ...]:
    """Return a sort key by severity, then status, then priority. Higher is more pressing."""
    status = _LEAST_TO_MOST_PRESSING.index(Flag.Status(flag.status_at(now)))
    return Flag.Severity.values.index(flag.severity), status, flag.priority


def _take_over(flag: Flag, closed: Flag, why: ChangeReason) -> None:
    """Give the flag that stays the owner and the episodes of the one that is being closed."""
    change_flag(flag, {"owner_id": flag.owner_id or closed.owner_id})
    note = f"Two records were merged. It takes over the episodes of flag {closed.pk}."
    has_grown = add_episodes(flag, closed, by=why.by, note=note, now=why.now)
    # Reopen the flag if it gained episodes (a recording's alerts) that nobody has reviewed.
    if has_grown and closed.status_at(why.now) == Flag.Status.OPEN:
        change_flag(flag, {"status": Flag.Status.OPEN, "snoozed_until": None})
        await_review(flag, flag.unanswered_since or why.now)


def _updated_evidence(
    flag: Flag,
    twins: Mapping[int, ReadingCopy],
    recordings: Mapping[int, Joined],
    kept: Patient,
) -> dict[str, Any]:
    """Return the flag's evidence, with each deleted copy replaced by the kept record's own."""

    def reading(old: EvidenceReading) -> EvidenceReading:
        twin = twins.get(old["id"])
        if twin is None:
            return old
        return old | {"id": twin.pk, "measured_at": kept.local_time(twin.measured_at).isoformat()}

    def episode(old: EvidenceEpisode) -> EvidenceEpisode:
        joined = recordings.get(old["recording"])
        if joined is None:
            return old
        return old | {
            "recording": joined.recording.pk,
            "start_seconds": old["start_seconds"] + joined.shift_seconds,
            "end_seconds": old["end_seconds"] + joined.shift_seconds,
        }

    updated = {
        "readings": [reading(each) for each in flag.flagged_readings],
        "repeats": [reading(each) for each in flag.repeats],
        "episodes": [episode(each) for each in flag.episodes],
        "set_aside": [twins[key].pk if key in twins else key for key in flag.set_aside_ids],
    }
    return {**flag.evidence, **{name: items for name, items in updated.items() if items}}
