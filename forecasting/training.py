"""The stored recordings as the methods want them, and the models fitted on them."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from django.core.exceptions import ValidationError

from forecasting.evaluation.beats.scoring import BeatRecording
from forecasting.evaluation.core.contest import Choice, contest
from forecasting.evaluation.findings import NotEnoughDataError
from forecasting.methods.core_temperature.model import CoreModel
from forecasting.methods.core_temperature.recording import CoreRecording
from forecasting.methods.core_temperature.training import TooLittleTrainingDataError, train
from forecasting.models import TrainedModel
from forecasting.recordings.analyses import model_in_use
from patients.db.packing import Arrays
from patients.measures import TEMPERATURE
from patients.models import CarePlan, Recording


@dataclass(frozen=True)
class Training:
    kept: TrainedModel | None
    comparison: str
    """How the new model did beside the one in use, or why that cannot be told."""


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
    """Store a new version, better or not. Earlier analyses keep the version that made them."""
    return _store(_fit(core_recordings(), butterworth_order), now)


def train_core_if_better(*, now: datetime, butterworth_order: int | None = None) -> Training:
    """Store a new version only if it wins on people left out, at what the care plans run."""
    recordings = core_recordings()
    model, (version, in_use) = _fit(recordings, butterworth_order), model_in_use()
    plans = CarePlan.objects.filter(patients__recordings__kind=Recording.Kind.CORE)
    rows = plans.values_list("heat_method", "heat_horizon_minutes", "heat_rule")
    choices = sorted({Choice(*row) for row in rows.distinct()})
    try:
        new, old = contest(recordings, in_use, choices, butterworth_order=butterworth_order)
    except NotEnoughDataError as error:
        return Training(None, f"The new model cannot be tried on people left out. {error}")
    runs = ", ".join(
        f"{method} {minutes} minutes ahead under {rule}" for method, minutes, rule in choices
    )
    return Training(
        _store(model, now) if new.beats(old) else None,
        f"On {model.people} people, each left out of the fit, with {runs}:\n"
        f"  the new model has {new};\n"
        f"  the {f'one in use, version {version.pk},' if version else 'built-in one'} has {old}.",
    )


def _fit(recordings: list[CoreRecording], butterworth_order: int | None) -> CoreModel:
    try:
        return train(recordings, butterworth_order=butterworth_order)
    except TooLittleTrainingDataError as error:
        raise ValidationError(str(error)) from None


def _store(model: CoreModel, now: datetime) -> TrainedModel:
    return TrainedModel.objects.create(
        trained_at=now, people=model.people, recordings=model.recordings, fitted=model.to_json()
    )


def _stored(kind: Recording.Kind) -> Iterator[tuple[str, str, Arrays]]:
    recordings = Recording.objects.filter(kind=kind).select_related("patient")
    for recording in recordings.order_by("patient", "name").iterator(20):
        yield recording.patient.identifier, recording.name, recording.arrays()
