"""The one way by which a change to stored data reaches the forecasts and their flags."""

from collections.abc import Callable, Collection, Mapping
from datetime import datetime
from enum import Enum, auto
from typing import Protocol

from django.db import transaction

from patients.models import Recording


class SampleListener(Protocol):
    def arrived(self, changed_from: Mapping[Recording, float], *, now: datetime) -> None: ...

    def removed(self, recording: Recording, *, since: datetime, now: datetime) -> None: ...


class Change(Enum):
    DATA = auto()
    """What the forecasts rest on: they are made again."""
    LIMITS = auto()
    """Limits, plan or monitoring: the forecasts stand, and are judged again."""


ChangeListener = Callable[[Collection[int], Change], None]
listeners: list[ChangeListener] = []
sample_listeners: list[SampleListener] = []
"""`forecasting` adds its own on start-up, since this package may not import it."""


def recompute(patients: set[int], change: Change = Change.DATA) -> set[int]:
    """Have these patients' newest night follow a change once that is committed. Returns them."""
    transaction.on_commit(lambda: [follower(patients, change) for follower in listeners])
    return patients


def analyse_new_samples(changed_from: Mapping[Recording, float], *, now: datetime) -> None:
    """Have these recordings analysed and flagged at once, each from the second given."""
    for follower in sample_listeners:
        follower.arrived(changed_from, now=now)


def reanalyse_recording(recording: Recording, *, since: datetime, now: datetime) -> None:
    """Have what is left of a recording analysed anew, and its alerts from `since` on flagged."""
    for follower in sample_listeners:
        follower.removed(recording, since=since, now=now)
