"""This module lets a caller watch the progress of training or of a back-test."""

from collections.abc import Iterable, Sequence
from typing import Protocol, TypeVar

Step = TypeVar("Step")


class Track(Protocol):
    """A Track hands back the steps of some long work one by one, and may report on them."""

    def __call__(self, steps: Sequence[Step], label: str) -> Iterable[Step]: ...


def untracked(steps: Sequence[Step], label: str) -> Iterable[Step]:
    """Hand back the steps, and report nothing."""
    return steps
