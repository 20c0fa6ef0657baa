"""Applying the rules on single readings to stored flags. Callers hold the patients' lock.

A reading stays on its flag until a person resolves that, or the reading is set aside.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from functools import reduce
from operator import or_

from django.contrib.auth.models import User
from django.db.models import Q, QuerySet

from patients.db.prepared import prepared
from patients.flags.failures import FailedRules
from patients.flags.lifecycle import change_flag, clear_flag, raise_flags, record_step, update_flag
from patients.flags.review import OUTCOMES
from patients.limits import Limits
from patients.models import Flag, FlagEvent, Patient, Reading
from patients.rules import READING_RULES, single_readings
from patients.rules.evidence import EvidenceReading, moment_of
from patients.rules.rule import ClockRule, Finding, ReadingRule
from patients.rules.single_readings import SITTING, gravity, is_same

# A dangerous reading that nobody has seen is flagged for this long. Older history is quiet.
FRESH = timedelta(days=14)
# The night looks this far back at recordings.
NIGHT_DAYS = 2

_ON_LIMITS = [rule for rule in READING_RULES.values() if isinstance(rule, ReadingRule)]


def flag_night(
    patients: Mapping[int, Patient],
    *,
    as_of: date,
    now: datetime,
    failed: FailedRules | None = None,
) -> None:
    """Check the readings of the 14 days up to `as_of`, and any since if that was yesterday.

    A rule's error is added to `failed` if that is given, and else raised.
    """
    ends = {key: each.start_of(as_of + timedelta(1)) for key, each in patients.items()}
    # Only a night of the past must be kept from its future.
    past = {key: end for key, end in ends.items() if end < now - timedelta(1)}
    starts = {key: past.get(key, now) - FRESH for key in patients}
    period = Q(measured_at__gte=min(starts.values(), default=now))
    if len(past) == len(patients):
        period &= Q(measured_at__lt=max(past.values(), default=now))
    bounds = calm_ranges(each.limits for each in patients.values())
    beyond = (
        Q(**{f"{m}__lte": low}) | Q(**{f"{m}__gte": high}) for m, (low, high) in bounds.items()
    )
    found = defaultdict(list)
    for each in Reading.objects.active().filter(
        period, reduce(or_, beyond, Q()), patient__in=patients
    ):
        key = each.patient_id
        if starts[key] <= each.measured_at and not (key in past and each.measured_at >= past[key]):
            found[key].append(each)
    _check(patients, found, now=now, known_until=past, failed=failed)


def flag_recent(patients: Mapping[int, Patient], *, now: datetime) -> None:
    """Check the last 14 days again, as after a change of limits."""
    flag_night(patients, as_of=now.astimezone(UTC).date() + timedelta(1), now=now)


def flag_readings(readings: Iterable[Reading], *, now: datetime) -> None:
    """Flag those that are dangerous and unseen, however old. A calm one may be a repeat."""
    patients, found = {}, defaultdict(list)
    for each in readings:
        patients[each.patient_id] = each.patient
        found[each.patient_id].append(each)
    _check(patients, found, now=now)


def unflag_readings(
    patient: Patient, ids: set[int], *, by: User | None, note: str, now: datetime
) -> None:
    """Take readings that were set aside off the live flags, and close a flag left with none."""
    for flag in patient.flags.filter(kind__in=READING_RULES).exclude(status=Flag.Status.RESOLVED):
        copies = flag.flagged_readings
        if not (gone := [copy["id"] for copy in copies if copy["id"] in ids]):
            continue
        evidence = flag.evidence | {"set_aside": [*flag.set_aside_ids, *gone]}
        if left := [copy for copy in copies if copy["id"] not in ids]:
            change_flag(flag, {"evidence": evidence | {"readings": left}})
            record_step(flag, FlagEvent.Action.REVISED, by=by, note=note, now=now)
        else:
            change_flag(flag, {"evidence": evidence})
            clear_flag(flag, why=note, now=now, by=by, outcome=Flag.Outcome.DATA_CORRECTED)
    # One of them may have been the calm repeat of a reading that stays.
    _check({patient.pk: patient}, {}, now=now)


def calm_ranges(limits: Iterable[Limits]) -> dict[str, tuple[float, float]]:
    """Return, by measure, the open range in which a value is within every one of these limits.

    It lets a query or an import pass over nearly all readings.
    """
    found: dict[str, dict[str, list[float]]] = defaultdict(lambda: {"low": [0], "high": [1e9]})
    for each in set(limits):
        for rule in _ON_LIMITS:
            for measure in rule.measures:
                found[measure][rule.side] += each.of_reading(measure, rule.side).values()
    return {name: (max(sides["low"]), min(sides["high"])) for name, sides in found.items()}


def is_dangerous(reading: Reading) -> bool:
    return bool(_breach(None, copy_of(reading, reading.patient), reading.patient.limits))


def copy_of(reading: Reading, patient: Patient) -> EvidenceReading:
    is_misdated = reading.state == Reading.State.MISDATED
    at = reading.measured_at_with_offset if is_misdated else patient.local_time(reading.measured_at)
    return (
        {"id": reading.pk, "measured_at": at.isoformat()}
        | reading.values._asdict()
        | {"irregular": reading.irregular, "note": reading.note}
        | (
            {"received_at": patient.local_time(reading.received_at).isoformat()}
            if is_misdated
            else {}
        )
    )


def _check(
    patients: Mapping[int, Patient],
    readings: Mapping[int, Sequence[Reading]],
    *,
    now: datetime,
    known_until: Mapping[int, datetime] = {},
    failed: FailedRules | None = None,
) -> None:
    """Bring these patients' flags up to date with `readings`, and with all that they hold."""
    given = (each for own in readings.values() for each in own)
    # A day to spare for the patient's zone. A wrong clock's flag is dated by its arrival.
    since = min((min(each.measured_at, each.received_at) for each in given), default=now)
    flags: dict[int, list[Flag]] = defaultdict(list)
    for flag in _live_or_reviewed(list(patients), since.date() - timedelta(1)):
        flags[flag.patient_id].append(flag)

    raised = []
    for key in sorted({*readings, *flags}):
        patient = patients[key]
        copies = [copy_of(each, patient) for each in readings.get(key, ())]
        for kind, rule in READING_RULES.items():
            own = [flag for flag in flags[key] if flag.kind == kind]
            with failed.catching(key, kind) if failed else nullcontext():
                if finding := _apply(rule, patient, own, copies, known_until.get(key), now):
                    raised.append((patient, finding))
    raise_flags(raised, now=now)


