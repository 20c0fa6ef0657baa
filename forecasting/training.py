"""This module trains the core-temperature models on a site's recordings, and stores them.

Each stored `TrainedModel` is a version, and the newest is the one in use. `telehealth train` calls
this module, and the back-tests load their recordings through it.
"""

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
    """A Training is the result of trying a new model against the one in use."""

    kept: TrainedModel | None
    """The new version, if it was better and has been stored."""
    comparison: str
    """How the new model did beside the one in use, or why that cannot be told."""


def core_recordings() -> list[CoreRecording]:
    """Return every stored core-temperature recording as plain arrays."""
    return [
        CoreRecording(patient, name, samples["seconds"], samples[TEMPERATURE])
        for patient, name, samples in _stored(Recording.Kind.CORE)
    ]


def beat_recordings() -> list[BeatRecording]:
    """Return every stored beat recording as plain arrays."""
    return [
        BeatRecording(patient, name, samples.pop("seconds"), samples)
        for patient, name, samples in _stored(Recording.Kind.BEATS)
    ]


def train_core(*, now: datetime, butterworth_order: int | None = None) -> TrainedModel:
    """Train and store a new version, without checking that it is better.

    Earlier analyses keep the version that made them.
    """
    return _store(_fit(core_recordings(), butterworth_order), now)


def train_core_if_better(*, now: datetime, butterworth_order: int | None = None) -> Training:
    """Train a new version, and store it only if it beats the one in use.

    They are compared on people left out of the fit, with the methods and rules that the care plans
    use.
    """
    recordings = core_recordings()
    model = _fit(recordings, butterworth_order)
    version, in_use = model_in_use()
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
    rival = f"one in use, version {version.pk}," if version else "built-in one"
    return Training(
        _store(model, now) if new.beats(old) else None,
        f"On {model.people} people, each left out of the fit, with {runs}:\n"
        f"  the new model has {new};\n"
        f"  the {rival} has {old}.",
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
    """Yield the patient's identifier, the name and the samples of each recording of a kind."""
    recordings = Recording.objects.filter(kind=kind).select_related("patient")
    for recording in recordings.order_by("patient", "name").iterator(20):
        yield recording.patient.identifier, recording.name, recording.arrays()
