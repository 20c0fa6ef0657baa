"""Apply the rules on sittings to stored flags. Callers hold the patients' lock.

A sitting stays on its flag until a person resolves that. It leaves only if its own readings
change: when a normal repeat arrives, or a reading is set aside.

A sitting is the readings that a patient took together, and a concern is a rule's verdict that one
should be flagged. `reading_check` passes in a Trigger for each patient. The stored readings around
the trigger's are grouped into sittings and judged, and each rule's concerns are merged into its
flag. A "waiting" reading is on a live (unresolved) flag, and a "touched" sitting is one that the
trigger's readings fall in.
"""

import math
from bisect import bisect_left
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from functools import partial

from django.contrib.auth.models import User
from django.db.models import Exists, OuterRef

from patients.flags.failures import FailedRules
from patients.flags.lifecycle import change_flag, clear_flag, record_step, update_flag
from patients.flags.reading_copies import daily_means_of, readings_between
from patients.flags.review import OUTCOMES
from patients.measures import PRESSURES
from patients.models import Flag, FlagEvent, Patient
from patients.rules import SITTING_RULES, confirmed_high
from patients.rules.evidence import EvidenceReading, ReadingsEvidence, moment_of
from patients.rules.rule import Finding, SittingRule
from patients.rules.single_readings import gravity
from patients.rules.sitting_findings import (
    JudgedSitting,
    evidence_readings,
    is_followed_by_calm_days,
    is_known,
    judge_sittings,
    sitting_finding,
)
from patients.rules.sitting_situation import (
    LONGEST_SITTING,
    SITTING,
    PatientContext,
    Sitting,
    sittings_of,
)
from patients.rules.symptom_words import SymptomLists
from patients.rules.usual import DailyMeans

_REVIEWS = (FlagEvent.Action.ACKNOWLEDGED, FlagEvent.Action.SNOOZED, FlagEvent.Action.RESOLVED)
# A high mean that a person has resolved is known to them for this long.
_KNOWN_AFTER_RESOLVING = timedelta(days=14)


@dataclass(frozen=True)
class Trigger:
    """A Trigger says which of a patient's readings are to be judged, and why."""

    readings: Sequence[EvidenceReading]
    has_changed: bool
    """Whether they have just arrived or been set aside. Only that takes a sitting off a flag."""
    known_until: datetime | None = None
    """A night of the past must not see readings from this time on."""
    set_aside: Collection[int] = ()
    """The ids of those that were set aside, by the user `by` and with the `note`."""
    by: User | None = None
    note: str = ""


def flag_sittings(
    patients: Mapping[int, Patient],
    triggers: Mapping[int, Trigger],
    flags: Mapping[int, Sequence[Flag]],
    *,
    now: datetime,
    failed: FailedRules | None = None,
) -> list[tuple[Patient, Finding]]:
    """Update the live flags, and return the findings that are to raise new ones.

    `flags` are each patient's live flags, and those that a person has recently resolved.
    """
    readings = {}
    for key, trigger in triggers.items():
        relevant = _relevant(trigger, patients[key], flags.get(key, ()))
        if relevant:
            readings[key] = relevant
    daily_means = daily_means_of(readings)
    raised = []
    for key, relevant in readings.items():
        check = _Check(patients[key], triggers[key], flags.get(key, ()), now, failed)
        findings = check.run(relevant, daily_means[key])
        raised += [(patients[key], finding) for finding in findings]
    return raised


def urgent_by_itself(reading: EvidenceReading, patient: Patient) -> EvidenceReading | None:
    """Return a reading as flagged, if it is urgent without any history or other reading."""
    context = context_of(patient, {})
    (judged,) = judge_sittings(SITTING_RULES.values(), [Sitting([reading])], context, {})
    for kind, concern in judged.concerns.items():
        if concern.severity == Flag.Severity.URGENT:
            return evidence_readings(SITTING_RULES[kind], concern)[-1]
    return None


def _relevant(trigger: Trigger, patient: Patient, flags: Sequence[Flag]) -> list[EvidenceReading]:
    """Return the trigger's readings that could raise or change a flag. Most cannot."""
    if trigger.set_aside:
        return list(trigger.readings)
    limits = patient.limits
    live = (flag for flag in flags if flag.is_live and flag.kind in SITTING_RULES)
    flagged = (each for flag in live for each in flag.flagged_readings)
    flagged_times = sorted(map(moment_of, flagged)) if trigger.has_changed else []
    return [
        each
        for each in trigger.readings
        if any(rule.may_concern(each, limits) for rule in SITTING_RULES.values())
        or _has_time_within(flagged_times, moment_of(each), moment_of(each), LONGEST_SITTING)
    ]


def _has_time_within(
    sorted_times: Sequence[datetime], start: datetime, end: datetime, margin: timedelta
) -> bool:
    """Return whether one of the times is from `start` to `end`, give or take `margin`."""
    place = bisect_left(sorted_times, start - margin)
    return place < len(sorted_times) and sorted_times[place] <= end + margin


