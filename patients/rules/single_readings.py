"""Judging dangerous readings one by one, each beside the readings that followed it."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

from patients.limits import Limits
from patients.measures import PRESSURES, Side
from patients.rules import wording
from patients.rules.rule import SEVERITIES, URGENT, WARNING, ClockRule, Finding, ReadingRule, Rule
from patients.rules.situation import Copy, moment_of

SITTING = timedelta(minutes=30)
# A second source may drop a reading's seconds, or round them.
_SAME_MOMENT = timedelta(minutes=1)
_CALM_DAYS = 2
_REPEATS_NAMED = 6
_SIDES: tuple[Side, ...] = ("low", "high")


def breach(rule: ReadingRule, reading: Copy, limits: Limits) -> Copy | None:
    """Return the reading with how far beyond which limits it is, or None if it is within them."""
    excess: dict[str, float] = {}
    levels, applied = [], {}
    for measure in rule.measures:
        own = limits.of_reading(measure, rule.side)
        applied[measure] = next(iter(own.values()))
        for limit, setting in own.items() if reading.get(measure) else ():
            if (amount := limit.excess(reading[measure], setting)) is not None:
                excess[measure] = max(amount, excess.get(measure, 0))
                levels.append(limit.level)
    if not excess:
        return None
    first = next(iter(limits.of_reading(rule.measures[0], rule.side)))
    named = (
        f"{at:g} {m}" if m in PRESSURES else wording.amount(at, m) for m, at in applied.items()
    )
    side = f"{'at or ' * first.inclusive}{'above' if rule.side == 'high' else 'below'}"
    return reading | {
        "excess": excess,
        "level": max(levels, key=SEVERITIES.index),
        "danger": max(limits.danger(name, rule.side, reading[name]) for name in excess),
        "limits": applied,
        "beyond": f"{side} {' or '.join(named)}",
    }


def gravity(copy: Copy) -> tuple[int, float]:
    return SEVERITIES.index(WARNING if copy.get("calmed_by") else copy["level"]), copy["danger"]


def is_same(rule: Rule, reading: Copy, known: Copy) -> bool:
    """Whether a dangerous reading tells nothing that `known` did not, as from a second source."""
    return abs(moment_of(reading) - moment_of(known)) < _SAME_MOMENT and all(
        round(reading[name]) == round(known.get(name) or 0)
        for name in rule.measures
        if reading.get(name) and (known.get(name) or name in reading["excess"])
    )


def with_what_followed(
    rule: ReadingRule, copy: Copy, readings: Sequence[Copy], limits: Limits, *, is_first_seen: bool
) -> Copy:
    """Note what makes an urgent reading a warning. `readings` are the patient's, oldest first.

    Calm days count only for a reading that came late: one that is waiting as urgent stays so.
    """
    if copy["level"] != URGENT:
        return copy | {"calmed_by": ""}
    at = moment_of(copy)
    # Read only as far as needed: a flag may hold hundreds, each with thousands after it.
    first, end = (bisect_right(readings, each, key=moment_of) for each in (at, at + SITTING))
    repeats = [each for each in readings[first:end] if _measures(rule, each)]
    last = [each for each in repeats if moment_of(each) == moment_of(repeats[-1])]
    if rule.repeat_calms and last and all(_is_calm(rule, each, limits) for each in last):
        return copy | {"calmed_by": "repeat"}
    days: dict[object, bool] = {}
    for each in readings[first:] if is_first_seen or copy.get("calmed_by") == "days" else ():
        if (day := moment_of(each).date()) > at.date() and _measures(rule, each):
            days[day] = days.get(day, True) and _is_calm(rule, each, limits)
            if is_first_seen and not days[day]:
                return copy | {"calmed_by": ""}
    return copy | {"calmed_by": "days" if sum(days.values()) >= _CALM_DAYS else ""}


def finding_of(
    rule: ReadingRule, copies: Sequence[Copy], readings: Sequence[Copy], limits: Limits
) -> Finding:
    """`copies` are the dangerous ones among the patient's `readings`. Both are oldest first."""
    worst, latest = max(reversed(copies), key=gravity), copies[-1]
    dangerous = {each["id"] for each in copies}

    def sitting_of(some: Iterable[Copy]) -> list[Copy]:
        times = sorted(map(moment_of, some))

        def is_near(at: datetime) -> bool:
            return bisect_left(times, at - SITTING) < bisect_right(times, at + SITTING)

        return [
            each for each in readings if each["id"] not in dangerous and is_near(moment_of(each))
        ]

    sentences = [_summary(rule, copies, worst, "highest" if rule.side == "high" else "lowest")]
    if others := [each for each in sitting_of([worst, latest]) if _measures(rule, each)]:
        shown = (
            f"{wording.values(each, rule.measures)} at {moment_of(each):%H:%M}"
            for each in others[-_REPEATS_NAMED:]
        )
        sentences.append(f"Also within 30 minutes: {', '.join(shown)}.")
    if worst["calmed_by"]:
        sentences.append(
            "The repeat was calm." if worst["calmed_by"] == "repeat" else "Calm days have followed."
        )
    rank = gravity(worst)[0]
    # A calm repeat takes the advice down one step, and no further.
    is_pregnancy = (
        bool(limits.high_hours_apart) and rule.side == "high" and "systolic" in rule.measures
    )
    is_grave = worst["level"] == URGENT and (worst["danger"] >= 1 or is_pregnancy)
    repeats = sitting_of(copies)
    sentences += wording.remarks(sorted([*copies, *repeats], key=moment_of))
    sentences.append(f"{rule.advice[(SEVERITIES[rank] == URGENT) + is_grave]}.")
    evidence = {"readings": list(copies), "repeats": repeats, "limits": worst["limits"]}
    return _finding(rule, SEVERITIES[rank], sentences, evidence, moment_of(latest))


