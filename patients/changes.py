"""The one way by which a change to stored data reaches the forecasts and their flags."""

from collections.abc import Callable, Collection

from django.db import transaction

Follower = Callable[[Collection[int]], None]
followers: list[Follower] = []
"""`forecasting` adds its own on start-up, since this package may not import it."""


def follow(patients: set[int]) -> set[int]:
    """Have these patients' newest night redone once the change is committed. Returns them."""
    transaction.on_commit(lambda: [follower(patients) for follower in followers])
    return patients
