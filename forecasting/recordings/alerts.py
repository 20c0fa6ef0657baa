"""An analysis' alerts as flags that a clinician can act on. Callers hold the patient's lock."""

from datetime import datetime
from typing import Any

from forecasting.models import Analysis
from patients.flags.episode_check import Episode, flag_episodes
from patients.models import Flag, Patient, Recording

Alert = dict[str, Any]


def flag_analysis(
    analysis: Analysis,
    patient: Patient,
    *,
    since: datetime,
    now: datetime,
    before: datetime | None = None,
) -> None:
    """Flag the alerts that were on at some time from `since` to `before`."""
    recording = analysis.recording
    is_heat = recording.kind == Recording.Kind.CORE
    episodes = []
    for alert in analysis.findings.get("alerts", ()):
        start, end = (recording.time_of(alert[f"{edge}_seconds"]) for edge in ("start", "end"))
        # Nobody can say that a recording with no start came later than a night.
        if end >= since and not (before and recording.start and start >= before):
            stage, severity, excess, sentence = (_heat if is_heat else _beats)(
                alert, analysis, patient
            )
            day = patient.local_day(end).isoformat()
            episodes.append(
                Episode(
                    recording.pk,
                    stage,
                    alert["start_seconds"],
                    alert["end_seconds"],
                    day,
                    severity,
                    round(excess, 2),
                    sentence,
                )
            )
    if episodes:
        kind = Flag.Kind.HEAT if is_heat else Flag.Kind.BEAT_DEVIATION
        flag_episodes(patient, kind, episodes, now=now)


def _heat(alert: Alert, analysis: Analysis, patient: Patient) -> tuple[str, str, float, str]:
    limit, is_urgent = alert["limit_c"], alert["level"] == Flag.Severity.URGENT
    if (reached := alert["reached_seconds"]) is not None:
        stage = "measured"
        what = f"reached {limit:.1f} °C {_when(reached, analysis, patient)}"
        what += f", peak {alert['peak_c']:.1f} °C"
    else:
        stage = "forecast"
        what = f"may reach {limit:.1f} °C: it was {alert['measured_c']:.1f} °C "
        what += _when(alert["start_seconds"], analysis, patient)
        if alert["forecast_c"] is not None:
            what += (
                f", and {alert['forecast_c']:.1f} °C (up to {alert['upper_95_c']:.1f}) was "
                f"forecast for {analysis.settings['horizon_minutes']} minutes later"
            )
    advice = "Stop activity, cool and assess now" if is_urgent else "Advise rest, shade and fluids"
    return (
        f"{alert['level']} {stage}",
        alert["level"],
        alert["peak_c"] - analysis.settings["warning_c"],
        f"Core temperature {what}. {advice}.",
    )


def _beats(alert: Alert, analysis: Analysis, patient: Patient) -> tuple[str, str, float, str]:
    times = alert["size"] / alert["usual_error"]
    return (
        alert["feature"],
        Flag.Severity.INFO.value,
        min(times, 100),
        f"{alert['feature']} strayed from its forecast for {alert['beats']} beats "
        f"{_when(alert['start_seconds'], analysis, patient)}, by {times:.0f} times its usual "
        "error. Look at the recording: it may be the heart or the sensor.",
    )


def _when(seconds: float, analysis: Analysis, patient: Patient) -> str:
    recording = analysis.recording
    if recording.start is None:
        return f"at minute {seconds / 60:.0f} of recording {recording.name}"
    moment = recording.time_of(seconds).astimezone(patient.zone)
    return f"on {moment.day} {moment:%b %Y at %H:%M} (recording {recording.name})"
