"""This module turns the alerts of a recording's analysis into flags that a clinician can act on.

An alert is a stretch of the recording in which the temperature reached or neared a limit, the
heart's rhythm passed one, or a feature of the beats strayed from its forecast. Each is put into
words as an `Episode`, which `flag_episodes` adds to a flag. Callers hold the patient's lock.
"""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from forecasting.models import Analysis
from patients.flags.episode_check import Episode, flag_episodes
from patients.flags.reading_check import FRESH
from patients.models import Flag, Patient, Recording
from patients.rules import heat

Alert = dict[str, Any]


@dataclass(frozen=True)
class _Description:
    """A _Description is what a flag says of one alert."""

    stage: str
    """How far the alert went, such as "warning measured"."""
    severity: str
    excess: float
    """How far beyond its limit or its usual error the alert went."""
    sentence: str
    is_dangerous: bool = False
    """Whether a measured value, not just a forecast, passed a limit. It is flagged even if late."""


def flag_analysis(
    analysis: Analysis,
    patient: Patient,
    *,
    since: datetime,
    now: datetime,
    before: datetime | None = None,
) -> None:
    """Flag the alerts that were active at some time from `since` to `before`.

    A dangerous alert is flagged even if it ended before `since`, up to `FRESH` back, as a dangerous
    reading would be.
    """
    recording = analysis.recording
    dangerous_since = min(since, min(before or now, now) - FRESH)
    for kind, key, describe in _SOURCES[recording.kind]:
        episodes = []
        for alert in analysis.findings.get(key, ()):
            start = recording.time_of(alert["start_seconds"])
            end = recording.time_of(alert["end_seconds"])
            described = describe(alert, analysis, patient)
            is_too_old = end < (dangerous_since if described.is_dangerous else since)
            # Without a start, the times are only estimates, so no alert counts as after `before`.
            is_too_late = before and recording.start and start >= before
            if is_too_old or is_too_late:
                continue
            episode = Episode(
                recording=recording.pk,
                stage=described.stage,
                start_seconds=alert["start_seconds"],
                end_seconds=alert["end_seconds"],
                day=patient.local_day(end).isoformat(),
                severity=described.severity,
                excess=round(described.excess, 2),
                sentence=described.sentence,
                ended_at=end.isoformat(),
            )
            episodes.append(episode)
        if episodes:
            flag_episodes(patient, kind, episodes, now=now)


def _heat(alert: Alert, analysis: Analysis, patient: Patient) -> _Description:
    """Describe an alert on core temperature, which either reached its limit or was forecast to."""
    limit, reached = float(alert["limit_c"]), alert["reached_seconds"]
    if reached is not None:
        stage = "measured"
        what = f"reached {limit} °C {_when(reached, analysis, patient)}"
        what += f", peak {alert['peak_c']:.1f} °C"
    else:
        stage = "forecast"
        what = f"may reach {limit} °C: it was {alert['measured_c']:.1f} °C "
        what += _when(alert["start_seconds"], analysis, patient)
        if alert["forecast_c"] is not None:
            what += f", and {alert['forecast_c']:.1f} °C "
            if alert["upper_95_c"] is not None:
                what += f"(up to {alert['upper_95_c']:.1f}) "
            what += f"was forecast for {analysis.settings['horizon_minutes']} minutes later"
    return _Description(
        f"{alert['level']} {stage}",
        alert["level"],
        alert["peak_c"] - analysis.settings["warning_c"],
        f"Core temperature {what}. {heat.ADVICE[alert['level']]}",
        is_dangerous=reached is not None,
    )


def _deviation(alert: Alert, analysis: Analysis, patient: Patient) -> _Description:
    """Describe a run of beats in which one feature strayed from its forecast."""
    times = alert["size"] / alert["usual_error"]
    return _Description(
        alert["feature"],
        Flag.Severity.INFO.value,
        min(times, 100),
        f"{alert['feature']} strayed from its forecast for {alert['beats']} beats "
        f"{_when(alert['start_seconds'], analysis, patient)}, by {times:.0f} times its usual "
        "error. Look at the recording: it may be the heart or the sensor.",
    )


def _rhythm(alert: Alert, analysis: Analysis, patient: Patient) -> _Description:
    """Describe a pause, or a heart rate that stayed beyond a limit."""
    worst, limit = alert["worst"], alert["limit"]
    if alert["rhythm"] == "pause":
        what = f"The heart paused for up to {worst:.1f} seconds (limit {limit:g})"
    else:
        what = (
            f"The heart kept up {worst:g} beats a minute for 30 seconds or more (limit {limit:g})"
        )
    when = _when(alert["start_seconds"], analysis, patient)
    ask = "Call now" if alert["level"] == Flag.Severity.URGENT else "Ask about symptoms"
    sentence = f"{what} {when}. {ask}, and confirm with an ECG: a sensor can miscount."
    stage = f"{alert['level']} {alert['rhythm']}"
    return _Description(stage, alert["level"], alert["excess"], sentence, is_dangerous=True)


# For each kind of recording: a kind of flag, the key of its alerts in an analysis' findings,
# and the function that describes one.
_SOURCES = {
    Recording.Kind.CORE.value: [("heat", "alerts", _heat)],
    Recording.Kind.BEATS.value: [
        ("beat_deviation", "alerts", _deviation),
        ("rhythm", "rhythms", _rhythm),
    ],
}


def _when(seconds: float, analysis: Analysis, patient: Patient) -> str:
    """Return the words for a moment of the recording, in the patient's time if it has a start."""
    recording = analysis.recording
    if recording.start is None:
        return f"at minute {seconds / 60:.0f} of recording {recording.name}"
    moment = patient.local_time(recording.time_of(seconds))
    return f"on {moment.day} {moment:%b %Y at %H:%M} (recording {recording.name})"
