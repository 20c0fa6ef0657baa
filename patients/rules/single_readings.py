"""Judge single readings against fixed limits, and word the finding.

A reading that breaches a limit is "dangerous". An urgent one is lowered to a warning ("calmed")
by a normal repeat within 30 minutes or, if it arrived late, by normal days since. A `copy` is a
dangerous reading as a flag's evidence keeps it, with the keys that `breach` adds.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from datetime import date, datetime
from itertools import pairwise

from patients.limits import Limits
from patients.measures import PRESSURES, Side
from patients.rules import wording
from patients.rules.evidence import EvidenceReading, ReadingsEvidence, moment_of, value_of
from patients.rules.rule import SEVERITIES, URGENT, WARNING, ClockRule, Finding, ReadingRule, Rule
from patients.rules.sitting_situation import SAME_MOMENT
from patients.rules.sitting_situation import SITTING as SITTING

# So many normal days after a late reading lower it to a warning.
CALM_DAYS = 2
# A flag's sentence lists at most this many wrongly dated readings, and this many repeats.
_MOST_NAMED, _MOST_REPEATS_NAMED = 6, 3
_SIDES: tuple[Side, ...] = ("low", "high")


def breach(rule: ReadingRule, reading: EvidenceReading, limits: Limits) -> EvidenceReading | None:
    """Return the reading with how far beyond which limits it is, or None if it is within them."""
    excess: dict[str, float] = {}
    levels: list[str] = []
    for measure in rule.measures:
        value = value_of(reading, measure)
        if not value:
            continue
        for limit, setting in limits.of_reading(measure, rule.side).items():
            amount = limit.excess(value, setting)
            if amount is not None:
                excess[measure] = max(amount, excess.get(measure, 0))
                levels.append(limit.level)
    if not excess:
        return None
    mildest_limits = {
        measure: next(iter(limits.of_reading(measure, rule.side).values()))
        for measure in rule.measures
    }
    return {
        **reading,
        "excess": excess,
        "level": max(levels, key=SEVERITIES.index),
        "danger": max(limits.danger(name, rule.side, value_of(reading, name)) for name in excess),
        "limits": mildest_limits,
        "beyond": _limits_in_words(rule, mildest_limits, limits),
    }


def _limits_in_words(rule: ReadingRule, settings: dict[str, float], limits: Limits) -> str:
    """Return words such as "at or above 180 systolic or 120 diastolic"."""
    side = "above" if rule.side == "high" else "below"
    parts, previous = [], ""
    for measure, setting in settings.items():
        is_inclusive = next(iter(limits.of_reading(measure, rule.side))).inclusive
        comparison = f"at or {side}" if is_inclusive else side
        named = (
            f"{setting:g} {measure}" if measure in PRESSURES else wording.amount(setting, measure)
        )
        parts.append(named if comparison == previous else f"{comparison} {named}")
        previous = comparison
    return " or ".join(parts)


def gravity(copy: EvidenceReading) -> tuple[int, float]:
    """Return a key that sorts flagged readings by severity, and then by danger."""
    severity = WARNING if copy.get("calmed_by") else copy["level"]
    return SEVERITIES.index(severity), copy["danger"]


def is_same(rule: Rule, reading: EvidenceReading, known: EvidenceReading) -> bool:
    """Return whether a dangerous reading duplicates `known`, as one from a second source does."""
    if abs(moment_of(reading) - moment_of(known)) >= SAME_MOMENT:
        return False
    for measure in rule.measures:
        value, known_value = value_of(reading, measure), value_of(known, measure)
        # A value that only the new reading has is news if it is beyond a limit.
        matters = value and (known_value or measure in reading["excess"])
        if matters and round(value) != round(known_value):
            return False
    return True


def with_what_followed(
    rule: ReadingRule,
    copy: EvidenceReading,
    readings: Sequence[EvidenceReading],
    limits: Limits,
    *,
    is_first_seen: bool,
) -> EvidenceReading:
    """Return a dangerous reading with its `calmed_by`. `readings` are the patient's, oldest first.

    Normal days count only for a reading that arrived late. One that is already waiting for a
    clinician as urgent stays urgent.
    """
    calmed_by = ""
    if copy["level"] == URGENT:
        at = moment_of(copy)
        first = bisect_right(readings, at, key=moment_of)
        end = bisect_right(readings, at + SITTING, key=moment_of)
        may_be_late = is_first_seen or copy.get("calmed_by") == "days"
        if rule.repeat_calms and _ends_calm(rule, readings[first:end], limits):
            calmed_by = "repeat"
        elif may_be_late and _has_calm_days(rule, readings[first:], at, limits, is_first_seen):
            calmed_by = "days"
    return {**copy, "calmed_by": calmed_by}


def _ends_calm(rule: ReadingRule, following: Sequence[EvidenceReading], limits: Limits) -> bool:
    """Return whether the last repeat is normal. If several share that time, all must be."""
    repeats = [each for each in following if _is_judged_by(rule, each)]
    last = [each for each in repeats if moment_of(each) == moment_of(repeats[-1])]
    return bool(last) and all(is_calm(rule, each, limits) for each in last)


def _has_calm_days(
    rule: ReadingRule,
    following: Sequence[EvidenceReading],
    at: datetime,
    limits: Limits,
    must_all_be_calm: bool,
) -> bool:
    """Return whether enough of the days after `at` had only normal readings."""
    is_calm_by_day: dict[date, bool] = {}
    for each in following:
        day = moment_of(each).date()
        if day > at.date() and _is_judged_by(rule, each):
            is_calm_by_day[day] = is_calm_by_day.get(day, True) and is_calm(rule, each, limits)
            if must_all_be_calm and not is_calm_by_day[day]:
                return False
    return sum(is_calm_by_day.values()) >= CALM_DAYS


def finding_of(
    rule: ReadingRule,
    copies: Sequence[EvidenceReading],
    readings: Sequence[EvidenceReading],
    limits: Limits,
) -> Finding:
    """Return the finding on `copies`, the dangerous ones of `readings`. Both are oldest first."""
    worst, latest = max(reversed(copies), key=gravity), copies[-1]
    severity = SEVERITIES[gravity(worst)[0]]
    dangerous_ids = {each["id"] for each in copies}
    repeats = _near(copies, [each for each in readings if each["id"] not in dangerous_ids])

    sentences = [_summary(rule, copies, worst, "highest" if rule.side == "high" else "lowest")]
    named_repeats = [each for each in _near([worst, latest], repeats) if _is_judged_by(rule, each)]
    if named_repeats:
        sentences.append(_repeats_in_words(rule, named_repeats))
    if worst["calmed_by"] == "repeat":
        sentences.append("The repeat was calm.")
    elif worst["calmed_by"]:
        sentences.append("Calm days have followed.")
    # The advice comes first, since a long note may be cut off where the sentence is shown.
    sentences.append(f"{_advice(rule, worst, severity, limits)}.")
    sentences += wording.remarks(sorted([*copies, *repeats], key=moment_of))
    evidence = ReadingsEvidence(readings=list(copies), repeats=repeats, limits=worst["limits"])
    return finding_from(rule, severity, sentences, evidence, moment_of(latest))


def _advice(rule: ReadingRule, worst: EvidenceReading, severity: str, limits: Limits) -> str:
    """Return one of the rule's three steps of advice. A normal repeat takes it down one step."""
    is_high_pressure = rule.side == "high" and "systolic" in rule.measures
    is_grave = worst["danger"] >= 1 or (is_high_pressure and limits.has_pregnancy_limits)
    is_emergency = worst["level"] == URGENT and is_grave
    # The steps are 0 for a warning, 1 for an urgent flag and 2 for an emergency.
    step = (severity == URGENT) + is_emergency
    return rule.advice[step]


