"""Apply the rules on single readings to stored flags. Callers hold the patients' lock.

This is the way in for every reading that arrives, and for the night's second look. It applies the
fixed limits itself, and passes the readings on to `sitting_check` and `same_day_check`. A reading
beyond a fixed limit stays on its flag until a person resolves that, or the reading is set aside.

A "copy" is a reading as a flag's evidence keeps it. One with a `received_at` has a date that cannot
be true, and only the rule on wrong clocks judges it. A "waiting" reading is on a live (unresolved)
flag. `known_until` is the time from which a rerun of a past night must not see readings.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache

from django.contrib.auth.models import User
from django.db.models import Q, QuerySet

from patients.db.prepared import prepared
from patients.flags.failures import FailedRules
from patients.flags.lifecycle import change_flag, clear_flag, raise_flags, record_step, update_flag
from patients.flags.reading_copies import copy_of as copy_of
from patients.flags.reading_copies import readings_between
from patients.flags.review import OUTCOMES
from patients.flags.same_day_check import SAME_DAY_RULES, flag_same_day, rejudge_same_day
from patients.flags.sitting_check import Trigger, flag_sittings, urgent_by_itself
from patients.limits import Limits
from patients.models import Flag, FlagEvent, Patient, Reading
from patients.rules import READING_RULES, SITTING_RULES, single_readings
from patients.rules.evidence import EvidenceReading, moment_of
from patients.rules.rule import ClockRule, Finding, Ranges, ReadingRule, is_outside
from patients.rules.single_readings import gravity, is_near, is_same
from patients.rules.sitting_situation import SITTING

# A dangerous reading that nobody has seen is flagged for this long. Older history is quiet.
FRESH = timedelta(days=14)
# The night looks this far back at recordings.
NIGHT_DAYS = 2

_ON_LIMITS = [rule for rule in READING_RULES.values() if isinstance(rule, ReadingRule)]
_ON_ONE_READING = [r for r in READING_RULES.values() if isinstance(r, ReadingRule | ClockRule)]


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
    # When an old night is run again, it must not see the readings that came after it. `past` has
    # the end of that night's day for the patients to whom this applies.
    past = {key: end for key, end in ends.items() if end < now - timedelta(1)}
    starts = {key: past.get(key, now) - FRESH for key in patients}
    period = Q(measured_at__gte=min(starts.values(), default=now))
    if len(past) == len(patients):
        period &= Q(measured_at__lt=max(past.values(), default=now))

    # Load only the readings that have a note, or a value that could concern some rule under any of
    # these patients' limits.
    all_limits = {each.limits for each in patients.values()}
    on_sittings = (rule.watches(each) for rule in SITTING_RULES.values() for each in all_limits)
    suspect = ~Q(note="")
    for measure, (low, high) in _narrowest([calm_ranges(all_limits), *on_sittings]).items():
        suspect |= Q(**{f"{measure}__lte": low}) | Q(**{f"{measure}__gte": high})
    found = defaultdict(list)
    for each in Reading.objects.active().filter(period, suspect, patient__in=patients):
        key = each.patient_id
        if starts[key] <= each.measured_at and not (key in past and each.measured_at >= past[key]):
            found[key].append(each)
    _check(patients, found, now=now, known_until=past, failed=failed)


def flag_recent(patients: Mapping[int, Patient], *, now: datetime) -> None:
    """Check the last 14 days again, as after a change of limits."""
    flag_night(patients, as_of=now.astimezone(UTC).date() + timedelta(1), now=now)
    rejudge_same_day(patients, now)


def flag_readings(readings: Iterable[Reading], *, now: datetime) -> None:
    """Judge readings that have just arrived, however old. A normal one may be a repeat."""
    patients, found = {}, defaultdict(list)
    for each in readings:
        patients[each.patient_id] = each.patient
        found[each.patient_id].append(each)
    if found:
        _check(patients, found, now=now, have_arrived=True)


def unflag_readings(
    patient: Patient, ids: set[int], *, by: User | None, note: str, now: datetime
) -> None:
    """Take readings that were set aside off the live flags, and close a flag left with none."""
    live = list(patient.flags.filter(kind__in=READING_RULES).exclude(status=Flag.Status.RESOLVED))
    flagged = {each["id"]: each for flag in live for each in flag.flagged_readings}
    for flag in live:
        gone = [each["id"] for each in flag.flagged_readings if each["id"] in ids]
        if not gone or flag.kind in SITTING_RULES:
            continue
        evidence = flag.evidence | {"set_aside": [*flag.set_aside_ids, *gone]}
        left = [each for each in flag.flagged_readings if each["id"] not in ids]
        if left:
            change_flag(flag, {"evidence": evidence | {"readings": left}})
            record_step(flag, FlagEvent.Action.REVISED, by=by, note=note, now=now)
        else:
            change_flag(flag, {"evidence": evidence})
            clear_flag(flag, why=note, now=now, by=by, outcome=Flag.Outcome.DATA_CORRECTED)

    # One of them may have been the normal repeat of a reading that stays.
    alone = {patient.pk: patient}
    _check(alone, {}, now=now)
    recent = patient.readings.filter(measured_at__gte=now - FRESH).exclude(
        state=Reading.State.ACTIVE
    )
    changed = {each.pk: copy_of(each, patient) for each in recent if each.pk in ids}
    changed |= {key: each for key, each in flagged.items() if key in ids}
    dated = [each for each in changed.values() if "received_at" not in each]
    if dated:
        trigger = Trigger(dated, has_changed=True, set_aside=ids, by=by, note=note)
        flags = _flags_since(alone, min(map(moment_of, dated)))
        raise_flags(flag_sittings(alone, {patient.pk: trigger}, flags, now=now), now=now)
        rejudge_same_day(alone, now)


def calm_ranges(limits: Iterable[Limits]) -> Ranges:
    """Return, by measure, the open range in which a value is within all these fixed limits.

    It lets a query or an import pass over nearly all readings.
    """
    return _narrowest(map(_calm_ranges, set(limits)))


@lru_cache(maxsize=256)
def _calm_ranges(limits: Limits) -> Ranges:
    ranges = []
    for rule in _ON_LIMITS:
        for measure in rule.measures:
            for setting in limits.of_reading(measure, rule.side).values():
                ranges.append({measure: (setting, 1e9) if rule.side == "low" else (0, setting)})
    return _narrowest(ranges)


def quiet_ranges(limits: Iterable[Limits]) -> Ranges:
    """Return, by measure, the open range in which a value concerns no rule that runs on arrival."""
    return _narrowest(map(_quiet_ranges, set(limits)))


@lru_cache(maxsize=256)
def _quiet_ranges(limits: Limits) -> Ranges:
    on_sittings = (rule.watches(limits) for rule in SITTING_RULES.values())
    on_the_day = (rule.watched_ranges(limits) for rule in SAME_DAY_RULES)
    return _narrowest([calm_ranges([limits]), *on_sittings, *on_the_day])


def _narrowest(ranges: Iterable[Ranges]) -> Ranges:
    """Return, by measure, the part that all these ranges share."""
    shared: Ranges = {}
    for each in ranges:
        for measure, (low, high) in each.items():
            lowest, highest = shared.get(measure, (0, 1e9))
            shared[measure] = max(lowest, low), min(highest, high)
    return shared


def is_dangerous(reading: Reading) -> bool:
    """Return whether a reading is beyond a fixed limit, or urgent by itself in another way."""
    return bool(_breach(None, copy_of(reading, reading.patient), reading.patient))


def _check(
    patients: Mapping[int, Patient],
    readings: Mapping[int, Sequence[Reading]],
    *,
    now: datetime,
    have_arrived: bool = False,
    known_until: Mapping[int, datetime] = {},
    failed: FailedRules | None = None,
) -> None:
    """Bring these patients' flags up to date with `readings`."""
    given = (each for own in readings.values() for each in own)
    # The flag on a wrong clock is dated by the reading's arrival.
    since = min((min(each.measured_at, each.received_at) for each in given), default=now)
    flags = _flags_since(patients, since)
    calm = calm_ranges(patients[key].limits for key in readings)

    raised, dated = [], {}
    for key in sorted({*readings, *flags}):
        patient = patients[key]
        copies = [copy_of(each, patient) for each in readings.get(key, ())]
        dated[key] = [each for each in copies if "received_at" not in each]
        suspects = [each for each in copies if "received_at" in each or is_outside(each, calm)]
        for rule in _ON_ONE_READING:
            own = [flag for flag in flags.get(key, ()) if flag.kind == rule.kind]
            if not (own or suspects):
                continue
            with failed.catching(key, rule.kind) if failed else nullcontext():
                finding = _apply(
                    rule, patient, own, copies, have_arrived, known_until.get(key), now
                )
                if finding:
                    raised.append((patient, finding))
    triggers = {
        key: Trigger(own, have_arrived, known_until.get(key)) for key, own in dated.items() if own
    }
    raised += flag_sittings(patients, triggers, flags, now=now, failed=failed)
    raise_flags(raised, now=now)
    if have_arrived:
        flag_same_day(patients, dated, now)