def clock_finding(rule: ClockRule, copies: Sequence[Copy]) -> Finding:
    """Their dates are wrong, so they are as old as their `received_at`."""
    gravest = sorted(copies, key=gravity, reverse=True)
    sentences = [_summary(rule, [each], each, "") for each in gravest[:_REPEATS_NAMED]]
    if more := gravest[_REPEATS_NAMED:]:
        sentences.append(f"There are {len(more)} more.")
    sentences += [*wording.remarks(copies), f"{rule.advice}."]
    arrived = max(datetime.fromisoformat(each["received_at"]) for each in copies)
    return _finding(rule, WARNING, sentences, {"readings": list(copies)}, arrived)


def _finding(
    rule: Rule, severity: str, sentences: list[str], evidence: dict[str, Any], newest: datetime
) -> Finding:
    copies = evidence["readings"]
    excess = {
        name: max(each["excess"].get(name, 0) for each in copies)
        for copy in copies
        for name in copy["excess"]
    }
    danger = max(map(gravity, copies))[1]
    return Finding(
        rule.kind, severity, " ".join(sentences), evidence, newest.date(), excess, danger, newest
    )


def _measures(rule: ReadingRule, reading: Copy) -> bool:
    return any(reading.get(name) for name in rule.measures)


def _is_calm(rule: ReadingRule, reading: Copy, limits: Limits) -> bool:
    """Whether it has each measure, well within the rule's limits and not beyond the opposite."""
    for measure in rule.measures:
        if not (value := reading.get(measure)):
            return False
        for side in _SIDES:
            margin = rule.calm_by if side == rule.side else 0
            for limit, setting in limits.of_reading(measure, side).items():
                room = setting - value if side == "high" else value - setting
                if room < margin or limit.excess(value, setting) is not None:
                    return False
    return True


def _summary(rule: Rule, copies: Sequence[Copy], worst: Copy, extreme: str) -> str:
    def describe(copy: Copy) -> str:
        at = moment_of(copy)
        return f"{wording.values(copy, rule.measures)} on {wording.dated(at)} at {at:%H:%M}"

    again = sum(is_same(rule, later, earlier) for earlier, later in pairwise(copies))
    if (count := len(copies) - again) == 1:
        return f"Measured {describe(worst)}, {worst['beyond']}."
    # Its repeat may have calmed one that was further out, which must not go unsaid.
    furthest = max(reversed(copies), key=lambda each: each["danger"])
    named = {extreme: furthest}
    named |= {"most pressing": worst} if worst is not furthest else {}
    named |= {"latest": copies[-1]} if copies[-1] not in named.values() else {}
    listed = ", ".join(f"the {name} {describe(copy)}" for name, copy in named.items())
    return f"{count} readings {worst['beyond']}: {listed}."
