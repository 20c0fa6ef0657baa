"""`severe_high` and `low`: one reading is enough, and only a person closes the flag."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

from django.contrib.auth.models import User
from django.db.models import Q

from patients.flags.lifecycle import clear_flag, raise_flags, update_flag
from patients.limits import Limits
from patients.models import Flag, FlagEvent, Patient, Reading
from patients.rules import READING_RULES
from patients.rules.rule import Finding

NIGHT_DAYS = 2
# Readings this recent are checked as they arrive. Older history flags nobody.
FRESH = timedelta(hours=48)
Copy = dict[str, Any]


def flag_night(patients: Mapping[int, Patient], *, as_of: date, now: datetime) -> None:
    """Check the readings of each patient's two local days up to `as_of`."""
    first_day = as_of - timedelta(NIGHT_DAYS - 1)
    # Wide enough for every zone; each patient's own days are picked below.
    start = datetime.combine(first_day, time(), UTC) - timedelta(1)
    nearby = Reading.objects.active().filter(
        patient__in=patients, measured_at__range=(start, start + timedelta(NIGHT_DAYS + 2))
    )
    readings = []
    for reading in nearby.filter(_beyond_any(each.limits for each in patients.values())):
        reading.patient = patients[reading.patient_id]
        if first_day <= reading.patient.local_day(reading.measured_at) <= as_of:
            readings.append(reading)
    flag_readings(readings, now=now)


def flag_readings(readings: Iterable[Reading], *, now: datetime) -> None:
    """Put each reading beyond a limit on a live flag, unless some flag has shown it already."""
    beyond: dict[tuple[Patient, str], list[Copy]] = defaultdict(list)
    for reading in readings:
        for kind in READING_RULES:
            if excess := _excess(kind, reading, reading.patient.limits):
                beyond[reading.patient, kind].append(_copy(reading, excess))

    for (patient, kind), copies in beyond.items():
        # A day to spare, in case the patient's zone was changed since.
        since = min(_moment(copy) for copy in copies).date() - timedelta(1)
        flags = patient.flags.filter(
            ~Q(status=Flag.Status.RESOLVED) | Q(evidence_day__gte=since), kind=kind
        ).exclude(outcome=Flag.Outcome.DATA_CORRECTED)
        # What was resolved is known by its pressures, so that correcting its pulse is no news.
        waiting = {c["id"] for flag in flags if flag.is_live for c in flag.evidence["readings"]}
        resolved = {
            _gist(c) for flag in flags if not flag.is_live for c in flag.evidence["readings"]
        }
        if not (
            unseen := [c for c in copies if c["id"] not in waiting and _gist(c) not in resolved]
        ):
            continue
        if live := next((flag for flag in flags if flag.is_live), None):
            finding = _finding(kind, [*live.evidence["readings"], *unseen], patient.limits)
            finding = replace(finding, evidence=live.evidence | finding.evidence)
            update_flag(live, finding, margin=0, now=now)
        else:
            raise_flags([(patient, _finding(kind, unseen, patient.limits))], now=now)


def unflag_readings(
    patient: Patient, ids: set[int], *, by: User | None, note: str, now: datetime
) -> None:
    """Take readings that were set aside off the live flags, and close a flag left with none."""
    for flag in patient.flags.filter(kind__in=READING_RULES).exclude(status=Flag.Status.RESOLVED):
        copies = flag.evidence["readings"]
        if not (gone := [copy["id"] for copy in copies if copy["id"] in ids]):
            continue
        evidence = flag.evidence | {"set_aside": [*flag.evidence.get("set_aside", ()), *gone]}
        own = Flag.objects.filter(pk=flag.pk)
        if left := [copy for copy in copies if copy["id"] not in ids]:
            finding = _finding(flag.kind, left, patient.limits)
            finding = replace(finding, evidence=evidence | finding.evidence)
            # A review that rested on a false peak must not hide a true one below it.
            seen = flag.reviewed_excess
            reviewed = {
                name: min(seen[name], each) for name, each in finding.excess.items() if name in seen
            }
            own.update(reviewed_excess=reviewed, **finding.as_fields())
            flag.history.create(at=now, action=FlagEvent.Action.REVISED, by=by, note=note)
        else:
            own.update(evidence=evidence)
            clear_flag(flag, why=note, now=now, by=by, outcome=Flag.Outcome.DATA_CORRECTED)


def _beyond_any(limits: Iterable[Limits]) -> Q:
    """Lets the database pass over readings that are within everyone's limits."""
    each = set(limits)
    return (
        Q(systolic__gte=min((one.severe_systolic for one in each), default=0))
        | Q(diastolic__gte=min((one.severe_diastolic for one in each), default=0))
        | Q(systolic__lt=max((one.low_systolic for one in each), default=0))
    )


def _excess(kind: str, reading: Reading, limits: Limits) -> dict[str, float]:
    if READING_RULES[kind].side == "low":
        if reading.systolic is not None and reading.systolic < limits.low_systolic:
            return {"systolic": round(limits.low_systolic - reading.systolic, 3)}
        return {}
    return {
        measure: round(value - limit, 3)
        for measure, limit in limits.severe.items()
        if (value := getattr(reading, measure)) is not None and value >= limit
    }


def _copy(reading: Reading, excess: dict[str, float]) -> Copy:
    return {
        "id": reading.pk,
        "measured_at": reading.measured_at.astimezone(reading.patient.zone).isoformat(),
        "systolic": reading.systolic,
        "diastolic": reading.diastolic,
        "pulse": reading.pulse,
        "excess": excess,
    }


def _finding(kind: str, copies: Sequence[Copy], limits: Limits) -> Finding:
    copies = sorted(copies, key=_moment)
    excess: dict[str, float] = {}
    for copy in copies:
        for measure, amount in copy["excess"].items():
            excess[measure] = max(amount, excess.get(measure, amount))

    if READING_RULES[kind].side == "low":
        applied = {"systolic": limits.low_systolic}
        what = _summary(copies, f"below {limits.low_systolic} systolic", "lowest")
    else:
        applied = limits.severe
        limit = f"{limits.severe_systolic} systolic or {limits.severe_diastolic} diastolic"
        what = _summary(copies, f"at or above {limit}", "highest")
    urgent = max(excess.values()) >= READING_RULES[kind].urgent_from
    return Finding(
        kind=kind,
        severity=Flag.Severity.URGENT if urgent else Flag.Severity.WARNING,
        reason=f"{what}. {READING_RULES[kind].advice}{' today' if urgent else ''}.",
        evidence={"readings": copies, "limits": applied},
        evidence_day=_moment(copies[-1]).date(),
        excess=excess,
    )


def _summary(copies: Sequence[Copy], beyond: str, extreme: str) -> str:
    latest = copies[-1]
    if len(copies) == 1:
        return f"Measured {_describe(latest)}, {beyond}"
    worst = max(reversed(copies), key=lambda copy: max(copy["excess"].values()))
    summary = f"{len(copies)} readings {beyond}: the {extreme} {_describe(worst)}"
    return summary if worst is latest else f"{summary}, the latest {_describe(latest)}"


def _describe(copy: Copy) -> str:
    pressures = (
        "–" if copy[name] is None else f"{copy[name]:g}" for name in ("systolic", "diastolic")
    )
    moment = _moment(copy)
    return f"{'/'.join(pressures)} mmHg on {moment.day} {moment:%b %Y at %H:%M}"


def _gist(copy: Copy) -> tuple[object, ...]:
    return _moment(copy), copy["systolic"], copy["diastolic"]


def _moment(copy: Copy) -> datetime:
    return datetime.fromisoformat(copy["measured_at"])
