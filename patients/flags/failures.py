"""Keeping an error in one rule, on one patient, from every other rule and patient."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from django.db import Error as DatabaseError

logger = logging.getLogger(__name__)


@dataclass
class FailedRules:
    found: list[tuple[int, str]] = field(default_factory=list)
    """Each patient's key, with what failed in words."""

    def add(self, patient: int, kind: str, error: Exception) -> None:
        logger.error("The rule %s failed on patient row %d", kind, patient, exc_info=error)
        # The type alone: a message may quote a reading.
        self.found.append((patient, f"The rule {kind} failed ({type(error).__name__})."))

    @contextmanager
    def catching(self, patient: int, kind: str) -> Iterator[None]:
        """A database's error has spoilt the transaction, so it is passed on."""
        try:
            yield
        except DatabaseError:
            raise
        except Exception as error:
            self.add(patient, kind, error)
