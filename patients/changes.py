"""Tell the forecasting code that stored data has changed, so that it recomputes what follows.

This package may not import `forecasting`, which therefore adds its listeners here on start-up.
"""

from collections.abc import Callable, Collection, Mapping
from datetime import datetime
from enum import Enum, auto
from typing import Protocol

from django.db import transaction

from patients.models import Recording


class SampleListener(Protocol):
    """A sample listener is told when a recording gains or loses samples."""

    def arrived(self, changed_from: Mapping[Recording, float], *, now: datetime) -> None: ...

    def removed(self, recording: Recording, *, since: datetime, now: datetime) -> None: ...


class Change(Enum):
    """This says what changed about a patient, and so how much must be recomputed."""

    DATA = auto()
    """The readings changed, so the forecasts are made again."""
    LIMITS = auto()
    """The limits, plan or monitoring changed. The forecasts stay, and are checked again."""


ChangeListener = Callable[[Collection[int], Change], None]
listeners: list[ChangeListener] = []
sample_listeners: list[SampleListener] = []


def recompute(patients: set[int], change: Change = Change.DATA) -> set[int]:
    """Recompute these patients' latest forecasts and flags after the commit. Return the keys."""

    def notify() -> None:
        for listener in listeners:
            listener(patients, change)

    transaction.on_commit(notify)
    return patients


def analyse_new_samples(changed_from: Mapping[Recording, float], *, now: datetime) -> None:
    """Analyse and flag these recordings at once, each from the given second on."""
    for listener in sample_listeners:
        listener.arrived(changed_from, now=now)


def reanalyse_recording(recording: Recording, *, since: datetime, now: datetime) -> None:
    """Analyse what is left of a recording, and flag its alerts from `since` on."""
    for listener in sample_listeners:
        listener.removed(recording, since=since, now=now)