def _flags_since(patients: Iterable[int], since: datetime) -> dict[int, list[Flag]]:
    """Return, by patient, the live flags and the resolved ones that may hold such readings."""
    flags = defaultdict(list)
    # A day is allowed for the patient's time zone.
    for flag in _live_or_reviewed(list(patients), since.date() - timedelta(1)):
        flags[flag.patient_id].append(flag)
    return flags


@prepared
def _live_or_reviewed(patients: Sequence[int], since: date) -> QuerySet[Flag]:
    reviewed = Q(outcome__in=OUTCOMES, evidence_day__gte=since)
    return Flag.objects.filter(
        ~Q(status=Flag.Status.RESOLVED) | reviewed, patient__in=patients, kind__in=READING_RULES
    )


def _apply(
    rule: ReadingRule | ClockRule,
    patient: Patient,
    flags: Sequence[Flag],
    copies: Sequence[EvidenceReading],
    have_arrived: bool,
    known_until: datetime | None,
    now: datetime,
) -> Finding | None:
    """Bring the rule's live flag up to date, or return the finding that is to raise a new one."""
    live = next((flag for flag in flags if flag.is_live), None)
    waiting = live.flagged_readings if live else []
    waiting_ids = {each["id"] for each in waiting}
    resolved = [each for flag in flags if flag is not live for each in flag.flagged_readings]
    added = []
    for copy in copies:
        is_misdated = "received_at" in copy
        if is_misdated != isinstance(rule, ClockRule) or copy["id"] in waiting_ids:
            continue
        found = _breach(rule, copy, patient)
        if found and not any(is_same(rule, found, each) for each in resolved):
            added.append(found)
    if not live:
        return _judge(rule, patient, None, added, known_until) if added else None
    if have_arrived and not added and not _has_repeat(waiting, copies):
        return None
    finding = _judge(rule, patient, live, added, known_until)
    finding = replace(finding, evidence={**live.evidence, **finding.evidence})
    is_news = any(not any(is_same(rule, new, old) for old in waiting) for new in added)
    update_flag(live, finding, margin=rule.worse_by, now=now, reopen=is_news)
    return None