def _near(
    anchors: Sequence[EvidenceReading], readings: Sequence[EvidenceReading]
) -> list[EvidenceReading]:
    """Return the `readings` that are within 30 minutes of one of the `anchors`."""
    times = sorted(map(moment_of, anchors))
    return [each for each in readings if is_near(moment_of(each), times)]


def is_near(at: datetime, sorted_times: Sequence[datetime]) -> bool:
    """Return whether `at` is within 30 minutes of one of these times."""
    return bisect_left(sorted_times, at - SITTING) < bisect_right(sorted_times, at + SITTING)


def _repeats_in_words(rule: ReadingRule, repeats: Sequence[EvidenceReading]) -> str:
    """Name each value once, with the time at which it was last measured. Of many, name the last."""
    newest_by_value = {wording.values(each, rule.measures): each for each in repeats}
    distinct = sorted(newest_by_value.items(), key=lambda item: moment_of(item[1]))
    shown = [f"{values} at {moment_of(each):%H:%M}" for values, each in distinct]
    if len(shown) > _MOST_REPEATS_NAMED:
        return f"Also within 30 minutes: {len(repeats)} other readings, the last {shown[-1]}."
    return f"Also within 30 minutes: {', '.join(shown)}."


def clock_finding(rule: ClockRule, copies: Sequence[EvidenceReading]) -> Finding:
    """Return the finding on dangerous readings with wrong dates. It is dated by their arrival."""
    gravest_first = sorted(copies, key=gravity, reverse=True)
    sentences = [_summary(rule, [each], each, "") for each in gravest_first[:_MOST_NAMED]]
    if len(copies) > _MOST_NAMED:
        sentences.append(f"There are {len(copies) - _MOST_NAMED} more.")
    sentences += [f"{rule.advice}.", *wording.remarks(copies)]
    arrived = max(datetime.fromisoformat(each["received_at"]) for each in copies)
    return finding_from(rule, WARNING, sentences, {"readings": list(copies)}, arrived)