def context_of(
    patient: Patient, daily_means: Mapping[str, DailyMeans], known_until: date | None = None
) -> PatientContext:
    """Return what the rules on sittings know about a patient, beside their readings."""
    plan = patient.care_plan
    symptoms = SymptomLists(plan.urgent_symptoms, plan.warning_symptoms, plan.pregnancy_symptoms)
    return PatientContext(patient.limits, daily_means, symptoms, known_until)


@dataclass
class _Check:
    """A _Check judges one patient's sittings around the readings of one trigger."""

    patient: Patient
    trigger: Trigger
    flags: Sequence[Flag]
    now: datetime
    failed: FailedRules | None
    live: dict[str, Flag] = field(init=False)

    def __post_init__(self) -> None:
        self.live = {flag.kind: flag for flag in self.flags if flag.is_live}

    def run(
        self, readings: Sequence[EvidenceReading], daily_means: Mapping[str, DailyMeans]
    ) -> list[Finding]:
        """Update the live flags for these readings, and return the findings that need new ones."""
        readings = sorted(readings, key=lambda each: (moment_of(each), each["id"]))
        context = context_of(self.patient, daily_means)
        if not self.trigger.has_changed and not self._may_have_news(readings, context):
            return []
        if any(confirmed_high.RULE.may_concern(each, context.limits) for each in readings):
            context = context_of(self.patient, daily_means, self._high_mean_known_until())
        judged = self._judge(self._readings_around(readings), context, SITTING_RULES.values())

        times = [moment_of(each) for each in readings]
        # A reading that was set aside is in no sitting now, but may have been in those beside it.
        margin = SITTING if self.trigger.set_aside else timedelta()
        touched = [
            each.sitting
            for each in judged
            if _has_time_within(times, each.sitting.start, each.sitting.end, margin)
        ]
        findings = (self._apply(rule, judged, touched, context) for rule in SITTING_RULES.values())
        return [finding for finding in findings if finding]

    def _may_have_news(self, suspects: Sequence[EvidenceReading], context: PatientContext) -> bool:
        """Judge the suspect readings alone, which spares the night a query for most patients.

        The readings between them are normal, and those can only take a concern away.
        """
        rules = [
            rule
            for rule in SITTING_RULES.values()
            if any(rule.may_concern(each, context.limits) for each in suspects)
        ]
        for each in self._judge(suspects, context, rules):
            for kind, concern in each.concerns.items():
                rule, live = SITTING_RULES[kind], self.live.get(kind)
                waiting = live.flagged_readings if live else []
                known = [*waiting, *self._resolved(rule)]
                if not all(is_known(rule, reading, known) for reading in concern.readings):
                    return True
                # Stricter limits may have made it graver.
                if live and concern.severity != live.severity:
                    return True
        return False

    def _judge(
        self,
        readings: Sequence[EvidenceReading],
        context: PatientContext,
        rules: Iterable[SittingRule],
    ) -> list[JudgedSitting]:
        held_usual = {kind: flag.usual_levels for kind, flag in self.live.items()}
        on_error = partial(self.failed.add, self.patient.pk) if self.failed else None
        return judge_sittings(rules, sittings_of(readings), context, held_usual, on_error)

    def _readings_around(self, readings: Sequence[EvidenceReading]) -> list[EvidenceReading]:
        """Return the stored readings that the rules need in order to judge these."""
        limits = self.patient.limits
        reach = LONGEST_SITTING + max(
            (
                rule.looks_back
                for rule in SITTING_RULES.values()
                if rule.kind in self.live or any(rule.may_concern(r, limits) for r in readings)
            ),
            default=timedelta(),
        )
        # All that came since is read too: a late reading is judged by the days that followed it.
        return readings_between(
            self.patient, moment_of(readings[0]) - reach, self.trigger.known_until
        )

    def _high_mean_known_until(self) -> date | None:
        """Return the last day on which a clinician knew of a mean far over the limit."""
        reviews = FlagEvent.objects.filter(flag=OuterRef("pk"), action__in=_REVIEWS)
        reviewed = self.patient.flags.filter(
            Exists(reviews.exclude(by=None)), kind="sustained_high"
        )
        days = []
        for flag in reviewed.defer("evidence"):
            over = max(flag.reviewed_excess.get(name, 0) for name in PRESSURES)
            if over < confirmed_high.KNOWN_MEAN_OVER_MMHG:
                continue
            if flag.is_live:
                return date.max
            grace = _KNOWN_AFTER_RESOLVING if flag.outcome in OUTCOMES else timedelta()
            days.append(flag.evidence_day + grace)
        return max(days, default=None)

    def _resolved(self, rule: SittingRule) -> list[EvidenceReading]:
        """Return the readings that a person has resolved, under this rule or one that covers it."""
        kinds = (rule.kind, *rule.covered_by)
        closed = (flag for flag in self.flags if flag.kind in kinds and not flag.is_live)
        return [each for flag in closed for each in flag.flagged_readings]

    def _apply(
        self,
        rule: SittingRule,
        judged: Sequence[JudgedSitting],
        touched: Sequence[Sitting],
        context: PatientContext,
    ) -> Finding | None:
        """Bring the rule's live flag up to date, or return the finding that is to raise one."""
        live = self.live.get(rule.kind)
        waiting = {each["id"]: each for each in live.flagged_readings} if live else {}
        touched_ids = {each["id"] for sitting in touched for each in sitting.readings}
        doubted = self._doubted(rule, waiting, touched_ids)
        kept = {key: each for key, each in waiting.items() if key not in doubted}
        usual = dict(live.usual_levels) if live else {}
        resolved = self._resolved(rule)
        is_news = False
        for place, each in enumerate(judged):
            concern = each.concerns.get(rule.kind)
            if not concern or (touched_ids | doubted).isdisjoint(r["id"] for r in concern.readings):
                continue
            unresolved = [r for r in concern.readings if not is_known(rule, r, resolved)]
            if unresolved:
                is_news |= not all(is_known(rule, r, waiting.values()) for r in unresolved)
                for reading in _as_flagged(rule, place, judged, context, waiting):
                    _keep(kept, reading, may_lower=self.trigger.has_changed)
                # The levels with which the flag was raised stay as they were.
                usual = dict(concern.usual) | usual

        readings = sorted(kept.values(), key=lambda each: (moment_of(each), each["id"]))
        evidence = ReadingsEvidence(readings=readings, usual=usual)
        # The last reading of each flagged sitting has its sentence, under the key "seen".
        has_sittings = any("seen" in each for each in readings)
        if not live:
            return sitting_finding(rule, evidence) if has_sittings else None
        is_covered = any(each.concerns.keys() & set(rule.covered_by) for each in judged)
        self._update(rule, live, evidence if has_sittings else None, is_news, is_covered)
        return None

    def _doubted(
        self, rule: SittingRule, waiting: Mapping[int, EvidenceReading], touched_ids: set[int]
    ) -> set[int]:
        """Return the ids of the flagged readings that stay only if they are found again."""
        if not self.trigger.has_changed:
            return set()
        changed = waiting.keys() & {*touched_ids, *self.trigger.set_aside}
        times = sorted(moment_of(waiting[key]) for key in changed)
        # A later sitting may have been flagged only as the second of two.
        return changed | {
            key
            for key, each in waiting.items()
            if _has_time_within(
                times, moment_of(each) - rule.looks_back, moment_of(each), timedelta()
            )
        }

    def _update(
        self,
        rule: SittingRule,
        flag: Flag,
        evidence: ReadingsEvidence | None,
        is_news: bool,
        is_covered: bool,
    ) -> None:
        """Restate a live flag with this evidence, or close it if it has none left."""
        trigger, now = self.trigger, self.now
        gone = [each["id"] for each in flag.flagged_readings if each["id"] in trigger.set_aside]
        set_aside = [*flag.set_aside_ids, *gone]
        if evidence:
            if set_aside:
                evidence["set_aside"] = set_aside
            if gone:
                record_step(
                    flag, FlagEvent.Action.REVISED, by=trigger.by, note=trigger.note, now=now
                )
            update_flag(
                flag, sitting_finding(rule, evidence), margin=math.inf, now=now, reopen=is_news
            )
        elif gone:
            change_flag(flag, {"evidence": flag.evidence | {"set_aside": set_aside}})
            outcome = Flag.Outcome.DATA_CORRECTED
            clear_flag(flag, why=trigger.note, now=now, by=trigger.by, outcome=outcome)
        else:
            why = (
                "Another flag now covers this." if is_covered else "The repeat did not confirm it."
            )
            clear_flag(flag, why=why, now=now)


