"""Moving flags to the kept record, which can have one live flag of each kind."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from patients.curation.matching import ReadingCopy
from patients.curation.states import STANDING, ChangeReason
from patients.flags.lifecycle import await_review, change_flag, clear_flag
from patients.flags.reading_check import flag_readings
from patients.merging.recordings import Joined
from patients.models import Flag, Patient

_LEAST_TO_MOST_PRESSING = (Flag.Status.SNOOZED, Flag.Status.ACKNOWLEDGED, Flag.Status.OPEN)


def merge_flags(
    duplicate: Patient,
    kept: Patient,
    readings: Mapping[int, ReadingCopy],
    recordings: Mapping[int, Joined],
    why: ChangeReason,
) -> None:
    """Of two live flags the more pressing goes on, with the other's evidence and owner.

    `readings` and `recordings` tell what stands for the copies that were deleted.
    """
    for flag in duplicate.flags.all():
        change_flag(flag, {"evidence": _repointed(flag.evidence, readings, recordings, kept)})
    live = Flag.objects.exclude(status=Flag.Status.RESOLVED)
    ours, waiting = {flag.kind: flag for flag in live.filter(patient=kept)}, set()
    for other in live.filter(patient=duplicate, kind__in=ours):
        ended, going_on = sorted([other, ours[other.kind]], key=lambda f: _pressure(f, why.now))
        waiting |= {each["id"] for each in ended.evidence.get("readings", ()) if "id" in each}
        _take_over(going_on, ended, why.now)
        note = f"Two records were merged. It goes on as flag {going_on.pk}."
        clear_flag(ended, why=note, now=why.now, by=why.by)
    duplicate.flags.update(patient=kept)
    flag_readings(kept.readings.filter(pk__in=waiting, state__in=STANDING), now=why.now)


def _pressure(flag: Flag, now: datetime) -> tuple[float, ...]:
    status = _LEAST_TO_MOST_PRESSING.index(Flag.Status(flag.status_at(now)))
    return Flag.Severity.values.index(flag.severity), status, flag.priority


def _take_over(flag: Flag, ended: Flag, now: datetime) -> None:
    change_flag(flag, {"owner_id": flag.owner_id or ended.owner_id})
    own = flag.evidence.get("episodes", [])
    if news := [each for each in ended.evidence.get("episodes", ()) if each not in own]:
        change_flag(flag, {"evidence": flag.evidence | {"episodes": own + news}})
        if ended.status_at(now) == Flag.Status.OPEN:
            change_flag(flag, {"status": Flag.Status.OPEN, "snoozed_until": None})
            await_review(flag, flag.unanswered_since or now)


def _repointed(
    evidence: dict[str, Any],
    readings: Mapping[int, ReadingCopy],
    recordings: Mapping[int, Joined],
    kept: Patient,
) -> dict[str, Any]:
    def copy(old: dict[str, Any]) -> dict[str, Any]:
        if not (reading := readings.get(old.get("id", 0))):
            return old
        return old | {
            "id": reading.pk,
            "measured_at": kept.local_time(reading.measured_at).isoformat(),
        }

    def episode(old: dict[str, Any]) -> dict[str, Any]:
        if not (joined := recordings.get(old["recording"])):
            return old
        ends = {end: old[end] + joined.shift_seconds for end in ("start_seconds", "end_seconds")}
        return old | ends | {"recording": joined.recording.pk}

    def key(old: int) -> int:
        return readings[old].pk if old in readings else old

    steps: dict[str, Any] = {
        "readings": copy,
        "repeats": copy,
        "episodes": episode,
        "set_aside": key,
    }
    return evidence | {
        name: list(map(step, evidence[name])) for name, step in steps.items() if name in evidence
    }
