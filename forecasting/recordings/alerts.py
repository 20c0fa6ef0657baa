"""An analysis' alerts as flags that a clinician can act on. Callers hold the patient's lock."""

from datetime import datetime
from typing import Any, NamedTuple

from forecasting.models import Analysis
from patients.flags.episode_check import Episode, flag_episodes
from patients.flags.reading_check import FRESH
from patients.models import Flag, Patient, Recording

Alert = dict[str, Any]


class _Told(NamedTuple):
    """An alert as a flag tells it."""

    stage: str
    severity: str
    excess: float
    sentence: str
    is_dangerous: bool = False
    """Measured beyond a limit, which is worth a look however late it arrives."""


def flag_analysis(
    analysis: Analysis,
    patient: Patient,
    *,
    since: datetime,
    now: datetime,
    before: datetime | None = None,
) -> None:
    """Flag the alerts that were on at some time from `since` to `before`, and dangerous ones
    from as far back as a dangerous reading counts."""
    recording = analysis.recording
    late_since = min(since, min(before or now, now) - FRESH)
    for kind, key, tell in _SOURCES[recording.kind]:
        episodes = []
        for alert in analysis.findings.get(key, ()):
            span = alert["start_seconds"], alert["end_seconds"]
            start, end = map(recording.time_of, span)
            stage, severity, excess, sentence, is_dangerous = tell(alert, analysis, patient)
            # Nobody can say that a recording with no start came later than a night.
            is_later = before and recording.start and start >= before
            if end >= (late_since if is_dangerous else since) and not is_later:
                when = *span, patient.local_day(end).isoformat()
                episodes.append(
                    Episode(
                        recording.pk,
                        stage,
                        *when,
                        severity,
                        round(excess, 2),
                        sentence,
                        end.isoformat(),
                    )
                )
        if episodes:
            flag_episodes(patient, kind, episodes, now=now)


def _heat(alert: Alert, analysis: Analysis, patient: Patient) -> _Told:
    limit, is_urgent = float(alert["limit_c"]), alert["level"] == Flag.Severity.URGENT
    if (reached := alert["reached_seconds"]) is not None:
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
    advice = "Stop activity, cool and assess now" if is_urgent else "Advise rest, shade and fluids"
    return _Told(
        f"{alert['level']} {stage}",
        alert["level"],
        alert["peak_c"] - analysis.settings["warning_c"],
        f"Core temperature {what}. {advice}.",
        is_dangerous=reached is not None,
    )


def _deviation(alert: Alert, analysis: Analysis, patient: Patient) -> _Told:
    times = alert["size"] / alert["usual_error"]
    return _Told(
        alert["feature"],
        Flag.Severity.INFO.value,
        min(times, 100),
        f"{alert['feature']} strayed from its forecast for {alert['beats']} beats "
        f"{_when(alert['start_seconds'], analysis, patient)}, by {times:.0f} times its usual "
        "error. Look at the recording: it may be the heart or the sensor.",
    )


def _rhythm(alert: Alert, analysis: Analysis, patient: Patient) -> _Told:
    worst, limit = alert["worst"], alert["limit"]
    what = (
        f"The heart paused for up to {worst:.1f} seconds (limit {limit:g})"
        if alert["rhythm"] == "pause"
        else f"The heart kept up {worst:g} beats a minute for 30 seconds or more (limit {limit:g})"
    )
    when = _when(alert["start_seconds"], analysis, patient)
    ask = "Call now" if alert["level"] == Flag.Severity.URGENT else "Ask about symptoms"
    sentence = f"{what} {when}. {ask}, and confirm with an ECG: a sensor can miscount."
    stage = f"{alert['level']} {alert['rhythm']}"
    return _Told(stage, alert["level"], alert["excess"], sentence, is_dangerous=True)


# By kind of recording: a flag's kind, where its alerts stand in the findings, and their telling.
_SOURCES = {
    Recording.Kind.CORE.value: [("heat", "alerts", _heat)],
    Recording.Kind.BEATS.value: [
        ("beat_deviation", "alerts", _deviation),
        ("rhythm", "rhythms", _rhythm),
    ],
}


def _when(seconds: float, analysis: Analysis, patient: Patient) -> str:
    recording = analysis.recording
    if recording.start is None:
        return f"at minute {seconds / 60:.0f} of recording {recording.name}"
    moment = patient.local_time(recording.time_of(seconds))
    return f"on {moment.day} {moment:%b %Y at %H:%M} (recording {recording.name})"