def _as_flagged(
    rule: SittingRule,
    place: int,
    judged: Sequence[JudgedSitting],
    context: PatientContext,
    waiting: Mapping[int, EvidenceReading],
) -> list[EvidenceReading]:
    """Return the readings of the concern at `place`, marked if calm days have followed it."""
    readings = evidence_readings(rule, judged[place].concerns[rule.kind])
    # A sitting that is already waiting as urgent stays urgent, whatever follows it.
    before = waiting.get(readings[-1]["id"])
    is_late = before is None or before.get("calmed_by") == "days"
    is_calmed = is_late and is_followed_by_calm_days(rule, place, judged, context)
    return [{**each, "calmed_by": "days" if is_calmed else ""} for each in readings]


def _keep(kept: dict[int, EvidenceReading], reading: EvidenceReading, *, may_lower: bool) -> None:
    """Add a flagged reading to `kept`, or replace the copy of it that is there."""
    old = kept.get(reading["id"])
    if old and "seen" in old:
        # A rule may flag two sittings as a pair, with the sentence on the second. The first must
        # not lose a sentence of its own to that.
        is_first_of_two = "seen" not in reading
        # Laxer limits lower no flag.
        is_lowered = not may_lower and gravity(reading) < gravity(old)
        if is_first_of_two or is_lowered:
            return
    kept[reading["id"]] = reading