def finding_from(
    rule: Rule, severity: str, sentences: list[str], evidence: ReadingsEvidence, newest: datetime
) -> Finding:
    """Return a finding with the greatest excess and the danger of the evidence's readings."""
    excess: dict[str, float] = {}
    for reading in evidence["readings"]:
        for measure, amount in reading["excess"].items():
            excess[measure] = max(amount, excess.get(measure, 0))
    _, danger = max(map(gravity, evidence["readings"]))
    reason = " ".join(sentences)
    return Finding(rule.kind, severity, reason, evidence, newest.date(), excess, danger, newest)


def _is_judged_by(rule: ReadingRule, reading: EvidenceReading) -> bool:
    return any(value_of(reading, measure) for measure in rule.measures)


def is_calm(rule: ReadingRule, reading: EvidenceReading, limits: Limits) -> bool:
    """Return whether a reading has each of the rule's measures, and all of them are normal.

    Normal is well within the rule's own limits, and not beyond those on the other side.
    """
    for measure in rule.measures:
        value = value_of(reading, measure)
        if not value:
            return False
        for side in _SIDES:
            margin = rule.calm_by if side == rule.side else 0
            for limit, setting in limits.of_reading(measure, side).items():
                room = setting - value if side == "high" else value - setting
                if room < margin or limit.excess(value, setting) is not None:
                    return False
    return True


def _summary(
    rule: Rule, copies: Sequence[EvidenceReading], worst: EvidenceReading, extreme: str
) -> str:
    """Return the first sentence. `extreme` is the word "highest" or "lowest"."""

    def describe(reading: EvidenceReading) -> str:
        values = wording.values(reading, rule.measures) or "a note"
        return f"{values} {wording.timed(reading)}"

    duplicates = sum(is_same(rule, later, earlier) for earlier, later in pairwise(copies))
    count = len(copies) - duplicates
    if count == 1:
        return f"Measured {describe(worst)}, {worst['beyond']}."
    # The furthest is named even if a normal repeat has made it less pressing than another.
    furthest = max(reversed(copies), key=lambda each: each["danger"])
    named = {extreme: furthest}
    if worst is not furthest:
        named["most pressing"] = worst
    if copies[-1] not in named.values():
        named["latest"] = copies[-1]
    listed = ", ".join(f"the {name} {describe(reading)}" for name, reading in named.items())
    return f"{count} readings {worst['beyond']}: {listed}."
