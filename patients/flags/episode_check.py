"""Raise, update and close the flags on episodes that were found in recordings.

An episode is a stretch of a wearable's recording in which an alert was on, such as a high core
temperature. A patient's live (unresolved) flag of each kind keeps its episodes in its evidence. An
episode that a person has resolved is flagged again only if it gets clearly worse.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import date, datetime, timedelta

from django.contrib.auth.models import User

from patients.flags.lifecycle import (
    change_flag,
    clear_flag,
    raise_flags,
    revise_flag,
    update_flag,
)
from patients.flags.review import OUTCOMES
from patients.models import Flag, Patient, Recording
from patients.rules import EPISODE_RULES
from patients.rules.rule import Finding


@dataclass(frozen=True)
class Episode:
    """An Episode is a stretch of a recording in which an alert was on."""

    recording: int
    stage: str
    """How far the alert went, such as "warning measured". Each stage is an episode of its own."""
    start_seconds: float
    end_seconds: float
    day: str
    severity: str
    excess: float
    sentence: str
    ended_at: str = ""
    """Version 0.2.0 stored only the day."""

    def is_same_as(self, other: "Episode") -> bool:
        """Compare by overlap, since samples that arrive later may move either end."""
        overlaps = (
            self.start_seconds <= other.end_seconds and other.start_seconds <= self.end_seconds
        )
        return overlaps and (self.recording, self.stage) == (other.recording, other.stage)


def flag_episodes(
    patient: Patient, kind: str, episodes: Iterable[Episode], *, now: datetime
) -> None:
    """Flag the episodes that nobody has resolved yet. Callers hold the patient's lock."""
    flags, margin = list(patient.flags.filter(kind=kind)), EPISODE_RULES[kind].worse_by
    live = next((flag for flag in flags if flag.is_live), None)
    dealt_with = [flag for flag in flags if flag is not live and _was_seen(flag)]
    resolved = [each for flag in dealt_with for each in _episodes_of(flag)]

    def was_resolved(episode: Episode) -> bool:
        same = (old for old in resolved if episode.is_same_as(old))
        return any(episode.excess <= old.excess + margin for old in same)

    news = [episode for episode in episodes if not was_resolved(episode)]
    if news and live:
        shown = _episodes_of(live)
        kept = [old for old in shown if not any(map(old.is_same_as, news))]
        # Each new bout of heat is an emergency of its own, even if milder than the last.
        unseen = [each for each in news if not any(map(each.is_same_as, shown))]
        # A new episode reopens the flag if it reached the limit or is urgent. On a plan that pages
        # for heat warnings, one that is only forecast does too.
        is_watched = patient.care_plan.pages_heat_warnings
        is_new_bout = EPISODE_RULES[kind].each_bout_is_news and any(
            is_watched or each.excess >= 0 or each.severity == Flag.Severity.URGENT
            for each in unseen
        )
        update_flag(
            live, _finding(patient, kind, kept + news), margin=margin, now=now, reopen=is_new_bout
        )
    elif news:
        raise_flags([(patient, _finding(patient, kind, news))], now=now)


def withdraw_episodes(
    recording: Recording, first: float, last: float, *, by: User, note: str, now: datetime
) -> list[Episode]:
    """Take the episodes that overlap seconds `first` to `last` off the live flags, and return them.

    A flag that is left with none is closed. Callers hold the patient's lock.
    """
    withdrawn = []
    flags = Flag.objects.filter(patient=recording.patient_id, kind__in=EPISODE_RULES)
    for flag in flags.exclude(status=Flag.Status.RESOLVED):
        shown = _episodes_of(flag)
        gone = [
            each
            for each in shown
            if each.recording == recording.pk
            and each.start_seconds <= last
            and first <= each.end_seconds
        ]
        if not gone:
            continue
        withdrawn += gone
        left = [each for each in shown if each not in gone]
        if left:
            finding = _finding(recording.patient, flag.kind, left)
            revise_flag(flag, finding, by=by, note=note, now=now)
        else:
            # Nobody has resolved them, so they are news again if their samples come back.
            change_flag(flag, {"evidence": {"episodes": [], "deleted": [*map(asdict, gone)]}})
            clear_flag(flag, why=note, now=now, by=by, outcome=Flag.Outcome.DATA_CORRECTED)
    return withdrawn


def add_episodes(flag: Flag, other: Flag, *, by: User, note: str, now: datetime) -> bool:
    """Put another flag's episodes on this one, and write its sentence anew from them all.

    Return False if it had them all already. Callers hold the lock of both flags' patients.
    """
    shown = _episodes_of(flag)
    added = [each for each in _episodes_of(other) if each not in shown]
    if added:
        finding = _finding(flag.patient, flag.kind, shown + added)
        revise_flag(flag, finding, by=by, note=note, now=now)
    return bool(added)


def lapse_beat_flags(patients: Mapping[int, Patient], *, as_of: date, now: datetime) -> None:
    """Close the flags whose rule lets them lapse, if they have had no episode for that long."""
    live = Flag.objects.filter(patient__in=patients).exclude(status=Flag.Status.RESOLVED)
    for kind, rule in EPISODE_RULES.items():
        days = rule.lapses_after_days
        if days:
            for flag in live.filter(kind=kind, evidence_day__lte=as_of - timedelta(days)):
                clear_flag(flag, why=f"No deviation for {days} days.", now=now)


def _was_seen(flag: Flag) -> bool:
    """Return whether a closed flag was dealt with: a person resolved it, or it lapsed."""
    return flag.outcome in OUTCOMES or bool(EPISODE_RULES[flag.kind].lapses_after_days)


def _episodes_of(flag: Flag) -> list[Episode]:
    return [Episode(**each) for each in flag.episodes]


def _end_of(episode: Episode) -> tuple[str, float]:
    """Return a key that sorts episodes by their end, of which some know only the day."""
    ended_at = datetime.fromisoformat(episode.ended_at).timestamp() if episode.ended_at else 0
    return episode.day, ended_at


def _finding(patient: Patient, kind: str, episodes: Sequence[Episode]) -> Finding:
    """Return one finding on all these episodes.

    Its reason describes the worst episode of the newest recording, and the worst of all if that is
    another.
    """

    def gravity(episode: Episode) -> tuple[int, float]:
        return Flag.Severity.values.index(episode.severity), episode.excess

    episodes = sorted(episodes, key=lambda each: (each.day, each.recording, each.start_seconds))
    worst = max(episodes, key=gravity)
    # Recordings are not always stored in the order in which they were made.
    newest = max(reversed(episodes), key=_end_of)
    latest = max((each for each in episodes if each.recording == newest.recording), key=gravity)
    day, excess = date.fromisoformat(episodes[-1].day), max(each.excess for each in episodes)
    ends = [datetime.fromisoformat(each.ended_at) for each in episodes if each.ended_at]
    reason = worst.sentence if latest is worst else f"{latest.sentence} Earlier: {worst.sentence}"
    return Finding(
        kind=kind,
        severity=worst.severity,
        reason=reason,
        evidence={"episodes": [asdict(each) for each in episodes]},
        evidence_day=day,
        excess={str(kind): excess},
        danger=EPISODE_RULES[kind].danger(excess),
        evidence_at=max(ends, default=patient.start_of(day)),
    )
