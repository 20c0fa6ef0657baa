"""`heat` and `beat_deviation`: flags that gather episodes found in recordings."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import date, datetime, timedelta
from typing import Any

from patients.flags.lifecycle import Finding, clear_flag, raise_flags, update_flag
from patients.models import Flag, Patient

# A heat flag waits for a person. One on beats is for information, and lapses.
BEATS_LAPSE_DAYS = 7
# In °C for heat; in usual errors for beats.
_WORSE_BY = {Flag.Kind.HEAT: 0.2, Flag.Kind.BEAT_DEVIATION: 3.0}


@dataclass(frozen=True)
class Episode:
    recording: int
    key: str
    """Stays the same as the recording grows, and differs when the episode reaches a new stage."""
    day: str
    severity: str
    excess: float
    sentence: str


def flag_episodes(
    patient: Patient, kind: Flag.Kind, episodes: Iterable[Episode], *, now: datetime
) -> None:
    """Put on the live flag those that nobody has resolved. Callers hold the patient's lock."""
    flags = list(patient.flags.filter(kind=kind))
    live = next((flag for flag in flags if flag.is_live), None)
    dealt_with = {
        key: each for flag in flags if flag is not live for key, each in _shown(flag).items()
    }
    news = {
        (episode.recording, episode.key): episode
        for episode in episodes
        if (earlier := dealt_with.get((episode.recording, episode.key))) is None
        or episode.excess > earlier.excess + _WORSE_BY[kind]
    }
    if news and live:
        shown = _shown(live)
        is_new_emergency = any(
            each.severity == Flag.Severity.URGENT for key, each in news.items() if key not in shown
        )
        finding = _finding(kind, list((shown | news).values()))
        update_flag(live, finding, margin=_WORSE_BY[kind], now=now, reopen=is_new_emergency)
    elif news:
        raise_flags([(patient, _finding(kind, list(news.values())))], now=now)


def lapse_beat_flags(patients: Mapping[int, Patient], *, as_of: date, now: datetime) -> None:
    old = Flag.objects.filter(
        patient__in=patients,
        kind=Flag.Kind.BEAT_DEVIATION,
        evidence_day__lte=as_of - timedelta(BEATS_LAPSE_DAYS),
    )
    for flag in old.exclude(status=Flag.Status.RESOLVED):
        clear_flag(flag, why=f"No deviation for {BEATS_LAPSE_DAYS} days.", now=now)


def _shown(flag: Flag) -> dict[tuple[int, str], Episode]:
    stored: list[dict[str, Any]] = flag.evidence["episodes"]
    return {(each["recording"], each["key"]): Episode(**each) for each in stored}


def _finding(kind: Flag.Kind, episodes: Sequence[Episode]) -> Finding:
    worst = max(episodes, key=lambda each: (Flag.Severity.values.index(each.severity), each.excess))
    return Finding(
        kind=kind,
        severity=Flag.Severity(worst.severity),
        reason=worst.sentence,
        evidence={"episodes": [asdict(each) for each in episodes]},
        evidence_day=date.fromisoformat(max(each.day for each in episodes)),
        excess={kind.value: max(each.excess for each in episodes)},
    )
