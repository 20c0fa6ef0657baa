"""The stored recordings as the methods want them, and the models fitted on them."""

from collections.abc import Iterator
from datetime import datetime

from django.core.exceptions import ValidationError

from forecasting.evaluation.beats.scoring import BeatRecording
from forecasting.methods.core_temperature.recording import CoreRecording
from forecasting.methods.core_temperature.training import TooLittleTrainingDataError, train
from forecasting.models import TrainedModel
from patients.measures import TEMPERATURE
from patients.models import Recording
from patients.packing import Arrays


def core_recordings() -> list[CoreRecording]:
    return [
        CoreRecording(patient, name, samples["seconds"], samples[TEMPERATURE])
        for patient, name, samples in _stored(Recording.Kind.CORE)
    ]


def beat_recordings() -> list[BeatRecording]:
    return [
        BeatRecording(patient, name, samples.pop("seconds"), samples)
        for patient, name, samples in _stored(Recording.Kind.BEATS)
    ]


def train_core(*, now: datetime, butterworth_order: int | None = None) -> TrainedModel:
    """A new version, used from now on. Earlier analyses keep the version that made them."""
    try:
        model = train(core_recordings(), butterworth_order=butterworth_order)
    except TooLittleTrainingDataError as error:
        raise ValidationError(str(error)) from None
    return TrainedModel.objects.create(
        trained_at=now, people=model.people, recordings=model.recordings, fitted=model.to_json()
    )


def _stored(kind: Recording.Kind) -> Iterator[tuple[str, str, Arrays]]:
    recordings = Recording.objects.filter(kind=kind).select_related("patient")
    for recording in recordings.order_by("patient", "name").iterator(20):
        yield recording.patient.identifier, recording.name, recording.arrays()
