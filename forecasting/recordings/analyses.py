"""This module runs the methods on the whole of a stored recording, and stores the `Analysis`.

A recording is a wearable's samples of core temperature, or of heartbeat features. Its analysis has
`findings`, such as alerts, as JSON, and its forecasts as packed arrays named `feature:part`.
A recording's `revision` rises when its samples change, which shows that an analysis is outdated.
"""

import logging
from dataclasses import asdict
from datetime import datetime
from typing import Any

import numpy as np
from django.db import transaction
from django.utils import timezone

from forecasting.methods.beats import analysis as beats
from forecasting.methods.beats.rhythm import RhythmLimits, find_rhythm_alerts
from forecasting.methods.beats.settings import DEFAULT_SETTINGS, BeatSettings
from forecasting.methods.core_temperature import analysis as core
from forecasting.methods.core_temperature.model import CoreModel, built_in_model
from forecasting.models import Analysis, TrainedModel
from patients import feed
from patients.db.packing import Arrays, pack
from patients.db.write_lock import STEP_SECONDS, unless_busy
from patients.measures import TEMPERATURE
from patients.models import Patient, Recording
from patients.models.locking import lock_owners

logger = logging.getLogger(__name__)


def settings_for(kind: str, patient: Patient) -> dict[str, Any]:
    """Return the settings for a patient's recordings of this kind.

    A recording is analysed again when these or its samples change.
    """
    plan, limits = patient.care_plan, patient.limits
    if kind == Recording.Kind.BEATS:
        return {
            "method": plan.beat_method,
            "settings": asdict(DEFAULT_SETTINGS) | plan.beat_settings,
            "limits": asdict(rhythm_limits(patient)),
        }
    return {
        "method": plan.heat_method,
        "horizon_minutes": plan.heat_horizon_minutes,
        "rule": plan.heat_rule,
        # A change of plan can leave a patient's own warning limit above the urgent one.
        "warning_c": min(limits.heat_warning_c, limits.heat_urgent_c),
        "urgent_c": limits.heat_urgent_c,
    }


def rhythm_limits(patient: Patient) -> RhythmLimits:
    """Return the patient's limits on rate and pauses, in which 0 turns a limit off."""
    limits = patient.limits
    return RhythmLimits(
        limits.rhythm_low_bpm or None, limits.rhythm_high_bpm or None, limits.rhythm_pause_s or None
    )


def model_in_use() -> tuple[TrainedModel | None, CoreModel]:
    """Return the newest trained version and its model, or None and the built-in model."""
    version = TrainedModel.objects.order_by("pk").last()
    return version, CoreModel.from_json(version.fitted) if version else built_in_model()


def current_analysis(recording: Recording) -> Analysis | None:
    """Return the analysis of the samples as they now are, or None if there is none yet.

    When samples arrive, only the end of a core-temperature recording is analysed. So the whole is
    analysed here, when somebody first asks for it. Beats are left for the night to analyse.
    """
    found = Analysis.objects.filter(recording=recording, revision=recording.revision).first()
    if found is None and recording.kind == Recording.Kind.CORE:
        found = _analyse(recording, now=timezone.now())
        with unless_busy(STEP_SECONDS):
            _store(found)
    return found


def analyse(recording_id: int, *, now: datetime) -> Analysis | None:
    """Analyse a recording and store the result. Return None if it has been deleted."""
    recording = (
        Recording.objects.select_related("patient__care_plan").filter(pk=recording_id).first()
    )
    return _store(_analyse(recording, now=now)) if recording else None


def analyse_whole_core(
    recording: Recording, samples: Arrays, *, now: datetime
) -> tuple[Analysis, core.CoreAnalysis | None]:
    """Analyse all the samples of a core-temperature recording, and store the result.

    Return it together with the method's own result, which is None if the analysis failed.
    """
    analysis, found = _run_methods(recording, samples, now)
    return _store(analysis), found


def _analyse(recording: Recording, *, now: datetime) -> Analysis:
    return _run_methods(recording, None, now)[0]


def _run_methods(
    recording: Recording, samples: Arrays | None, now: datetime
) -> tuple[Analysis, core.CoreAnalysis | None]:
    """Analyse `samples`, by default all the recording's. A failure is noted, and not raised."""
    settings = settings_for(recording.kind, recording.patient)
    analysis = Analysis(recording=recording, revision=recording.revision, settings=settings, at=now)
    found = None
    try:
        samples = samples or recording.arrays()
        if recording.kind == Recording.Kind.CORE:
            analysis.model, model = model_in_use()
            found = core.analyse(samples["seconds"], samples[TEMPERATURE], model, **settings)
            analysis.findings, arrays = _core_as_stored(found)
        else:
            analysis.findings, arrays = _analyse_beats(samples, settings)
        analysis.packed = pack(arrays)
    except Exception as error:
        logger.exception("The analysis of recording %d failed", recording.pk)
        analysis.error = f"The analysis failed ({type(error).__name__})."
    return analysis, found


def _store(analysis: Analysis) -> Analysis:
    """Save the analysis, unless its recording is gone or has an analysis of a later revision."""
    recording = analysis.recording
    with transaction.atomic():
        lock_owners(Recording.objects.filter(pk=recording.pk))
        stored = Recording.objects.filter(pk=recording.pk)
        if stored.exclude(analysis__revision__gt=recording.revision).exists():
            analysis.save()
            feed.add("recording", [recording])
    return analysis


def _core_as_stored(found: core.CoreAnalysis) -> tuple[dict[str, Any], Arrays]:
    """Return the findings as JSON and the forecasts as named arrays, as `Analysis` keeps them."""
    findings = {
        "too_short": found.too_short,
        "restarts": found.restarts,
        "set_aside": {TEMPERATURE: asdict(found.set_aside)},
        "alerts": [asdict(alert) for alert in found.alerts],
    }
    return findings, {
        "forecast_seconds": found.forecast.seconds,
        f"{TEMPERATURE}:kept": found.kept,
        f"{TEMPERATURE}:value": found.forecast.value_c,
        f"{TEMPERATURE}:lower_95": found.forecast.lower_95_c,
        f"{TEMPERATURE}:upper_95": found.forecast.upper_95_c,
    }


def _analyse_beats(samples: Arrays, settings: dict[str, Any]) -> tuple[dict[str, Any], Arrays]:
    """Forecast the beats and apply the limits on rhythm. Return the findings and the arrays."""
    seconds = samples.pop("seconds")
    chosen = BeatSettings.of(settings["settings"])
    found = beats.analyse(seconds, samples, method=settings["method"], settings=chosen)
    rhythms = find_rhythm_alerts(seconds, samples, RhythmLimits(**settings["limits"]))
    findings = {
        "too_short": found.too_short,
        "restarts": found.restarts,
        "set_aside": {name: asdict(each.set_aside) for name, each in found.features.items()},
        "alerts": [asdict(deviation) for deviation in found.deviations],
        "rhythms": [asdict(alert) for alert in rhythms],
    }
    arrays: Arrays = {"forecast_seconds": seconds}
    for name, feature in found.features.items():
        arrays[f"{name}:kept"] = feature.kept
        for part in ("value", "lower_95", "upper_95", "error"):
            arrays[f"{name}:{part}"] = getattr(feature, part).astype(np.float32)
    return findings, arrays