def _has_repeat(waiting: Sequence[EvidenceReading], copies: Sequence[EvidenceReading]) -> bool:
    """Return whether one of `copies` is within 30 minutes of a flagged reading."""
    times = sorted(map(moment_of, waiting))
    return any(is_near(moment_of(each), times) for each in copies)


def _breach(
    rule: ReadingRule | ClockRule | None, copy: EvidenceReading, patient: Patient
) -> EvidenceReading | None:
    """Judge a reading by this rule's own limits, or else by the rule that finds it gravest."""
    if isinstance(rule, ReadingRule):
        return single_readings.breach(rule, copy, patient.limits)
    found = (single_readings.breach(each, copy, patient.limits) for each in _ON_LIMITS)
    gravest = max(filter(None, found), key=gravity, default=None)
    if gravest:
        return gravest
    urgent = urgent_by_itself(copy, patient)
    return {**urgent, "beyond": "which would be urgent", "limits": {}} if urgent else None


def _judge(
    rule: ReadingRule | ClockRule,
    patient: Patient,
    live: Flag | None,
    added: Sequence[EvidenceReading],
    known_until: datetime | None,
) -> Finding:
    """Return the finding on the readings of the live flag together with those `added`."""
    waiting = [_held(rule, each, live, patient) for each in live.flagged_readings] if live else []
    copies = sorted([*waiting, *added], key=lambda each: (moment_of(each), each["id"]))
    if isinstance(rule, ClockRule):
        return single_readings.clock_finding(rule, copies)

    # The days that followed matter only to a reading that has come late.
    until: datetime | None = moment_of(copies[-1]) + SITTING
    # `until = None` reads on to the newest reading.
    if any(each.get("calmed_by") == "days" for each in waiting):
        until = None
    elif added:
        until = max(known_until, moment_of(copies[-1]) + SITTING) if known_until else None
    around = readings_between(patient, moment_of(copies[0]) - SITTING, until)
    stored, added_ids = {each["id"]: each for each in around}, {each["id"] for each in added}
    judged = [
        single_readings.with_what_followed(
            rule,
            # A mark or a note may have come after the reading itself.
            each | stored.get(each["id"], each),
            around,
            patient.limits,
            is_first_seen=each["id"] in added_ids,
        )
        for each in copies
    ]
    return single_readings.finding_of(rule, judged, around, patient.limits)


def _held(
    rule: ReadingRule | ClockRule, copy: EvidenceReading, live: Flag, patient: Patient
) -> EvidenceReading:
    """Return a waiting reading under today's limits, or as it was flagged if those are laxer."""
    today = _breach(rule, copy, patient)
    # Version 0.2.0 stored only the excess.
    ungraded: EvidenceReading = {
        **copy,
        "level": live.severity,
        "danger": 0,
        "limits": {},
        "beyond": "beyond the limit",
    }
    # What the flag stored wins, and any key that it lacks is filled in. Then the graver of that and
    # today's verdict is taken, ignoring what has calmed either.
    as_flagged = (today or ungraded) | copy
    return max(today or as_flagged, as_flagged, key=lambda each: gravity({**each, "calmed_by": ""}))
