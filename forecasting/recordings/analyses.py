"""Running the methods on a stored recording."""

import logging
from collections.abc import Iterable
from dataclasses import asdict
from datetime import datetime
from typing import Any

import numpy as np
from django.db import transaction

from forecasting.methods.beats import analysis as beats
from forecasting.methods.core_temperature import analysis as core
from forecasting.methods.core_temperature.model import CoreModel, built_in_model
from forecasting.models import Analysis, TrainedModel
from forecasting.recordings.alerts import flag_analysis
from patients.ingest import FRESH
from patients.measures import TEMPERATURE
from patients.models import Patient, Recording
from patients.models.people import lock_patients
from patients.packing import Arrays, pack

logger = logging.getLogger(__name__)

HORIZON_MINUTES = 20


def settings_for(kind: str, patient: Patient) -> dict[str, Any]:
    """A recording is analysed again when these or its samples change."""
    if kind == Recording.Kind.BEATS:
        return {"method": "blend"}
    return {
        "method": "direct",
        "horizon_minutes": HORIZON_MINUTES,
        "rule": patient.care_plan.heat_rule,
        # A change of plan can leave a patient's own warning limit above the urgent one.
        "warning_c": min(patient.limits.heat_warning_c, patient.limits.heat_urgent_c),
        "urgent_c": patient.limits.heat_urgent_c,
    }


def analyse_on_arrival(recordings: Iterable[Recording], *, now: datetime) -> None:
    """A heat warning cannot wait for the night. The whole recording is analysed each time, so
    that the result cannot depend on the pieces it came in."""
    for recording in recordings:
        if recording.kind == Recording.Kind.CORE and (analysis := analyse(recording.pk, now=now)):
            with transaction.atomic():
                for patient in lock_patients([recording.patient_id]).values():
                    flag_analysis(analysis, patient, since=now - FRESH, now=now)


def analyse(recording_id: int, *, now: datetime) -> Analysis | None:
    """Store the analysis of a recording as it now is; None if it has been deleted."""
    recording = (
        Recording.objects.select_related("patient__care_plan").filter(pk=recording_id).first()
    )
    if recording is None:
        return None
    settings = settings_for(recording.kind, recording.patient)
    analysis = Analysis(recording=recording, revision=recording.revision, settings=settings, at=now)
    try:
        if recording.kind == Recording.Kind.CORE:
            analysis.model = TrainedModel.objects.order_by("pk").last()
            model = (
                CoreModel.from_json(analysis.model.fitted) if analysis.model else built_in_model()
            )
            analysis.findings, arrays = _core(recording.arrays(), model, settings)
        else:
            analysis.findings, arrays = _beats(recording.arrays(), settings)
        analysis.packed = pack(arrays)
    except Exception as error:
        logger.exception("The analysis of recording %d failed", recording.pk)
        analysis.error = f"The analysis failed ({type(error).__name__})."
    with transaction.atomic():
        lock_patients([recording.patient_id])
        # An analysis of more samples may have overtaken this one.
        if (
            Recording.objects.filter(pk=recording.pk)
            .exclude(analysis__revision__gt=recording.revision)
            .exists()
        ):
            analysis.save()
    return analysis


def _core(
    samples: Arrays, model: CoreModel, settings: dict[str, Any]
) -> tuple[dict[str, Any], Arrays]:
    found = core.analyse(samples["seconds"], samples[TEMPERATURE], model, **settings)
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


def _beats(samples: Arrays, settings: dict[str, Any]) -> tuple[dict[str, Any], Arrays]:
    seconds = samples.pop("seconds")
    found = beats.analyse(seconds, samples, **settings)
    findings = {
        "too_short": found.too_short,
        "restarts": found.restarts,
        "set_aside": {name: asdict(each.set_aside) for name, each in found.features.items()},
        "alerts": [asdict(deviation) for deviation in found.deviations],
    }
    arrays: Arrays = {"forecast_seconds": seconds}
    for name, feature in found.features.items():
        arrays[f"{name}:kept"] = feature.kept
        for part in ("value", "lower_95", "upper_95", "error"):
            arrays[f"{name}:{part}"] = getattr(feature, part).astype(np.float32)
    return findings, arrays