def _apply(
    rule: ReadingRule | ClockRule,
    patient: Patient,
    flags: Sequence[Flag],
    copies: Sequence[EvidenceReading],
    known_until: datetime | None,
    now: datetime,
) -> Finding | None:
    """Bring the rule's live flag up to date, or return what is to raise a new one."""
    live, limits = next((flag for flag in flags if flag.is_live), None), patient.limits
    waiting = live.flagged_readings if live else []
    resolved = [c for flag in flags if flag is not live for c in flag.flagged_readings]
    added = [
        found
        for copy in copies
        if ("received_at" in copy) == isinstance(rule, ClockRule)
        and (found := _breach(rule, copy, limits))
        and all(found["id"] != each["id"] for each in waiting)
        and not any(is_same(rule, found, each) for each in resolved)
    ]
    if not live:
        return _judge(rule, patient, None, added, known_until) if added else None
    finding = _judge(rule, patient, live, added, known_until)
    finding = replace(finding, evidence=live.evidence | finding.evidence)
    is_news = any(not any(is_same(rule, new, old) for old in waiting) for new in added)
    update_flag(live, finding, margin=rule.worse_by, now=now, reopen=is_news)
    return None


@prepared
def _live_or_reviewed(patients: Sequence[int], since: date) -> QuerySet[Flag]:
    seen = Q(outcome__in=OUTCOMES, evidence_day__gte=since)
    return Flag.objects.filter(
        ~Q(status=Flag.Status.RESOLVED) | seen, patient__in=patients, kind__in=READING_RULES
    )


@prepared
def _readings_between(patient: int, first: datetime, last: datetime | None) -> QuerySet[Reading]:
    own = Reading.objects.active().filter(patient=patient, measured_at__gte=first)
    return (own.filter(measured_at__lte=last) if last else own).order_by("measured_at", "pk")


def _breach(
    rule: ReadingRule | ClockRule | None, copy: EvidenceReading, limits: Limits
) -> EvidenceReading | None:
    """By this rule if it has limits of its own, else by whichever finds the reading gravest."""
    rules = [rule] if isinstance(rule, ReadingRule) else _ON_LIMITS
    found = (single_readings.breach(each, copy, limits) for each in rules)
    return max(filter(None, found), key=gravity, default=None)


def _judge(
    rule: ReadingRule | ClockRule,
    patient: Patient,
    live: Flag | None,
    added: Sequence[EvidenceReading],
    known_until: datetime | None,
) -> Finding:
    limits = patient.limits
    waiting = [_held(rule, each, live, limits) for each in live.flagged_readings] if live else []
    copies = sorted([*waiting, *added], key=lambda each: (moment_of(each), each["id"]))
    if isinstance(rule, ClockRule):
        return single_readings.clock_finding(rule, copies)
    until = None
    if known_until and not any(each.get("calmed_by") == "days" for each in waiting):
        until = max(known_until, moment_of(copies[-1]) + SITTING)
    around = _readings_between(patient.pk, moment_of(copies[0]) - SITTING, until)
    readings = {each.pk: copy_of(each, patient) for each in around}
    in_order, new = list(readings.values()), {each["id"] for each in added}
    judged = [
        # A mark or a note may have come after the reading itself.
        single_readings.with_what_followed(
            rule,
            each | readings.get(each["id"], {}),
            in_order,
            limits,
            is_first_seen=each["id"] in new,
        )
        for each in copies
    ]
    return single_readings.finding_of(rule, judged, in_order, limits)


def _held(
    rule: ReadingRule | ClockRule, copy: EvidenceReading, live: Flag, limits: Limits
) -> EvidenceReading:
    """Return a waiting reading under today's limits, or as it was flagged if those are laxer."""
    today = _breach(rule, copy, limits)
    # Version 0.2.0 stored only the excess.
    unknown = {"level": live.severity, "danger": 0, "limits": {}, "beyond": "beyond the limit"}
    held = (today or unknown) | copy
    return max(today or held, held, key=lambda each: gravity(each | {"calmed_by": ""}))
